"""How the main job's time grows with the points and shrinks with the threads."""

from __future__ import annotations

import tempfile
from pathlib import Path

from ..core import parallel
from ..core.evidence.beams import Beams
from ..core.evidence.dempster import weigh
from ..core.progress import Progress
from .bench_hebel import PAPER
from .bench_speed import LOAD, command, ours
from .cases import real_case
from .harness import table, timed
from .load import write_load

#: Copies of the site that make ten times the usual load.
TENFOLD = (18, 20)


def speed() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name) / "out"
        out.mkdir()
        ours(*write_load(folder, 1, 1)[:2], out)  # which fills the kernel cache
        before, after, points = write_load(folder, *LOAD)
        two, one = (command(before, after, out, threads).seconds for threads in (2, 1))
        seconds = {"The whole `lidarchange` command": (one, two), "The evidence kernel": _kernel()}
        rows = [
            [label, f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}"] for label, (a, b) in seconds.items()
        ]
        table("Threads", ["", "One (s)", "Two (s)", "Ratio"], rows)

        base = ours(before, after, out)
        before, after, more = write_load(folder, *TENFOLD)
        rows = [
            [
                f"{n / 1e6:.1f}",
                f"{c.seconds:.1f}",
                f"{c.seconds / base.seconds:.1f}",
                f"{c.gigabytes:.2f}",
            ]
            for n, c in ((points, base), (more, ours(before, after, out)))
        ]
        table("Points", ["Million points", "Seconds", "Ratio", "GB"], rows)


def _kernel() -> tuple[float, float]:
    """Work with no serial part, which shows what this computer's second core is worth."""
    before, after = real_case("planted/delft").surveys()
    beams, seconds = Beams.of(before, 0.3), []
    for threads in (1, 2):
        with parallel.threads(threads):
            seconds.append(timed(lambda: weigh(after.points.xyz, beams, PAPER, Progress()), 5)[1])
    return seconds[0], seconds[1]
