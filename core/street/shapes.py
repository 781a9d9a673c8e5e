"""Normals from the best neighbourhood size (Demantké et al. 2011), and what looks like foliage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array, row_dots
from ..codes import Surface
from ..points import PerPoint, Points
from ..progress import Progress
from ..spatial.patches import Patch, split
from ..spatial.pca import Planes, planes_of_windows
from ..spatial.voxels import Voxels, voxelise
from ..surfaces.foliage import votes

#: A neighbourhood is three voxels wide, of each of these sizes in metres in turn.
SIZES = (0.15, 0.3, 0.6, 1.2)
#: It spans two scan lines if they are less than this many voxels apart: half its width.
HALF_WINDOW = 1.5
#: Fewer points than this have a dimensionality by chance.
FEWEST_POINTS = 8
#: A plane's points stray from it by less than this many metres, plus this share of a voxel.
ROUGHNESS, ROUGHNESS_SHARE = 0.035, 0.05
#: Foliage is told at this size. It is this many metres thick in every direction (one sigma), which
#: no person or post is.
FOLIAGE_SIZE, FOLIAGE_THICKNESS = 0.6, 0.17
#: The skin of a solid thing is less than this many metres thick (one sigma) at the finest size.
SHELL = 0.06

# In voxels of the largest size: the side of one task's patch, and its margin.
_PATCH, _MARGIN = 24, 2


@dataclass(frozen=True)
class Shapes(PerPoint):
    surface: Array  #: uint8, PLANAR, VEGETATION or OTHER
    normal: Array  #: (n, 3) float32, of either sign; zero unless planar
    roughness: Array  #: float32, metres about the plane


@dataclass(frozen=True)
class _Level:
    """The neighbourhoods of one size: a plane for each voxel and the 26 around it."""

    voxels: Voxels
    planes: Planes

    @staticmethod
    def of(xyz: Array, size: float) -> _Level:
        found = voxelise(xyz, size)
        return _Level(
            found, planes_of_windows(xyz, found.of_point, len(found), found.first, found.window)
        )

    def entropy(self, spacing: Array) -> Array:
        """For each point; infinite within one scan line, which is a line whatever it lies on."""
        shares = dimensionality(self.planes.spread)
        entropy = -row_dots(shares, np.log(np.maximum(shares, 1e-9)))
        entropy[self.planes.count < FEWEST_POINTS] = np.inf
        return np.where(
            spacing < HALF_WINDOW * self.voxels.size, entropy[self.voxels.of_point], np.inf
        )

    def pooled(self, values: Array) -> Array:
        """The sum of `values` over each point's neighbourhood."""
        return self.voxels.spread(self.voxels.count(values))[self.voxels.of_point]


def dimensionality(spread: Array) -> Array:
    """The linear, planar and scattered shares (n, 3) of standard deviations, least first."""
    least, middle, most = spread.T
    return np.column_stack([most - middle, middle - least, least]) / np.maximum(most, 1e-9)[:, None]


def find_shapes(points: Points, among: Array, spacing: Array, progress: Progress) -> Shapes:
    """The shapes of the points in the mask `among`, whose neighbours are `spacing` metres away."""
    count, last = len(points), points.is_last
    shapes = Shapes(
        np.zeros(count, np.uint8), np.zeros((count, 3), np.float32), np.zeros(count, np.float32)
    )

    def mark(patch: Patch) -> None:
        rows = patch.rows()
        found = _shapes(points.xyz.take(rows, axis=0), last[rows], spacing[rows])
        own, found = rows[: patch.count], found.take(slice(patch.count))
        shapes.surface[own], shapes.normal[own] = found.surface, found.normal
        shapes.roughness[own] = found.roughness

    patches = split(points.xyz, SIZES[-1], _PATCH, _MARGIN, progress.still(), among)
    parallel.run(mark, patches, progress)
    return shapes


def _shapes(xyz: Array, last: Array, spacing: Array) -> Shapes:
    """The size at which one dimensionality stands out most, by least entropy, decides."""
    levels = {size: _Level.of(xyz, size) for size in SIZES}
    entropy = np.array([level.entropy(spacing) for level in levels.values()])
    best = entropy.argmin(axis=0)
    first = np.cumsum([0] + [len(level.voxels) for level in levels.values()])
    voxel = np.choose(best, [level.voxels.of_point for level in levels.values()])
    planes = Planes.concatenate([level.planes for level in levels.values()]).take(
        first[best] + voxel
    )

    shares, roughness = dimensionality(planes.spread), planes.spread[:, 0]
    is_plane = (shares.argmax(axis=1) == 1) & np.isfinite(entropy.min(axis=0))
    is_plane &= roughness < ROUGHNESS + ROUGHNESS_SHARE * np.take(SIZES, best)
    is_foliage = _is_foliage(levels[SIZES[0]], levels[FOLIAGE_SIZE], is_plane, last)
    surface = is_plane * np.uint8(Surface.PLANAR) + is_foliage * np.uint8(Surface.VEGETATION)
    return Shapes(surface, planes.normal * is_plane[:, None], roughness)


def _is_foliage(fine: _Level, coarse: _Level, is_plane: Array, last: Array) -> Array:
    """Where the votes around say so. Seen from the side, a thin thing counts as a surface.

    A person or a post beside a hedge is told from it by being a thin shell close up.
    """
    is_thick = (coarse.planes.spread[:, 0] > FOLIAGE_THICKNESS)[coarse.voxels.of_point]
    is_leafy = coarse.pooled(votes(is_plane | ~is_thick, last)) > 0
    is_shell = (fine.planes.spread[:, 0] < SHELL) & (fine.planes.count >= FEWEST_POINTS)
    return is_leafy & ~is_plane & (fine.pooled((is_shell[fine.voxels.of_point] & last) - 0.5) <= 0)
