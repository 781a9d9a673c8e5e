"""Surface distances: against PDAL's answers, on known changes, and timed beside py4dgeo.

`python -m lidarchange.benchmarks.bench_distances --load 2 2 --rounds 1` times a smaller load.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from . import distance_cases as cases
from .cases import real_case
from .data import CHECKOUT
from .harness import Cost, costs_in_turn, median_cost, process_cost, table
from .load import cached_load, write_load

SITES = ("planted/amsterdam-ahn4", "planted/delft", "planted/ign-77050", "real/st-barth")
#: Points per m² at the block, and whether from a tripod.
SCANS = ((50, False), (400, False), (200, True))
#: Squares that are raised at each site, one at a time.
SQUARES = 6
LOAD, ROUNDS = (6, 6), 3
#: Metres: the radii that the tool chooses for the load, and PDAL's default half-length.
NORMAL_RADIUS, CYLINDER_RADIUS, DEPTH = 1.0, 0.5, 5.0
#: The half-length at which the other benchmarks run py4dgeo, vertically.
VERTICAL_DEPTH = 15.0
SAME_SETTINGS: dict[str, Any] = {
    "NORMAL_RADIUS": NORMAL_RADIUS,
    "CYLINDER_RADIUS": CYLINDER_RADIUS,
    "MAX_DEPTH": DEPTH,
    "REGISTRATION_ERROR": 0,
    "ALIGN": "false",
}


def accuracy() -> None:
    ours, pdal = cases.against_pdal()
    answered = pdal["m3c2_count1"] > 0
    close = (
        np.abs(getattr(ours, name) - pdal[f"m3c2_{name}"]) <= 0.01
        for name in ("distance", "uncertainty")
    )
    same = np.sum(np.isnan(ours.distance) & ~answered)
    table(
        "Against PDAL on `repeat/earthworks`",
        ["Its answers", "Distances within 0.01", "Uncertainties", "Its zeros", "NaN here"],
        [[answered.sum(), *(each.sum() for each in close), np.sum(~answered), same]],
    )
    table(
        "Real strips: significant points on unchanged ground, and in squares raised by 10 cm",
        ["Site", "Points", "Unchanged", "Raised", "Worst square", "Level of detection (m)"],
        (_strips(site, ground) for site in SITES for ground in (False, True)),
    )
    table(
        "A rockfall of 0.3 m from a simulated overhang",
        ["Cliff", "Points/m²", "Found", "Median distance (m)", "Significant elsewhere"],
        (_rockfall(cliff, *scan) for cliff in cases.CLIFFS for scan in SCANS),
    )


def _strips(site: str, ground: bool) -> list[object]:
    case = real_case(site)
    found, unchanged = cases.distances(*case.points, ground=ground), cases.unchanged_ground(case)
    shares = cases.rises_found(case, SQUARES, ground=ground)
    rises = [f"{pick(shares):.1%}" if shares else "no open ground" for pick in (np.mean, min)]
    false, level = cases.false_share(found, unchanged), np.nanmedian(found.uncertainty[unchanged])
    return [f"`{site}`", "ground" if ground else "all", f"{false:.1%}", *rises, float(level)]


def _rockfall(cliff: str, density: float, tripod: bool) -> list[object]:
    case = cases.rockfall(cliff, density, tripod)
    found = cases.distances(case.before, case.after)
    return [
        cliff,
        f"{density}, tripod" if tripod else density,
        f"{cases.found_share(found, case.fallen, -1):.1%}",
        float(np.nanmedian(found.distance[case.fallen])),
        f"{cases.false_share(found, case.unchanged):.1%}",
    ]


def ours(before: Path, after: Path, output: Path, **settings: object) -> Cost:
    values = {"BEFORE": before, "AFTER": after, "OUTPUT": output, **settings}
    command = CHECKOUT / "scripts/process", "run", "lidarchange:surfacedistance", "--"
    return process_cost(*command, *(f"{name}={value}" for name, value in values.items()))


def peer(before: Path, after: Path, output: Path, normal: float, depth: float) -> Cost:
    lengths = map(str, (normal, CYLINDER_RADIUS, depth))
    script = CHECKOUT / "benchmarks/m3c2_peer.py"
    return process_cost(sys.executable, script, before, after, output, *lengths)


def speed(load: tuple[int, int] = LOAD, rounds: int = ROUNDS) -> None:
    """Whole processes: LAZ in, the distance at every earlier point, LAZ out."""
    with tempfile.TemporaryDirectory() as name:
        mine, theirs, spare = (Path(name, f"{each}.laz") for each in ("ours", "peer", "spare"))
        before, after, _ = write_load(Path(name), 1, 1, every=20)
        ours(before, after, spare)  # which fills the kernel cache
        before, after, points = cached_load(*load)
        files = before, after
        jobs = {
            ("`surfacedistance`", "normal"): partial(ours, *files, mine, **SAME_SETTINGS),
            ("py4dgeo", "normal"): partial(peer, *files, theirs, NORMAL_RADIUS, DEPTH),
            ("`surfacedistance`", "vertical"): partial(
                ours,
                *files,
                spare,
                **{**SAME_SETTINGS, "DIRECTION": 1, "MAX_DEPTH": VERTICAL_DEPTH},
            ),
            ("py4dgeo", "vertical"): partial(peer, *files, spare, 0, VERTICAL_DEPTH),
            ("`surfacedistance`, defaults", "normal"): partial(ours, *files, spare),
        }
        costs = {key: median_cost(each) for key, each in costs_in_turn(jobs, rounds).items()}
        first, second = (np.abs(laspy.read(path)["m3c2_distance"]) for path in (mine, theirs))
    table(
        f"The whole process on {points / 1e6:.1f} million points: medians of {rounds} runs in turn",
        ["", "Direction", "Seconds", "CPU seconds", "Times as fast as py4dgeo", "GB"],
        (
            [
                *key,
                f"{cost.seconds:.1f}",
                f"{cost.cpu_seconds:.1f}",
                f"{costs['py4dgeo', key[1]].seconds / cost.seconds:.1f}",
                f"{cost.gigabytes:.2f}",
            ]
            for key, cost in costs.items()
        ),
    )
    both = ~np.isnan(first + second)
    same = np.mean(np.abs(first - second)[both] <= 0.01)
    print(f"\nBoth answer at {both.mean():.1%} of the points, and agree to 0.01 m at {same:.1%}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=speed.__doc__)
    parser.add_argument("--load", type=int, nargs=2, default=LOAD, metavar=("COLUMNS", "ROWS"))
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    speed(tuple(arguments.load), arguments.rounds)
