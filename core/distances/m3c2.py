"""The distance at each core point, its level of detection, and whether it is significant."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from .. import parallel
from ..arrays import Array, row_dots
from ..heights.uncertainty import Z95
from ..points import PerPoint
from ..progress import Progress
from .index import CellIndex
from .settings import SHOWN, SHOWN_UNANSWERED

#: With fewer points of either survey in a cylinder, their spread says too little for a verdict.
FEWEST_FOR_VERDICT = 4
#: A cylinder with fewer is widened, by this ratio at a time, if that is allowed.
ENOUGH_POINTS, WIDENING = 6, 1.5
#: The wider one must hold one surface: a spread under this share of its radius, or roughnesses.
_RELIEF, _ROUGHNESSES = 0.1, 3.0
#: A scar's floor is looked for this many first depths from its rim.
_RIM_DEPTHS = 4
#: A later surface is new if the earlier survey has under this share of its points there, in a
#: widened cylinder, which chance seldom leaves empty.
_LEFT_OVER = 0.25
#: Core points per task: their sums stay in the processor's cache.
_CHUNK_POINTS = 1 << 14
_MOST_COUNTED = np.iinfo(np.uint16).max


@dataclass(frozen=True)
class Scales:
    """All that the method needs besides the points, in metres. It is the same for every block."""

    normal_radius: float | None  #: None measures vertically
    cylinder_radius: float
    max_depth: float  #: half the longest cylinder
    registration_error: float = 0.0
    #: Half the first cylinder, which grows until it meets the later surface. None: `max_depth`.
    first_depth: float | None = None
    widenings: int = 0  #: how often the radii may grow where the points are sparse
    roughness: float = 0.0  #: the usual standard deviation of points about a smooth surface

    def widened(self) -> Scales:
        """With one of the `widenings` used."""
        return replace(
            self,
            normal_radius=self.normal_radius and self.normal_radius * WIDENING,
            cylinder_radius=self.cylinder_radius * WIDENING,
            first_depth=self.first_depth and min(self.first_depth * WIDENING, self.max_depth),
            widenings=self.widenings - 1,
        )

    @property
    def widest_radius(self) -> float:
        return self.cylinder_radius * WIDENING**self.widenings

    @property
    def margin(self) -> float:
        """How far from a core point the points can lie that bear on it."""
        if self.normal_radius is None:
            return WIDENING * self.widest_radius
        normal = self.normal_radius * WIDENING**self.widenings
        return max(normal, 1.5 * self.max_depth + self.widest_radius)


@dataclass(frozen=True)
class Distances(PerPoint):
    """PDAL's quantities, in metres. Where there is no answer the floats are NaN."""

    distance: Array  #: float32, positive where the later surface lies outside the earlier
    uncertainty: Array  #: float32, the level of detection
    significant: Array  #: bool
    std_dev1: Array  #: float32, of the earlier points along the normal
    std_dev2: Array
    count1: Array  #: uint16
    count2: Array

    @staticmethod
    def unanswered(count: int) -> Distances:
        distance, uncertainty, first, second = np.full((4, count), np.nan, np.float32)
        counts = np.zeros((2, count), np.uint16)
        return Distances(distance, uncertainty, np.zeros(count, bool), first, second, *counts)

    def put(self, rows: Array, part: Distances) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(part, each.name)

    def attributes(self) -> dict[str, Array]:
        """Under PDAL's names, and `SHOWN`."""
        named = {f"m3c2_{each.name}": getattr(self, each.name) for each in fields(self)}
        shown = np.where(self.significant, self.distance, np.float32(0))
        shown[np.isnan(self.distance)] = SHOWN_UNANSWERED
        return {**named, SHOWN: shown}


def m3c2(
    core: Array,
    earlier: CellIndex,
    later: CellIndex,
    scales: Scales,
    progress: Progress,
    outward: Array | None = None,
    order: Array | None = None,
) -> Distances:
    """The distances at the (n, 3) float32 `core` points, along the `earlier` surface's normals.

    Normals are turned to the side of the rough directions `outward`, or else up. Given an `order`,
    only those rows are measured.
    """
    found = Distances.unanswered(len(core))
    visited = np.arange(len(core)) if order is None else order

    def measure(start: int, stop: int) -> None:
        rows = visited[start:stop].astype(np.intp)
        sides = None if outward is None else outward.take(rows, axis=0)
        stats = _widening_cylinders(core.take(rows, axis=0), sides, earlier, later, scales)
        found.put(rows, _distances(*stats, scales.registration_error))

    parallel.run_chunks(measure, len(visited), progress, _CHUNK_POINTS)
    return found


