"""Buildings among the segments, and the corrections that Vosselman 2004 proposes in section 4."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from .attributes import Attributes, Segmented

#: Slices of crowns and hedges seldom reach this size, in m² and in points. Roof faces mostly do.
FACE_AREA, FACE_POINTS = 3.0, 16
#: The residual midway between a hard surface's (0.15) and that of a slice of foliage (0.55).
SMOOTH = 0.35
#: Roofs are higher than cars, in metres; below a door's height plus eaves they need more proof.
LOWEST_ROOF, SURE_ROOF = 1.5, 2.5
#: What doubles the size a roof face needs: so much more residual, depth, green, or less height.
PER_RESIDUAL, PER_DEPTH, PER_GREEN, PER_METRE = 0.1, 1 / 6, 0.1, 0.25
#: A face that touches a roof belongs to it down to the first score. Above the second, a
#: face is a roof however small it is for its height.
ADJOINING_SCORE, CERTAIN_SCORE = -1.0, 2.0
#: The least building, in m² of voxel columns: a garden shed. A high one needs so many m² per
#: metre, for a small plane far above the ground is the top of a crown.
LEAST_BUILDING, AREA_PER_METRE = 7.5, 3.0
#: Walls and gutters lie within so many metres beside a roof, and chimneys so many above it.
BESIDE, ABOVE = 0.7, 2.5
#: A shed's roof in a sparse survey: its least points, its normal's least z (14 degrees), its
#: greatest deviation from a plane in metres, and its range of heights.
SHED_POINTS, SHED_LEVEL, SHED_ROUGHNESS, SHED_HEIGHTS = 4, 0.97, 0.04, (2.0, 4.0)
#: Where a survey records echoes, their absence is proof enough to allow for a gable (metres).
GABLE_ROUGHNESS = 0.2


@dataclass(frozen=True)
class SegmentScores:
    """One row per segment."""

    roof: Array  #: a score, positive for a building
    hard: Array  #: 0 to 1: if it is no building, how surely it is no plant either


def score_segments(attributes: Attributes) -> SegmentScores:
    """Without training. A score is the doublings by which a face exceeds the size it needs."""
    size = np.minimum(attributes.area / FACE_AREA, attributes.points / FACE_POINTS)
    hard = (SMOOTH - attributes.residual) / PER_RESIDUAL - attributes.depth / PER_DEPTH
    if attributes.green is not None:
        hard -= np.clip(attributes.green / PER_GREEN - 0.5, 0, 2)
    score = np.log2(size) + hard + np.minimum(attributes.height - SURE_ROOF, 0) / PER_METRE
    possible = attributes.planar & (attributes.height > LOWEST_ROOF)
    return SegmentScores(np.where(possible, score, -np.inf), attributes.planar & (hard > 0))


def find_buildings(patch: Segmented, score: Array) -> Array:
    """A mask of the patch's points: roofs, with their walls and what rests on them."""
    of_point = score[patch.segment]
    roof = _without_small(patch, (of_point > 0) | _sparse_sheds(patch), of_point > CERTAIN_SCORE)
    for _ in range(2):
        touching = patch.voxels.spread(patch.voxels.count(roof))[patch.voxels.of_point] > 0
        roof |= ((patch.mean(touching) > 0.1) & (score > ADJOINING_SCORE))[patch.segment]
    return _with_walls(patch, roof)


def find_hard_objects(patch: Segmented, hard: Array, rest: Array) -> Array:
    """Which of the `rest` are cars, fences and the like: most points around them are `hard`."""
    share = hard[patch.segment] * rest
    return rest & (_neighbourhood_sum(patch, share, 2) > 0.5 * _neighbourhood_sum(patch, rest, 2))


def _sparse_sheds(patch: Segmented) -> Array:
    """Roofs with too few points for a segment: level, smooth, without echoes, and alone."""
    voxels, local = patch.voxels, patch.local
    least = max(SHED_POINTS, LEAST_BUILDING // patch.spacing**2)
    roughness = GABLE_ROUGHNESS if patch.depth.any() else SHED_ROUGHNESS
    shed = (local.count >= least) & (local.count < FACE_POINTS) & (local.normal[:, 2] > SHED_LEVEL)
    shed &= (local.spread[:, 0] < roughness) & (local.spread[:, 1] > 0.2 * patch.spacing)
    shed &= voxels.spread(voxels.count(patch.depth)) == 0
    low, high = SHED_HEIGHTS
    return (voxels.spread(shed.astype(np.float32)) > 0)[voxels.of_point] & (
        (patch.height > low) & (patch.height < high)
    )


def _without_small(patch: Segmented, roof: Array, certain: Array) -> Array:
    """Merge the faces that adjoin in plan, and drop what is then too small for a building."""
    voxels = patch.voxels
    column = voxels.column[voxels.of_point]
    plan = np.zeros(voxels.shape, bool)
    plan.ravel()[column[roof]] = True
    merged = ndimage.label(plan, np.ones((3, 3)))[0].ravel()
    area, member = np.bincount(merged) * voxels.size**2, merged[column]
    points = np.maximum(np.bincount(member[roof], minlength=len(area)), 1)
    height = np.bincount(member[roof], patch.height[roof], len(area)) / points
    height[member[certain]] = 0
    return roof & (area > np.maximum(LEAST_BUILDING, AREA_PER_METRE * height))[member]


def _with_walls(patch: Segmented, roof: Array) -> Array:
    """What is under a roof is building. What is beside or on one is, unless it joins a crown."""
    voxels, z = patch.voxels, patch.xyz[:, 2]
    column = voxels.column[voxels.of_point]
    top = np.full(voxels.shape, -np.inf, np.float32)
    rising = np.flatnonzero(roof)[np.argsort(z[roof])]
    top.ravel()[column[rising]] = z[rising]
    reach = max(round(BESIDE / voxels.size), 1)
    cover = ndimage.grey_closing(top, 3).ravel()[column]
    sure = roof | (z < cover + 0.3)
    near = z < ndimage.maximum_filter(top, 2 * reach + 1).ravel()[column] + ABOVE
    uncertain = near & ~sure
    # Points away from any roof vote for foliage, and uncertain ones vote by their echoes.
    foliage = _neighbourhood_sum(patch, ~near + 0.3 * uncertain * patch.depth, 3)
    wall = _neighbourhood_sum(patch, 0.2 * sure + 0.4 * uncertain * (1 - patch.depth), 3)
    chimney = _neighbourhood_sum(patch, ~sure & (~near | np.isinf(cover)), 3) == 0
    found = sure | (uncertain & (chimney | (wall > foliage)))
    if voxels.size > 1.5 * BESIDE:  # columns this wide take in the hedges and cars beside a wall
        found &= roof | (patch.height > SHED_HEIGHTS[0])
    return found


def _neighbourhood_sum(patch: Segmented, values: Array, steps: int) -> Array:
    """The points' `values`, summed outwards through `steps` windows of touching voxels."""
    sums = patch.voxels.count(values)
    for _ in range(steps):
        sums = patch.voxels.spread(sums)
    return sums[patch.voxels.of_point]
