"""The main job as a whole process, beside the distance tools.

As a command it takes another load or number of rounds, and can leave jobs out.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from ..core.change.settings import Settings
from ..core.jobs.detect import Outputs, run_detection
from ..core.jobs.inputs import SurveyFiles
from ..core.progress import Event, Progress
from .data import CHECKOUT
from .harness import Cost, costs_in_turn, median_cost, process_cost, table, timed
from .load import cached_load, write_load

#: Copies of the site, by columns and rows: 11.9 million points.
LOAD = (6, 6)
ROUNDS = 3
PEERS = {
    "nearest": "Nearest point (pykdtree)",
    "m3c2": "M3C2, vertical (py4dgeo)",
    "copy": "Files alone (laspy)",
}


def ours(before: Path, after: Path, folder: Path, ending: str | None = "laz") -> Cost:
    """`detectchanges` with its defaults, through `qgis_process`. No `ending`, no clouds."""
    outputs = {"OUTPUT_OBJECTS": "objects.gpkg", "OUTPUT_REPORT": "report.html"}
    if ending:
        outputs.update(OUTPUT_BEFORE=f"before.{ending}", OUTPUT_AFTER=f"after.{ending}")
    values = [
        f"BEFORE={before}",
        f"AFTER={after}",
        *(f"{k}={folder / v}" for k, v in outputs.items()),
    ]
    return process_cost(
        CHECKOUT / "scripts/process", "run", "lidarchange:detectchanges", "--", *values
    )


def command(before: Path, after: Path, folder: Path, threads: int) -> Cost:
    """The `lidarchange` command, which writes COPC."""
    module = f"{__package__.rpartition('.')[0]}.core.cli"
    return process_cost(sys.executable, "-m", module, before, after, folder, f"--threads={threads}")


def peer(tool: str, *paths: Path) -> Cost:
    """`paths` are both surveys and, if clouds are to be written, a folder."""
    return process_cost(sys.executable, CHECKOUT / "benchmarks/peers.py", tool, *paths)


def speed(load: tuple[int, int] = LOAD, rounds: int = ROUNDS, skip: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name) / "out"
        out.mkdir()
        _start_up(folder, out, rounds)
        before, after, points = cached_load(*load)
        files = before, after, out
        jobs = {
            ("`detectchanges`", "LAZ"): partial(ours, *files),
            ("`detectchanges`", "COPC"): partial(ours, *files, "copc.laz"),
            ("`detectchanges`", "none"): partial(ours, *files, None),
            ("`lidarchange`", "COPC"): partial(command, *files, 2),
        }
        for tool, label in PEERS.items():
            if tool != skip:
                jobs[label, "LAZ"] = partial(peer, tool, *files)
                jobs[label, "none"] = partial(peer, tool, before, after)
        _costs_table(costs_in_turn(jobs, rounds), points, rounds)
        _stages(*files)


def _costs_table(runs: dict[tuple[str, str], list[Cost]], points: int, rounds: int) -> None:
    rows = []
    for (label, clouds), costs in runs.items():
        cost, seconds = median_cost(costs), [each.seconds for each in costs]
        nearest = median_cost(runs[PEERS["nearest"], "none" if clouds == "none" else "LAZ"])
        spread, ratio = f"{min(seconds):.1f} to {max(seconds):.1f}", cost.seconds / nearest.seconds
        figures = f"{cost.seconds:.1f}", spread, f"{ratio:.2f}", f"{cost.gigabytes:.2f}"
        rows.append([label, clouds, *figures])
    table(
        f"The whole process on {points / 1e6:.1f} million points: medians of {rounds} runs in turn",
        ["", "Clouds written", "Seconds", "Range", "Multiple of nearest point's time", "GB"],
        rows,
    )


def _start_up(folder: Path, out: Path, rounds: int) -> None:
    """A job so small that its time is nearly all start-up."""
    before, after, points = write_load(folder, 1, 1, every=20)
    ours(before, after, out)  # which fills the kernel cache
    jobs = {
        "`detectchanges`": partial(ours, before, after, out),
        "`qgis_process` alone": partial(process_cost, CHECKOUT / "scripts/process", "plugins"),
        "`lidarchange`": partial(command, before, after, out, 2),
        "Nearest point": partial(peer, "nearest", before, after, out),
        "M3C2": partial(peer, "m3c2", before, after, out),
    }
    seconds = [f"{median_cost(each).seconds:.1f}" for each in costs_in_turn(jobs, rounds).values()]
    table(f"Seconds for a job of {points:,} points", list(jobs), [seconds])


def _stages(before: Path, after: Path, out: Path) -> None:
    starts: dict[str, float] = {}

    def note(event: Event) -> None:
        if event.kind == "stage":
            starts[event.text] = time.perf_counter()

    files = SurveyFiles(before), SurveyFiles(after)
    outputs = Outputs(out / "before.laz", out / "after.laz", out / "report.html")
    _, total = timed(lambda: run_detection(*files, outputs, Settings(), Progress(note)))
    ends = [*list(starts.values())[1:], time.perf_counter()]
    shares = [f"{(end - start) / total:.0%}" for start, end in zip(starts.values(), ends)]
    table("Where the time goes", list(starts), [shares])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--load", type=int, nargs=2, default=LOAD, metavar=("COLUMNS", "ROWS"))
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--skip", choices=["m3c2"], help="leave out the slowest peer")
    speed(**vars(parser.parse_args()))
