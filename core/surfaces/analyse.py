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
from ..spatial.patches import Patch, put_rows, split
from . import shape
from .spacing import pulse_spacing
from .terrain import Terrain, find_terrain

#: Pulses along a patch: its arrays fit the processor's cache, and its margin adds little.
PATCH_PULSES = 250
#: Ground lies above the terrain model by ranging noise (metres) and by the relief that falls
#: between pulses (per metre of spacing); in all, at least a kerb and less than a bench.
GROUND_NOISE, GROUND_RELIEF, GROUND_RANGE = 0.08, 0.32, (0.15, 0.45)
#: On a slope it may also differ by the terrain's rise over this share of a cell.
GROUND_RUN = 0.8
#: Nothing real lies under the ground: down to this many metres, the model is at fault.
GROUND_BELOW = 1.5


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
    """Ground, planar surfaces and vegetation. With `hints`, the producer's classes break ties.

    Given the same `spacing`, a tile with a margin gets the same answer as the whole survey. A
    given `terrain` is used as it is.
    """
    spacing = spacing or pulse_spacing(points)
    terrain = terrain or find_terrain(points, spacing, progress.part(0.0, 0.25), hints)
    surfaces = find_ground(points, terrain, spacing, progress.part(0.25, 0.35))
    _mark_shapes(points, surfaces, hints, progress.part(0.35, 1.0))
    return surfaces


def find_ground(points: Points, terrain: Terrain, spacing: float, progress: Progress) -> Surfaces:
    """The first half of `analyse`: heights, and surfaces that are all GROUND or OTHER."""
    count = len(points)
    surface, height = np.empty(count, np.uint8), np.empty(count, np.float32)
    normal = np.empty((count, 3), np.float32)
    above = min(max(GROUND_NOISE + GROUND_RELIEF * spacing, GROUND_RANGE[0]), GROUND_RANGE[1])

    def mark(start: int, stop: int) -> None:
        rows = slice(start, stop)
        xyz, run = points.xyz[rows], GROUND_RUN * terrain.cell
        outputs = surface[rows], height[rows], normal[rows]
        _near_ground(xyz, points.usable[rows], terrain.under(xyz), above, run, *outputs)

    parallel.run_chunks(mark, count, progress)
    return Surfaces(surface, height, normal, terrain, spacing)


def _mark_shapes(points: Points, surfaces: Surfaces, hints: bool, progress: Progress) -> None:
    size = shape.texture_voxel_size(surfaces.spacing)
    last = points.is_last

    def mark(patch: Patch) -> None:
        rows, count = patch.rows(), patch.count
        classes = points.classification[rows] if hints else np.zeros(len(rows), np.uint8)
        xyz = points.xyz.take(rows, axis=0)
        surface, normal = shape.find_shapes(xyz, last[rows], classes, surfaces.spacing)
        surfaces.surface[rows[:count]] = surface[:count]
        put_rows(surfaces.normal, rows[:count], normal)

    side = max(round(PATCH_PULSES * surfaces.spacing / size), 8 * shape.REACH_VOXELS)
    raised = points.usable & (surfaces.surface != Surface.GROUND)
    patches = split(points.xyz, size, side, shape.REACH_VOXELS, progress.still(), raised)
    parallel.run(mark, patches, progress)


@kernel
def _near_ground(
    xyz: Array,
    usable: Array,
    under: Array,
    above: float,
    run: float,
    surface: Array,
    height: Array,
    normal: Array,
) -> None:
    """Ground (code 1) is up to `above` metres over the terrain, plus its rise over `run`."""
    for p in range(len(xyz)):
        along_x, along_y = under[p, 1], under[p, 2]
        steepness = along_x * along_x + along_y * along_y
        height[p] = xyz[p, 2] - under[p, 0]
        rise = run * np.sqrt(steepness)
        ground = usable[p] & (height[p] < above + rise) & (height[p] > -GROUND_BELOW - rise)
        scale = ground / np.sqrt(1 + steepness)
        surface[p] = ground
        normal[p, 0], normal[p, 1], normal[p, 2] = -along_x * scale, -along_y * scale, scale
