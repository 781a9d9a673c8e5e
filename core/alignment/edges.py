"""Horizontal position from edges and crowns, for scenes whose planes are all level or parallel.

The two top surfaces are matched by Lucas and Kanade's method. The moving survey is gridded afresh
at every step, so the answer does not depend on where it lay at first.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..spatial.columns import Columns
from .coarse import smooth
from .patches import PATCH_CELLS, Patches
from .rigid import Rigid

#: Gentler slopes than this are no edge. They are left to the plane-to-plane fit.
LEAST_SLOPE = 0.15
#: Surfaces differ by this many metres in height, and their edges by this many cells sideways.
HEIGHT_SIGMA, EDGE_SIGMA = 0.05, 0.3
#: A cell is used if this share of its surroundings has points; the rim of a shadow is no edge.
LEAST_COVER = 0.7
FEWEST_CELLS = 100
#: The search stops at a step shorter than the first, and has failed if it ends on one longer than
#: the second, in cells.
CONVERGED, NOT_CONVERGED = 0.003, 0.015
MOST_STEPS = 8
#: The largest standard error, in cells, that improves on the coarse alignment.
LARGEST_ERROR = 0.12
#: Smoothing makes this many cells share their error.
CELLS_PER_ERROR = 9


def align_by_edges(patches: Patches, start: Rigid, centre: Array) -> Rigid | None:
    """`start`, shifted and turned in the horizontal; None if the edges do not fix that."""
    split = round(patches.cell / patches.target.cell)
    cell, size, corners = patches.cell / split, PATCH_CELLS * split, patches.corners * split
    theirs, their_slope = _surface(patches.target, corners, size)
    steep = np.flatnonzero(np.hypot(*their_slope) > LEAST_SLOPE)
    patch, i, j = np.unravel_index(steep, (len(corners), size, size))
    arms = (corners[patch] + np.column_stack([i, j]) + 0.5) * cell - centre[:2]
    theirs, their_slope = theirs[steep], their_slope[:, steep]
    transform, last = start, np.zeros(3)
    for _ in range(MOST_STEPS):
        ours, our_slope = _surface(
            Columns(transform.apply(patches.moving.xyz), cell), corners, size
        )
        step, error = _step(ours[steep] - theirs, our_slope[:, steep], their_slope, arms, cell)
        if error > LARGEST_ERROR * patches.cell:
            return None
        if step[:2] @ last[:2] < 0:  # it overshot
            step /= 2
        last = step
        transform = Rigid.about(centre, np.r_[step[:2], 0], np.r_[0, 0, step[2]]).after(transform)
        moved = (np.hypot(*step[:2]) + abs(step[2]) * np.abs(arms).mean()) / patches.cell
        if moved < CONVERGED:
            break
    departure = np.linalg.norm(transform.shift_at(centre) - start.shift_at(centre))
    return transform if moved < NOT_CONVERGED and departure < 1.5 * patches.cell else None


def _surface(columns: Columns, corners: Array, size: int) -> tuple[Array, Array]:
    """The smoothed top surface and its slope along x and y, flattened; NaN where unknown."""
    height, cover = smooth(columns.heights(corners, size, columns.cell)[1], 1)
    height[cover < LEAST_COVER] = np.nan
    return height.ravel(), np.reshape(np.gradient(height, columns.cell, axis=(1, 2)), (2, -1))


def _step(gap: Array, ours: Array, theirs: Array, arms: Array, cell: float) -> tuple[Array, float]:
    """Shift and turn, and the shift's standard error. Only slope that both surveys show counts."""
    known = np.isfinite(gap + ours.sum(axis=0))
    if known.sum() < FEWEST_CELLS:
        return np.zeros(3), np.inf
    gap, ours, theirs, (x, y) = gap[known], ours[:, known], theirs[:, known], arms[known].T
    ours, theirs = (np.vstack([slope, x * slope[1] - y * slope[0]]) for slope in (ours, theirs))
    both = (ours + theirs) / 2
    variance = HEIGHT_SIGMA**2 + (EDGE_SIGMA * cell) ** 2 * (both[0] ** 2 + both[1] ** 2)
    weight = 1 / (variance + gap**2 / 4) ** 2 * variance
    shared = (ours * weight) @ theirs.T
    shared = (shared + shared.T) / 2
    if np.linalg.eigvalsh(shared)[0] <= 0:
        return np.zeros(3), np.inf
    contributions = np.linalg.solve(shared, both * weight * gap)
    return contributions.sum(axis=1), float(
        np.sqrt(CELLS_PER_ERROR * (contributions[:2] ** 2).sum())
    )
