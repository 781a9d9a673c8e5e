"""What each point lies on (Hebel 2013, sections 1.2 and 3.5), quickly enough for every job."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..codes import Surface
from ..kernels import kernel
from ..points import PerPoint, Points
from ..progress import Progress
from . import shape
from .patches import Patch, split
from .spacing import pulse_spacing
from .terrain import Terrain, find_terrain

#: Pulses along a patch: its arrays fit the processor's cache, and its margin adds little.
PATCH_PULSES = 250


@dataclass(frozen=True)
class Surfaces(PerPoint):
    surface: Array  #: uint8, a `Surface`; OTHER for points that are not usable
    height: Array  #: float32, metres above the ground
    normal: Array  #: (n, 3) float32 unit vectors that point up; zero unless planar or ground
    terrain: Terrain
    spacing: float  #: metres between pulses, from which the analysis took its lengths

    def __len__(self) -> int:
        return len(self.surface)


def analyse(
    points: Points,
    progress: Progress,
    *,
    hints: bool = True,
    spacing: float | None = None,
    terrain: Terrain | None = None,
) -> Surfaces:
    """Ground, planar surfaces and vegetation. With `hints`, the producer's classes settle doubts.

    Given the same `spacing`, a tile with a margin gets the same answer as the whole survey. A
    given `terrain` is used as it is.
    """
    spacing = spacing or pulse_spacing(points)
    terrain = terrain or find_terrain(points, spacing, progress.part(0.0, 0.25), hints)
    count = len(points)
    surfaces = Surfaces(
        np.empty(count, np.uint8),
        np.empty(count, np.float32),
        np.empty((count, 3), np.float32),
        terrain,
        spacing,
    )
    _mark_ground(points, surfaces, progress.part(0.25, 0.35))
    _mark_shapes(points, surfaces, hints, progress.part(0.35, 1.0))
    return surfaces


def _mark_ground(points: Points, surfaces: Surfaces, progress: Progress) -> None:
    level = min(0.15 + 0.25 * surfaces.spacing, 0.5)

    def mark(start: int, stop: int) -> None:
        xyz, out = points.xyz[start:stop], surfaces.take(slice(start, stop))
        under = surfaces.terrain.under(xyz)
        usable = points.usable[start:stop]
        cell = surfaces.terrain.cell
        _near_ground(xyz, usable, under, level, cell, out.surface, out.height, out.normal)

    parallel.run_chunks(mark, len(points), progress)


def _mark_shapes(points: Points, surfaces: Surfaces, hints: bool, progress: Progress) -> None:
    size = shape.voxel_size(surfaces.spacing)
    last = points.is_last
    echoes = not last.all()

    def mark(patch: Patch) -> None:
        rows, count = patch.rows(), patch.count
        classes = points.classification[rows] if hints else None
        xyz = points.xyz.take(rows, axis=0)
        surface, normal = shape.find_shapes(xyz, last[rows], classes, size, echoes)
        surfaces.surface[rows[:count]] = surface[:count]
        planar = np.flatnonzero(surface[:count] == Surface.PLANAR)
        surfaces.normal[rows[planar]] = normal.take(planar, axis=0)

    side = max(round(PATCH_PULSES * surfaces.spacing / size), 8 * shape.REACH_VOXELS)
    raised = points.usable & (surfaces.surface != Surface.GROUND)
    patches = split(points.xyz, size, side, shape.REACH_VOXELS, progress.still(), raised)
    parallel.run(mark, patches, progress)


@kernel
def _near_ground(
    xyz: Array,
    usable: Array,
    under: Array,
    level: float,
    run: float,
    surface: Array,
    height: Array,
    normal: Array,
) -> None:
    """Ground (code 1) is within `level` metres of the terrain, plus its rise over `run` metres."""
    for p in range(len(xyz)):
        along_x, along_y = under[p, 1], under[p, 2]
        steepness = along_x * along_x + along_y * along_y
        height[p] = xyz[p, 2] - under[p, 0]
        ground = usable[p] & (abs(height[p]) < level + run * np.sqrt(steepness))
        scale = ground / np.sqrt(1 + steepness)
        surface[p] = ground
        normal[p, 0], normal[p, 1], normal[p, 2] = -along_x * scale, -along_y * scale, scale
