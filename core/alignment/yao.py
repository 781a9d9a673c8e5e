"""Yao's co-registration (section 2.2): point-to-point ICP on roofs alone."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..progress import Progress
from ..spatial.columns import Columns
from ..spatial.keys import cell_keys
from .facets import FACET_POINTS, FEWEST_POINTS, THICKEST
from .patches import PATCH_CELLS, Patches
from .rigid import Rigid

#: Only the highest point of each cell is kept. Smaller cells (metres) would let facades through.
SMALLEST_CELL = 0.3
#: Pairs further apart than this many times the median are a changed or hidden roof.
OUTLIER_FACTOR = 2.5
#: No pair is further apart than this, in cells.
FARTHEST_CELLS = 2.0
#: ICP stops when a step moves the roofs by less than this, in metres.
CONVERGED = 5e-4
MOST_STEPS = 60
FEWEST_PAIRS = 50


def select_roofs(columns: Columns, density: float, patch_side: float) -> Array:
    """The points left once facades, ground and clutter are removed."""
    cell = max(1 / np.sqrt(density), SMALLEST_CELL)
    tops = _highest_in_cells(columns.xyz, cell)
    patch = cell_keys(tops, patch_side)
    order = np.lexsort((tops[:, 2], patch))
    squares = np.split(tops[order], np.flatnonzero(np.diff(patch[order])) + 1)
    raised = np.concatenate([xyz[ground_count(xyz[:, 2]) :] for xyz in squares])
    radius = 1.25 * cell * np.sqrt(FACET_POINTS / np.pi)
    planes = Columns(raised, 2 * cell).local_planes(raised, radius)
    return raised[(planes.count >= FEWEST_POINTS) & (planes.spread[:, 0] < THICKEST)]


def ground_count(heights: Array) -> int:
    """Skewness balancing: how many of the rising `heights` remain once the skew is gone."""
    if not len(heights):
        return 0
    z = heights.astype(float) - heights[0]
    mean, square, cube = (np.cumsum(z**k) / np.arange(1, len(z) + 1) for k in (1, 2, 3))
    return int(np.flatnonzero(cube - 3 * mean * square + 2 * mean**3 <= 0)[-1]) + 1


def roof_icp(patches: Patches, start: Rigid, progress: Progress) -> Rigid | None:
    """The transform that ICP reaches from `start`, or None if too few roofs are shared."""
    from scipy.spatial import cKDTree  # slow to import, and no other method needs it

    data, model = (
        select_roofs(columns, patches.density, PATCH_CELLS * patches.cell).astype(float)
        for columns in (patches.moving, patches.target)
    )
    if min(len(data), len(model)) < FEWEST_PAIRS:
        return None
    tree, transform = cKDTree(model), start
    for _ in range(MOST_STEPS):
        progress.check()
        moved = transform.apply(data)
        distance, closest = tree.query(moved, distance_upper_bound=FARTHEST_CELLS * patches.cell)
        paired = np.isfinite(distance)
        if paired.sum() < FEWEST_PAIRS:
            return None
        paired &= distance <= OUTLIER_FACTOR * np.median(distance[paired])
        step = best_rigid(moved[paired], model[closest[paired]])
        transform = step.after(transform)
        if np.abs(step.shift_at(moved[paired])).max() < CONVERGED:
            break
    return transform


def best_rigid(data: Array, model: Array) -> Rigid:
    """Equations 1 and 2: the least-squares motion of `data` onto `model`, never a reflection."""
    data_centre, model_centre = data.mean(axis=0), model.mean(axis=0)
    u, _, vt = np.linalg.svd((data - data_centre).T @ (model - model_centre))
    rotation = vt.T @ np.diag([1, 1, np.sign(np.linalg.det(vt.T @ u.T))]) @ u.T
    return Rigid(rotation, model_centre - rotation @ data_centre)


def _highest_in_cells(xyz: Array, cell: float) -> Array:
    order = np.argsort(-xyz[:, 2])
    return xyz[order[np.unique(cell_keys(xyz[order], cell), return_index=True)[1]]]
