"""How the main job's time shrinks with the threads."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

from ..core import parallel
from ..core.evidence.beams import Beams
from ..core.evidence.dempster import weigh
from ..core.progress import Progress
from .bench_hebel import PAPER
from .bench_speed import LOAD, ROUNDS, command
from .cases import real_case
from .harness import costs_in_turn, median_cost, table, timed
from .load import cached_load


def speed() -> None:
    with tempfile.TemporaryDirectory() as name:
        command(*cached_load(1, 1)[:2], Path(name), 2)  # which fills the kernel cache
        run = partial(command, *cached_load(*LOAD)[:2], Path(name))
        costs = costs_in_turn({threads: partial(run, threads) for threads in (1, 2)}, ROUNDS)
    one, two = (median_cost(each).seconds for each in costs.values())
    seconds = {"The whole `lidarchange` command": (one, two), "The evidence kernel": _kernel()}
    rows = [[label, f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}"] for label, (a, b) in seconds.items()]
    table(f"Threads: medians of {ROUNDS} runs in turn", ["", "One (s)", "Two (s)", "Ratio"], rows)


def _kernel() -> tuple[float, float]:
    """Work with no serial part, which shows what this computer's second core is worth."""
    before, after = real_case("planted/delft").surveys()
    beams, seconds = Beams.of(before, 0.3), []
    for threads in (1, 2):
        with parallel.threads(threads):
            seconds.append(timed(lambda: weigh(after.points.xyz, beams, PAPER, Progress()), 5)[1])
    return seconds[0], seconds[1]
