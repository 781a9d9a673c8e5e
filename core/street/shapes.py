"""Normals from the best neighbourhood size (Demantké et al. 2011), and what looks like foliage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..codes import Surface
from ..points import PerPoint, Points
from ..progress import Progress
from ..surfaces.patches import Patch, split
from ..surfaces.pca import Planes, planes_of_windows
from ..surfaces.voxels import Voxels, voxelise

#: A neighbourhood is three voxels wide, of each of these sizes in metres in turn.
SIZES = (0.15, 0.3, 0.6, 1.2)
#: Fewer points than this have a dimensionality by chance.
FEWEST_POINTS = 8
#: A plane's points stray from it by less than this many metres, plus this share of a voxel.
ROUGHNESS, ROUGHNESS_SHARE = 0.035, 0.05
#: Foliage is told at this size. It is this many metres thick in every direction (one sigma), which
#: no person or post is.
FOLIAGE_SIZE, FOLIAGE_THICKNESS = 0.6, 0.17

# In voxels of the largest size: the side of one task's patch, and its margin.
_PATCH, _MARGIN = 24, 2


@dataclass(frozen=True)
class Shapes(PerPoint):
    surface: Array  #: uint8, PLANAR, VEGETATION or OTHER
    normal: Array  #: (n, 3) float32, of either sign; zero unless planar
    roughness: Array  #: float32, metres about the plane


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
    least, best = np.full(len(xyz), np.inf, np.float32), np.zeros(len(xyz), np.intp)
    ladder, first = [], 0
    for size in SIZES:
        voxels = voxelise(xyz, size)
        planes = planes_of_windows(xyz, voxels.of_point, len(voxels), voxels.first, voxels.window)
        entropy, is_plane = _judge(planes, size)
        entropy = entropy[voxels.of_point]
        # A neighbourhood within one scan line is a line, whatever it lies on.
        better = (entropy < least) & (spacing < 1.5 * size)
        least, best = (
            np.minimum(least, entropy, where=better, out=least),
            np.where(better, first + voxels.of_point, best),
        )
        ladder.append(Shapes(is_plane, planes.normal * is_plane[:, None], planes.spread[:, 0]))
        first += len(voxels)
        if size == FOLIAGE_SIZE:
            coarse, thickness = voxels, planes.spread[:, 0]

    found = Shapes.concatenate(ladder).take(best)
    is_plane = found.surface & np.isfinite(least)
    is_foliage = _is_foliage(coarse, thickness, is_plane, last) & ~is_plane
    surface = is_plane * np.uint8(Surface.PLANAR) + is_foliage * np.uint8(Surface.VEGETATION)
    return Shapes(surface, found.normal * is_plane[:, None], found.roughness)


def _judge(planes: Planes, size: float) -> tuple[Array, Array]:
    """Each neighbourhood's entropy, and whether it is a plane."""
    shares = dimensionality(planes.spread)
    entropy = -np.einsum("ij,ij->i", shares, np.log(np.maximum(shares, 1e-9)))
    entropy[planes.count < FEWEST_POINTS] = np.inf
    is_plane = shares[:, 1] > np.maximum(shares[:, 0], shares[:, 2])
    return entropy, is_plane & (planes.spread[:, 0] < ROUGHNESS + ROUGHNESS_SHARE * size)


def _is_foliage(voxels: Voxels, thickness: Array, is_plane: Array, last: Array) -> Array:
    """Where most points around are on no plane, in something thick or that lets pulses through."""
    loose = ~is_plane & ((thickness[voxels.of_point] > FOLIAGE_THICKNESS) | ~last)
    return (voxels.spread(voxels.count(loose - 0.7)) > 0)[voxels.of_point]
