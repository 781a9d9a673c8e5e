"""Weather clouds, told from cranes, wires and the roofs of towers, which also seem to float."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..spatial.components import search_tree
from ..spatial.keys import rows_by_label, unique_voxels
from ..spatial.pca import planes_of_neighbours
from .occupancy import VOXEL, Occupancy

#: Metres over the ground. Hardly a tree's crown starts higher.
CLOUD_BASE = 40.0
#: There is ground under at least this share of a cloud: pulses pass through it.
GROUND_SEEN = 0.2
#: At its densest, a voxel of cloud holds this share of its column's returns. Wires stop fewer.
LEAST_OPACITY = 0.06
#: A cloud has this many returns, and this standard deviation in metres in every direction of the
#: plan. A pylon's arms are narrower. It is at most so many times as long as wide, unlike a span.
FEWEST_RETURNS, LEAST_WIDTH, MOST_ELONGATION = 100, 1.5, 5.0
#: Among its nearest occupied cubic metres, a cloud's least spread is at least this share of its
#: greatest. Surfaces and lines give about half of that or less.
NEIGHBOURS, LEAST_SCATTER = 32, 0.45
_PROBES = 300


def floating_groups(voxels: Occupancy) -> list[Array]:
    """The groups of dense voxels that touch nothing, far above the ground."""
    above_floor = VOXEL * (voxels.level - voxels.lowest(voxels.level, voxels.is_dense))
    dense = np.flatnonzero(voxels.is_dense)
    is_high = above_floor[dense] >= CLOUD_BASE
    if not is_high.any():
        return []
    group = voxels.components(dense)
    column, returns = voxels.column[dense], voxels.sums[dense, 0]
    over_another = group != group[np.searchsorted(column, column)]
    # A tower or a rock has ground beside its edge too, so only inner columns count.
    is_top = np.zeros(len(voxels), bool)
    is_top[dense] = np.bincount(group, over_another & is_high)[group] > 0
    is_covered = voxels.highest(is_top, voxels.is_dense) > 0
    is_inner = voxels.lowest(is_covered.astype(float), np.ones(len(voxels), bool), 1)[dense] > 0

    def count(among: Array | bool) -> Array:
        return np.bincount(group, returns * among)

    over_ground = over_another & is_high
    is_pierced = count(over_ground & is_inner) > GROUND_SEEN * count(is_inner)
    is_pierced |= count(over_ground) >= 0.95 * count(True)  # too narrow to have inner columns
    floats = is_pierced & (count(over_another & ~is_high) <= 0.1 * count(True))
    chosen = np.flatnonzero(floats[group])
    label = np.unique(group[chosen], return_inverse=True)[1]
    return [dense[chosen[rows]] for rows in rows_by_label(label)]


def is_cloud(xyz: Array, opacity: float) -> bool:
    """Whether the returns of a floating group fill a volume."""
    if len(xyz) < FEWEST_RETURNS or opacity < LEAST_OPACITY:
        return False
    narrow, wide = np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(xyz[:, :2].T)), 0))
    if narrow < max(LEAST_WIDTH, wide / MOST_ELONGATION):
        return False
    cubes = np.floor(xyz[unique_voxels(xyz, 1.0)[0]])
    if len(cubes) < NEIGHBOURS:
        return False
    near = search_tree(cubes).query(cubes[:: len(cubes) // _PROBES + 1], NEIGHBOURS)[1]
    spread = planes_of_neighbours(cubes, near).spread
    return bool(np.median(spread[:, 0] / spread[:, 2]) >= LEAST_SCATTER)
