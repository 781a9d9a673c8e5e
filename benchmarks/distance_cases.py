"""Surfaces that moved by a known amount: real strips with squares raised, and simulated cliffs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..core.arrays import Array
from ..core.codes import Truth, is_ground
from ..core.distances.compare import surface_distances
from ..core.distances.index import CellIndex
from ..core.distances.m3c2 import Distances, Scales, m3c2
from ..core.distances.settings import DistanceSettings
from ..core.io.cloud import read_cloud
from ..core.points import Points
from ..core.progress import Progress
from ..core.spatial.keys import cell_keys
from .cases import Case
from .data import DATA

#: The normal radius, cylinder radius and half-length of PDAL's answers.
PDAL_SCALES = Scales(1.390432, 2.890432, 5.5)
#: Metres: the side and the height of a raised square.
SQUARE, RISE = 10.0, 0.1
#: Metres: a cliff's length, and the depth, length and width of the block that fell.
CLIFF_LENGTH, FALL, BLOCK = 14.0, 0.3, (3.0, 2.0)
#: Cross-sections from the open ground to the top, as x and z, and where along one the block lay.
CLIFFS = {
    "Level ceiling": ([(8, 0), (0, 0), (0, 3), (3.5, 3), (3.5, 8)], 12.75),
    "Ceiling at 40°": ([(8, 0), (0, 0), (0, 2), (3, 4.5), (3, 8), (-2, 8)], 12.0),
    "Wall leaning 20°": ([(6, 0), (0, 0), (3, 8.2)], 10.5),
}


@dataclass(frozen=True)
class Rockfall:
    before: Points
    after: Points
    fallen: Array  #: a mask of the earlier points
    unchanged: Array  #: the same, at least half a metre from the block


def distances(before: Points, after: Points, *, ground: bool = False) -> Distances:
    """At the defaults, of all points or of the producer's ground."""
    first, second = (each.usable & is_ground(each.classification) for each in (before, after))
    settings, among = DistanceSettings(ground=ground), (first, second) if ground else None
    return surface_distances(before, after, settings, Progress(), among).distances


def against_pdal() -> tuple[Distances, Array]:
    """Ours at PDAL's core points, and its table, with heights taken as they stand in the files."""
    folder = DATA / "repeat" / "earthworks"
    table = np.genfromtxt(folder / "m3c2-pdal.csv", delimiter=",", names=True)
    places = [read_cloud(folder / f"{name}.laz").xyz() for name in ("before", "after")]
    places.append(np.column_stack([table[axis] for axis in "XYZ"]))
    *clouds, core = ((xyz - places[0][0]).astype(np.float32) for xyz in places)
    earlier, later = (CellIndex(xyz, np.ones(len(xyz), bool), 2.0) for xyz in clouds)
    return m3c2(core, earlier, later, PDAL_SCALES, Progress()), table


def unchanged_ground(case: Case) -> Array:
    """A mask of the earlier ground points that are 1.5 m or more from any planted change."""
    changed = [p.xyz[truth == Truth.CHANGED] for p, truth in zip(case.points, case.truth)]
    before = case.points[0]
    return is_ground(before.classification) & ~_near(before.xyz, np.concatenate(changed), 1.5)


def raised_squares(case: Case, count: int) -> Iterator[tuple[Points, Array]]:
    """The later survey with one square raised, and a mask of the earlier points in it that lie on
    open ground which both surveys show: for the `count` squares of a grid with most such points."""
    before, after = case.points
    standing = np.concatenate([each.xyz[~is_ground(each.classification)] for each in case.points])
    scored = unchanged_ground(case)
    rows = np.flatnonzero(scored)
    scored[rows] = _near(before.xyz[rows], after.xyz, 1) & ~_near(before.xyz[rows], standing, 1)
    first, second = (cell_keys(each.xyz, SQUARE) for each in case.points)
    squares, sizes = np.unique(first[scored], return_counts=True)
    for square in squares[np.argsort(-sizes, kind="stable")[:count]]:
        xyz = after.xyz.copy()
        xyz[second == square, 2] += RISE
        yield replace(after, xyz=xyz), scored & (first == square)


def rises_found(case: Case, count: int, *, ground: bool = False) -> list[float]:
    """The `found_share` of each of the `raised_squares`."""
    return [
        found_share(distances(case.points[0], after, ground=ground), raised, 1)
        for after, raised in raised_squares(case, count)
    ]


def rockfall(cliff: str, density: float, tripod: bool = False, seed: int = 0) -> Rockfall:
    """Two scans, with 1 cm of noise and 3 cm apart, of rock with 10 cm of relief.

    `density` is in points per m² at the block. From a `tripod` it falls with the square of the
    range. The scanner's position is not recorded.
    """
    corners, middle = np.array(CLIFFS[cliff][0], float), CLIFFS[cliff][1]
    sides = np.diff(corners, axis=0)
    ends = np.r_[0, np.cumsum(np.hypot(*sides.T))]
    random = np.random.default_rng(seed)
    waves, phases = random.normal(0, 1.5, (2, 12)), random.uniform(0, 7, 12)
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])

    def place(along: Array, across: Array, depth: Array) -> Array:
        dx, dz = (sides / np.diff(ends)[:, None])[np.searchsorted(ends, along) - 1].T
        x, z = (np.interp(along, ends, corners[:, k]) for k in range(2))
        out = 0.04 * np.sin(np.column_stack([along, across]) @ waves + phases).sum(axis=1)
        out = out * np.minimum(np.abs(along[:, None] - ends[1:-1]).min(axis=1), 1) - depth
        return np.column_stack([x + out * dz, across, z - out * dx])

    def scan(fall: float) -> tuple[Array, Array]:
        excess = 8 if tripod else 1
        count = round(excess * density * ends[-1] * CLIFF_LENGTH)
        along, across = random.uniform(
            (0, -CLIFF_LENGTH / 2), (ends[-1], CLIFF_LENGTH / 2), (count, 2)
        ).T
        beyond = np.maximum(np.abs(across) - BLOCK[0] / 2, np.abs(along - middle) - BLOCK[1] / 2)
        xyz = place(along, across, fall * (beyond < 0)) + random.normal(0, 0.01, (count, 3))
        ranges = np.linalg.norm(xyz - (6, 0, 1.5), axis=1)
        share = (np.median(ranges[beyond < 0]) / ranges) ** 2 / excess if tripod else 1.0
        kept = random.random(count) < share
        return xyz[kept] @ turn, beyond[kept]

    (first, beyond), (second, _) = scan(0.0), scan(FALL)
    surveys = Points.from_xyz(first, "before"), Points.from_xyz(second + 0.017, "after")
    return Rockfall(*surveys, beyond < 0, beyond > 0.5)


def found_share(found: Distances, chosen: Array, sign: int) -> float:
    """Of the `chosen` points, the share that is significant in the right direction."""
    return float(np.mean((found.significant & (sign * found.distance > 0))[chosen]))


def false_share(found: Distances, chosen: Array) -> float:
    """Of the `chosen` points that have an answer, the share that is significant."""
    return float(np.mean(found.significant[chosen & ~np.isnan(found.distance)]))


def _near(xyz: Array, others: Array, metres: float) -> Array:
    """In plan."""
    if not len(others):
        return np.zeros(len(xyz), bool)
    tree = cKDTree(others[:, :2], balanced_tree=False)
    return np.isfinite(tree.query(xyz[:, :2], distance_upper_bound=metres)[0])
