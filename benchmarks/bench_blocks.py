"""Each tool at the load of the speed benchmarks and at ten times it, where it works in blocks.

`python -m lidarchange.benchmarks.bench_blocks ID...` runs only the tools with those ids.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..core.io.cloud import BATCH_POINTS, read_chunks
from ..core.io.writers.cloud import write_parts
from ..core.jobs.inputs import SurveyFiles
from ..core.jobs.stream.build import build_reference
from ..core.progress import Progress
from .data import CHECKOUT
from .footprint_loads import mapped_load, mapped_suburb
from .harness import Cost, costs_in_turn, median_cost, process_cost, table
from .load import cached_load

#: The columns and rows of the load, and of ten times it.
SIZES = (6, 6), (18, 20)
ROUNDS = 3
#: Metres by which `align` has to move a survey back.
SHIFT = (0.6, -0.4, 0.2)

#: Gives a tool's parameters, from the two surveys and a folder for its outputs. It is not timed,
#: so it may prepare other inputs.
Parameters = Callable[[Path, Path, Path], "dict[str, object]"]


def _pair(**outputs: str) -> Parameters:
    def parameters(before: Path, after: Path, folder: Path) -> dict[str, object]:
        return {"BEFORE": before, "AFTER": after, **{k: folder / v for k, v in outputs.items()}}

    return parameters


def _earlier(**outputs: str) -> Parameters:
    def parameters(before: Path, _: Path, folder: Path) -> dict[str, object]:
        return {"INPUT": before, **{k: folder / v for k, v in outputs.items()}}

    return parameters


def _alignment(before: Path, after: Path, folder: Path) -> dict[str, object]:
    """The load's surveys agree, and so would be copied: the later one is shifted first."""
    shifted = CHECKOUT / "build" / f"{after.parent.name}-shifted.laz"
    if not shifted.exists():
        chunks = read_chunks(after, BATCH_POINTS)
        write_parts(((c.moved(c.xyz() + SHIFT), {}) for c in chunks), shifted, Progress())
    return {"INPUT": shifted, "TARGET": before, "OUTPUT": folder / "a.laz"}


def _from_reference(before: Path, after: Path, folder: Path) -> dict[str, object]:
    reference = CHECKOUT / "build" / f"{before.parent.name}.lcref"
    if not reference.exists():
        build_reference(SurveyFiles(before), reference, Progress())
    return TOOLS["detectchanges"](reference, after, folder)


#: By the algorithm's id, which words on how it is run may follow.
TOOLS: dict[str, Parameters] = {
    "comparefootprints": mapped_load,
    "comparefootprints on 10,000 and 100,000 footprints": mapped_suburb,
    "detectchanges": _pair(OUTPUT_BEFORE="b.laz", OUTPUT_AFTER="a.laz", OUTPUT_OBJECTS="o.gpkg"),
    "heightdifference": _pair(
        OUTPUT_DIFFERENCE="d.tif", OUTPUT_MASK="m.tif", OUTPUT_REGIONS="r.gpkg"
    ),
    "surfacedistance": _pair(OUTPUT="d.laz", OUTPUT_RASTER="d.tif"),
    "classify": _earlier(OUTPUT="c.laz"),
    "movingvehicles": _earlier(OUTPUT="v.gpkg"),
    "align": _alignment,
    "detectchanges from a reference": _from_reference,
}


def cost_of(tool: str, size: tuple[int, int]) -> Cost:
    before, after, _ = cached_load(*size)
    with tempfile.TemporaryDirectory() as folder:
        values = (f"{k}={v}" for k, v in TOOLS[tool](before, after, Path(folder)).items())
        algorithm = f"lidarchange:{tool.split()[0]}"
        return process_cost(CHECKOUT / "scripts" / "process", "run", algorithm, "--", *values)


def _row(tool: str, rounds: int) -> list[object]:
    costs = costs_in_turn(
        {f"{tool} {size}": partial(cost_of, tool, size) for size in SIZES}, rounds
    )
    small, large = map(median_cost, costs.values())
    figures = [
        f"{each:.1f}" for cost in (small, large) for each in (cost.seconds, cost.cpu_seconds)
    ]
    ratio = f"{large.seconds / small.seconds:.1f}"
    return [f"`{tool}`", *figures, ratio, f"{small.gigabytes:.2f}", f"{large.gigabytes:.2f}"]


def speed(wanted: Sequence[str] = (), rounds: int = ROUNDS) -> None:
    if unknown := set(wanted) - {tool.split()[0] for tool in TOOLS}:
        sys.exit(f"There is no row for {', '.join(unknown)}. Choose from: {', '.join(TOOLS)}.")
    tools = [tool for tool in TOOLS if not wanted or tool.split()[0] in wanted]
    small, large = (f"{cached_load(*size)[2] / 1e6:.1f}" for size in SIZES)
    table(
        f"Whole processes on {small} and {large} million points, medians of {rounds} in turn",
        ["Tool", "Seconds", "CPU", "Seconds at 10×", "CPU at 10×", "Ratio", "GB", "GB at 10×"],
        (_row(tool, rounds) for tool in tools),
    )


if __name__ == "__main__":
    speed(sys.argv[1:])
