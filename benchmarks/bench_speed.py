"""The main job as a whole process, beside the distance tools."""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

from ..core.change.settings import Settings
from ..core.jobs.detect import Outputs, run_detection
from ..core.jobs.inputs import SurveyFiles
from ..core.progress import Event, Progress
from .data import CHECKOUT
from .harness import Cost, process_cost, table, timed
from .load import write_load

#: Copies of the site, by columns and rows: 11.9 million points.
LOAD = (6, 6)


def ours(before: Path, after: Path, folder: Path, ending: str = "laz") -> Cost:
    """`detectchanges` with its defaults and all four outputs, through `qgis_process`."""
    outputs = {
        "OUTPUT_BEFORE": f"before.{ending}",
        "OUTPUT_AFTER": f"after.{ending}",
        "OUTPUT_OBJECTS": "objects.gpkg",
        "OUTPUT_REPORT": "report.html",
    }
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


def peer(tool: str, before: Path, after: Path, folder: Path) -> Cost:
    return process_cost(
        sys.executable, CHECKOUT / "benchmarks/peers.py", tool, before, after, folder
    )


def speed() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name) / "out"
        out.mkdir()
        _start_up(folder, out)
        before, after, points = write_load(folder, *LOAD)
        costs = {
            "`detectchanges`, LAZ out": ours(before, after, out),
            "`detectchanges`, COPC out": ours(before, after, out, "copc.laz"),
            "`lidarchange`, COPC out": command(before, after, out, 2),
            "M3C2 (py4dgeo)": peer("m3c2", before, after, out),
            "Nearest point (scipy)": peer("nearest", before, after, out),
            "Reading and writing alone (laspy)": peer("copy", before, after, out),
        }
        m3c2 = costs["M3C2 (py4dgeo)"]
        table(
            f"The whole process on {points / 1e6:.1f} million points",
            ["", "Seconds", "Times as fast as M3C2", "GB"],
            (
                [label, f"{c.seconds:.1f}", f"{m3c2.seconds / c.seconds:.1f}", f"{c.gigabytes:.2f}"]
                for label, c in costs.items()
            ),
        )
        _stages(before, after, out)


def _start_up(folder: Path, out: Path) -> None:
    """A job so small that its time is nearly all start-up. The first run fills the kernel cache."""
    before, after, points = write_load(folder, 1, 1, every=20)
    ours(before, after, out)
    bare = process_cost(CHECKOUT / "scripts/process", "plugins")
    costs = (
        ours(before, after, out),
        bare,
        command(before, after, out, 2),
        peer("m3c2", before, after, out),
    )
    columns = ["`detectchanges`", "`qgis_process` alone", "`lidarchange`", "M3C2"]
    table(f"Seconds for a job of {points:,} points", columns, [[f"{c.seconds:.1f}" for c in costs]])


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
