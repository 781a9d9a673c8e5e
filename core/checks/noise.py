"""Noise that the producer left unclassed: specks in the air or under the ground, and clouds."""

from __future__ import annotations

import numpy as np

from .. import parallel
from ..arrays import Array
from ..codes import Asprs
from ..points import Points
from ..progress import Progress
from ..spatial.cells import in_marked_cells
from ..spatial.components import search_tree
from ..spatial.keys import rows_by_label
from .occupancy import VOXEL, Occupancy, voxel_keys_of
from .weather import floating_groups, is_cloud

#: A lone return is noise if it is this many metres above the dense voxels beside it: more than a
#: treetop or a lamp post. Where `HAZE_RETURNS` such lie within `HAZE_METRES`, one voxel will do.
FAR_ABOVE, HAZE_RETURNS, HAZE_METRES = 20.0, 5, 32.0
#: Or if it is this many metres below all dense voxels within `FLOOR_REACH` columns, and one of
#: those is a hard floor: this share of its column, in a layer with this standard deviation in
#: metres. Under a closed canopy the true ground is as sparse as noise.
FAR_BELOW, FLOOR_REACH, FLOOR_SHARE, FLOOR_THICKNESS = 2.0, 3, 0.5, 0.4
#: A return is part of something if this many others lie in a ball that holds 0.1 by chance, in a
#: haze of this many returns per pulse and metre of height. It protects those within four radii.
CLUSTER_RETURNS, HAZE_DENSITY, PROTECTED_RADII = 4, 1e-4, 4.0
#: Or if three of its nearest lie on a line with it, to this share of the farthest one's distance.
LINE_NEIGHBOURS, LINE_TOLERANCE, LINE_METRES = 10, 0.015, 30.0
#: A cloud thins out over this many metres around its dense voxels.
CLOUD_FRINGE = 16.0
#: The side of the mask that finds the points of a few columns quickly. It repeats.
_MASK_COLUMNS = 1024
_CHUNK_POINTS = 1 << 16


def find_noise(points: Points, progress: Progress) -> Array:
    """The rows of the usable points of an airborne survey that are noise."""
    if points.raster_cell or not points.usable.any():
        return np.empty(0, np.int64)
    search = NoiseSearch(count_voxels(points, progress))
    rows = search.suspects(points)
    return rows[search.is_noise(points.xyz[rows], points.classification[rows])]


def count_voxels(points: Points, progress: Progress) -> Occupancy:
    def count(start: int, stop: int) -> Occupancy:
        return Occupancy.of(points.take(slice(start, stop)))

    return Occupancy.joined(parallel.run_chunks(count, len(points), progress, _CHUNK_POINTS))


