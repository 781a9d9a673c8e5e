"""`classify` against the ISPRS ground samples and a producer's classes, and the surfaces' speed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ..core.arrays import Array
from ..core.codes import Asprs
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.parallel import thread_count
from ..core.points import Points
from ..core.progress import Progress
from ..core.surfaces.analyse import analyse
from ..core.surfaces.classify import classify
from ..core.surfaces.ground import GroundFilter
from .data import DATA
from .harness import table, timed

GROUPS = ("ground", "vegetation", "building")
#: Each ASPRS class's place in `GROUPS`, or -1.
_GROUP = np.full(256, -1)
_GROUP[2:7] = 0, 1, 1, 1, 2


def read(paths: Iterable[Path]) -> list[Points]:
    """The files in one frame."""
    clouds = [read_cloud(path, Progress()) for path in sorted(paths)]
    frame = Frame.around(clouds[0], Progress())
    return [cloud.points(frame) for cloud in clouds]


def ground_errors(method: GroundFilter = GroundFilter.COMBINED) -> list[float]:
    """The total error of each ISPRS sample, in per cent."""
    errors = []
    for path in sorted((DATA / "ground").glob("*.laz")):
        (points,) = read([path])
        found = classify(points, Progress(), ground_filter=method) == Asprs.GROUND
        errors.append(100 * float(np.mean(found != (points.classification == Asprs.GROUND))))
    return errors


def agreement(found: Array, producer: Array) -> list[float]:
    """Per cent of the producer's ground, vegetation and building found: together, then each."""
    wanted = _GROUP[producer]
    same = _GROUP[found] == wanted
    return [100 * float(same[m].mean()) for m in (wanted >= 0, *(wanted == k for k in range(3)))]


def single_returns(points: Points) -> Points:
    ones = np.ones(len(points), np.uint8)
    return replace(points, return_number=ones, return_count=ones, time=None)


def tile_agreements(tiles: list[Points]) -> dict[str, list[float]]:
    whole = Points.concatenate(tiles)
    half = len(tiles) // 2
    west, east = Points.concatenate(tiles[:half]), Points.concatenate(tiles[half:])
    thinned = whole.take(np.random.default_rng(0).random(len(whole)) < 0.1)
    runs: dict[str, list[tuple[Points, Points | None]]] = {
        "As one cloud": [(whole, None)],
        "Each 50 m tile alone": [(tile, None) for tile in tiles],
        "Each half trained on the other": [(west, east), (east, west)],
        "Without returns and times": [(single_returns(whole), None)],
        "A tenth of the points": [(thinned, None)],
    }
    return {
        name: agreement(
            np.concatenate([classify(points, Progress(), training) for points, training in jobs]),
            np.concatenate([points.classification for points, _ in jobs]),
        )
        for name, jobs in runs.items()
    }


def accuracy() -> None:
    samples = [path.stem for path in sorted((DATA / "ground").glob("*.laz"))]
    errors = {method.value: ground_errors(method) for method in GroundFilter}
    table(
        "Ground filtering of the ISPRS samples: total error, %",
        ["Filter", *samples, "Mean"],
        ([name, *(f"{e:.2f}" for e in [*each, np.mean(each)])] for name, each in errors.items()),
    )
    agreements = tile_agreements(read((DATA / "tiles").glob("*.laz")))
    table(
        "Agreement of classify with the producer of the tiles, %",
        ["Input", "all three", *GROUPS],
        ([name, *(f"{share:.1f}" for share in shares)] for name, shares in agreements.items()),
    )


def speed() -> None:
    (points,) = read([DATA / "map" / "delft" / "cloud.laz"])
    work = {
        "SciPy k-d tree, 16 neighbours of each point (the search alone)": lambda: cKDTree(
            points.xyz, balanced_tree=False
        ).query(points.xyz, 16, workers=thread_count()),
        "Surface analysis": lambda: analyse(points, Progress()),
        "classify": lambda: classify(points, Progress()),
    }
    seconds = {name: timed(job, repeats=2)[1] for name, job in work.items()}
    peer = next(iter(seconds.values()))
    table(
        f"Surfaces of {len(points):,} points in memory",
        ["Step", "Seconds", "Share of the k-d tree's time"],
        ([name, each, each / peer] for name, each in seconds.items()),
    )
