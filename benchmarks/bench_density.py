"""Whether each tool's time follows the points, however close together they lie."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from ..core.io.cloud import Cloud, read_cloud
from ..core.io.crs.frame import Frame
from ..core.io.writers.cloud import write_cloud
from ..core.points import Points
from .data import DATA
from .density_cases import with_pile, yard
from .harness import Cost, costs_in_turn, median_cost, process_cost, table

#: The points of each survey of the yard, its density per m² spread out and as a drone gives it,
#: and the points of a pile.
YARD_POINTS, SPREAD, DENSE, PILE_POINTS = 2_000_000, 50, 5000, 60_000
PILE_SITE = DATA / "planted" / "amsterdam-ahn4"
ROUNDS = 3
#: The inputs of each command.
TOOLS = {
    "detectchanges": ("before.laz", "after.laz"),
    "heightdifference": ("before.laz", "after.laz"),
    "surfacedistance": ("before.laz", "after.laz"),
    "align": ("after.laz", "before.laz"),
    "classify": ("after.laz",),
    "movingvehicles": ("after.laz",),
    "buildreference": ("before.laz",),
    "compareonthefly": ("buildreference/reference.lcref", "after.laz"),
}
#: Each case, and the one that its time is divided by.
RATIOS = {"Dense": "Spread out", "Pile": "Plain", "Pile of 1 cm": "Plain"}


def speed(
    tools: Sequence[str] = tuple(TOOLS), count: int = YARD_POINTS, rounds: int = ROUNDS
) -> None:
    with tempfile.TemporaryDirectory() as name:
        cases = write_cases(Path(name), count)
        rows = []
        for tool in tools:
            runs = costs_in_turn({k: partial(_cost, tool, v) for k, v in cases.items()}, rounds)
            cpu = {case: median_cost(costs).cpu_seconds for case, costs in runs.items()}
            ratios = (f"{cpu[case] / cpu[base]:.2f}" for case, base in RATIOS.items())
            rows.append([f"`{tool}`", f"{cpu['Spread out']:.1f}", f"{cpu['Plain']:.1f}", *ratios])
    title = f"Density: processor time of whole commands, medians of {rounds} runs in turn"
    table(
        title, ["", "Spread out (s)", "Plain (s)", *(f"{k} / {v}" for k, v in RATIOS.items())], rows
    )


def write_cases(folder: Path, count: int) -> dict[str, Path]:
    clouds = [read_cloud(PILE_SITE / name) for name in ("before.laz", "after.laz")]
    frame = Frame.around(clouds[0])
    plain = [cloud.points(frame) for cloud in clouds]
    pairs: dict[str, Iterable[Points]] = {
        "Spread out": yard((count / SPREAD) ** 0.5, count),
        "Dense": yard((count / DENSE) ** 0.5, count),
        "Plain": plain,
        "Pile": [with_pile(each, PILE_POINTS, 0) for each in plain],
        "Pile of 1 cm": [with_pile(each, PILE_POINTS, 0.01, k) for k, each in enumerate(plain)],
    }
    for case, pair in pairs.items():
        for name, points in zip(("before.laz", "after.laz"), pair):
            write_cloud(Cloud.from_points(points, frame), folder / case / name)
    return {case: folder / case for case in pairs}


def _cost(tool: str, folder: Path) -> Cost:
    module = f"{__package__.rpartition('.')[0]}.core.cli"
    inputs = (folder / name for name in TOOLS[tool])
    return process_cost(sys.executable, "-m", module, tool, *inputs, folder / tool)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tools", nargs="+", default=list(TOOLS), choices=list(TOOLS))
    parser.add_argument("--count", type=int, default=YARD_POINTS, help="points of each yard")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    speed(**vars(parser.parse_args()))