class NoiseSearch:
    """`find_noise` for a survey in parts: gather each part's `suspects`, then ask `is_noise`."""

    def __init__(self, voxels: Occupancy) -> None:
        self._voxels, self._floating = voxels, floating_groups(voxels)
        self._grounded = voxels.is_dense.copy()
        for group in self._floating:
            self._grounded[group] = False
        self._floor = VOXEL * voxels.lowest(voxels.level, self._grounded, FLOOR_REACH)
        is_hard = (voxels.share >= FLOOR_SHARE) & (voxels.thickness <= FLOOR_THICKNESS)
        self._floor[voxels.highest(voxels.level, is_hard & self._grounded, 1) == -np.inf] = -np.inf

        clearance = self._clearance(self._grounded)
        self._wanted = VOXEL * voxels.level < self._floor
        seeds = (clearance >= FAR_ABOVE) | (voxels.is_dense & ~self._grounded)
        if seeds.any():
            above, far = np.flatnonzero((clearance >= 0) | seeds), np.flatnonzero(seeds)
            near = _within(voxels.centres(above)[:, :2], voxels.centres(far)[:, :2], HAZE_METRES)
            self._wanted[above[near]] = True
        self._columns = np.zeros((_MASK_COLUMNS, _MASK_COLUMNS), bool)
        columns = np.floor(voxels.centres(np.flatnonzero(self._wanted))[:, :2] / VOXEL)
        self._columns[tuple(columns.astype(np.int64).T % _MASK_COLUMNS)] = True

    @property
    def has_suspects(self) -> bool:
        return bool(self._wanted.any())

    def suspects(self, points: Points) -> Array:
        """The rows of some of the survey's points that may be noise, or are needed to tell."""
        rows = np.flatnonzero(in_marked_cells(points.xyz, self._columns, VOXEL) & points.usable)
        return rows[self._wanted[self._voxels.find(voxel_keys_of(points.xyz.take(rows, axis=0)))]]

    def is_noise(self, xyz: Array, classes: Array) -> Array:
        """A mask of all the suspects. What the producer calls ground or a structure is kept."""
        voxels = self._voxels
        voxel = voxels.find(voxel_keys_of(xyz))
        in_cloud, solid = self._clouds(xyz, voxel)
        clearance, floor = self._clearance(solid)[voxel], self._floor[voxel]
        rows = np.flatnonzero(~in_cloud & ((clearance >= 0) | (xyz[:, 2] < floor)))
        returns = voxels.highest(voxels.column_returns[voxels.column], solid, 1)[voxel[rows]]
        lone = np.zeros(len(xyz), bool)
        lone[rows] = _is_lone(xyz[rows], np.maximum(returns, 1) / VOXEL**2)

        noise = lone & (clearance >= FAR_ABOVE)
        near = np.flatnonzero(lone & ~noise & (clearance >= VOXEL))
        noise[near] = _within(xyz[near, :2], xyz[noise, :2], HAZE_METRES, HAZE_RETURNS)
        noise |= in_cloud | (lone & (xyz[:, 2] < floor - FAR_BELOW))
        return noise & (classes <= Asprs.HIGH_VEGETATION) & (classes != Asprs.GROUND)

    def _clearance(self, solid: Array) -> Array:
        """Metres of air between each voxel and the `solid` ones beside it; NaN if there is none."""
        top = self._voxels.highest(self._voxels.level, solid, 1)
        return np.where(np.isfinite(top), VOXEL * (self._voxels.level - top - 1), np.nan)

    def _clouds(self, xyz: Array, voxel: Array) -> tuple[Array, Array]:
        """A mask of the points in clouds, and one of the dense voxels that are no cloud."""
        voxels, solid = self._voxels, self._voxels.is_dense.copy()
        label = np.full(len(voxels), -1, np.int32)
        for number, group in enumerate(self._floating):
            label[group] = number
        for group, rows in zip(self._floating, rows_by_label(label[voxel], len(self._floating))):
            solid[group] = not is_cloud(xyz[rows], float(voxels.share[group].max()))
        cloud = voxels.centres(np.flatnonzero(voxels.is_dense & ~solid))
        return _within(xyz, cloud, CLOUD_FRINGE) & ~solid[voxel], solid


def _within(places: Array, targets: Array, metres: float, count: int = 1) -> Array:
    """A mask of the `places` that have `count` of the `targets` within `metres`."""
    if not len(places) or len(targets) < count:
        return np.zeros(len(places), bool)
    distance = search_tree(targets).query(places, [count], distance_upper_bound=metres)[0]
    return np.isfinite(distance[:, 0])


def _is_lone(xyz: Array, density: Array) -> Array:
    """A mask of the points that belong to no cluster or line. `density` is returns per m²."""
    count = min(LINE_NEIGHBOURS, len(xyz) - 1)
    if count < CLUSTER_RETURNS:
        return np.ones(len(xyz), bool)
    radius = np.cbrt(0.1 / (HAZE_DENSITY * density * 4 / 3 * np.pi))
    distance, near = search_tree(xyz).query(xyz, list(range(2, count + 2)))
    is_part = distance[:, CLUSTER_RETURNS - 1] <= radius
    others = np.flatnonzero(~is_part)
    for rows in np.array_split(others, len(others) // 4096 + 1):
        is_part[rows] = _is_on_line(xyz[near[rows]] - xyz[rows, None])
    if not is_part.any():
        return ~is_part
    return search_tree(xyz[is_part]).query(xyz)[0] > PROTECTED_RADII * radius


def _is_on_line(offsets: Array) -> Array:
    """From (n, k, 3) vectors to each point's neighbours: does a line join it with three?"""
    squares = np.einsum("nkj,nkj->nk", offsets, offsets)
    along = offsets @ offsets.transpose(0, 2, 1)
    # [n, a, b]: the squared distance of neighbour b from the line to neighbour a.
    aside = squares[:, None, :] - along**2 / np.maximum(squares[:, :, None], 1e-6)
    is_between = squares[:, None, :] <= squares[:, :, None]
    on_line = (aside <= LINE_TOLERANCE**2 * squares[:, :, None]) & is_between
    return ((on_line.sum(axis=2) >= 3) & (squares <= LINE_METRES**2)).any(axis=1)