def _widening_cylinders(
    core: Array, outward: Array | None, earlier: CellIndex, later: CellIndex, scales: Scales
) -> tuple[Array, Array]:
    """Density falls off from a tripod, and doubles where strips overlap: no radius suits all."""
    own, other = _cylinders(core, _normals(core, earlier, scales, outward), earlier, later, scales)
    rows = np.arange(len(core))
    while scales.widenings:
        scales = scales.widened()
        rows = rows[np.minimum(own[0, rows], other[0, rows]) < ENOUGH_POINTS]
        normal = _normals(core[rows], earlier, scales, None if outward is None else outward[rows])
        first, second = _cylinders(core[rows], normal, earlier, later, scales)
        most = max(_RELIEF * scales.cylinder_radius, _ROUGHNESSES * scales.roughness) ** 2
        has_moved = np.abs(other[1, rows] - own[1, rows]) > _ROUGHNESSES * np.sqrt(most)
        is_rough = (first[2] > most) | ((second[2] > most) & ~has_moved)  # a scar's rim is a step
        better = ~is_rough & (second[0] > 0)
        own[:, rows[better]], other[:, rows[better]] = first[:, better], second[:, better]
        rows = rows[~is_rough]
    return own, other


def _normals(core: Array, earlier: CellIndex, scales: Scales, outward: Array | None) -> Array:
    if scales.normal_radius is None:
        return np.tile(np.array([0, 0, 1], np.float32), (len(core), 1))
    normal = earlier.planes(core, scales.normal_radius).normal
    if outward is not None:
        normal[row_dots(normal, outward) < 0] *= -1
    return normal


def _cylinders(
    core: Array, normal: Array, earlier: CellIndex, later: CellIndex, scales: Scales
) -> tuple[Array, Array]:
    """Both surveys' `CellIndex.cylinders`.

    A long cylinder would mix surfaces: an overhang with the ground, a road with a crown. So a
    short one is doubled only while the later points are missing from it, or lie towards its end.
    """
    radius, depth = scales.cylinder_radius, scales.first_depth or scales.max_depth
    own, other = (index.cylinders(core, normal, radius, depth) for index in (earlier, later))
    if depth >= scales.max_depth:
        return own, other
    first_depth, is_near = depth, np.abs(other[1]) <= depth / 2

    def is_new(rows: Array, far: Array) -> Array:
        """If the earlier survey shows a far surface too, it is not this one, moved."""
        there = (core[rows] + far[1, :, None] * normal[rows]).astype(np.float32)
        band = np.minimum(radius + 2 * np.sqrt(far[2]), np.abs(far[1]) / 2)
        seen = earlier.cylinders(there, normal[rows], WIDENING * radius, band)[0]
        return seen < _LEFT_OVER * np.minimum(far[0], own[0, rows])

    # Inside the rim of a scar, the short cylinder holds only the few later points beside it.
    rows = np.flatnonzero(is_near)
    reach = min(_RIM_DEPTHS * depth, scales.max_depth)
    deep = later.cylinders(core[rows], normal[rows], radius, reach)
    is_rim = deep[0] >= 2 * other[0, rows]
    rows, deep = rows[is_rim], deep[:, is_rim]
    far = _without(deep, other[:, rows])
    is_rim = (far[2] < (radius / 2) ** 2) & is_new(rows, far)
    other[:, rows[is_rim]] = deep[:, is_rim]

    rows = grown = np.flatnonzero(~is_near & (own[0] > 0))
    while depth < scales.max_depth:
        depth = min(2 * depth, scales.max_depth)
        other[:, rows] = later.cylinders(core[rows], normal[rows], radius, depth)
        rows = rows[~(np.abs(other[1, rows]) <= depth / 2)]
    # A surface with only an old one behind it may be gone, or just hidden. Seen from above, one
    # that lets the later survey see beneath it is gone.
    away = np.abs(other[1, grown]) if scales.normal_radius else other[1, grown]
    rows = grown[away > first_depth]
    other[:, rows[~is_new(rows, other[:, rows])]] = [[0], [np.nan], [np.nan]]
    return own, other


def _without(whole: Array, part: Array) -> Array:
    """The count, mean and variance of the points that are in `whole` but not in `part`."""
    count = whole[0] - part[0]
    mean = (whole[0] * whole[1] - part[0] * part[1]) / count
    squares = whole[0] * (whole[2] + whole[1] ** 2) - part[0] * (part[2] + part[1] ** 2)
    return np.array([count, mean, np.abs(squares / count - mean**2)])


def _distances(own: Array, other: Array, registration_error: float) -> Distances:
    """Lague et al. 2013, equation 1."""
    distance = other[1] - own[1]
    level = Z95 * (np.sqrt(own[2] / own[0] + other[2] / other[0]) + registration_error)
    significant = (np.abs(distance) > level) & (np.minimum(own[0], other[0]) >= FEWEST_FOR_VERDICT)
    counts = (np.minimum(each[0], _MOST_COUNTED) for each in (own, other))
    return Distances(distance, level, significant, np.sqrt(own[2]), np.sqrt(other[2]), *counts)
