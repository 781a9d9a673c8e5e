"""Tie planes and patches: the same piece of surface as two overlapping strips saw it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..points import PerPoint
from ..spatial.columns import Columns
from .coarse import WEAK_CORRELATION, correlate, correlation, find_peak
from .facets import find_facets, match_with_rows
from .patches import PATCH_CELLS, Patches
from .rigid import Rigid

#: The error of a tie by relief, in cells.
RELIEF_SIGMA = 0.4
#: A facet whose slope is within this many standard errors of level, or below this, is taken as
#: level, so that the noise in its normal does not pass for horizontal information.
LEVEL_SIGMAS, LEVEL_SLOPE = 5.0, 0.04


@dataclass(frozen=True)
class Ties(PerPoint):
    strips: Array  #: (n, 2), the strip that `gap` is measured to, and the one it is measured from
    xyz: Array  #: (n, 3)
    normal: Array  #: (n, 3)
    gap: Array  #: metres along the normal
    variance: Array  #: m²
    lever: Array  #: (n, 3), metres that the gap grows per radian of boresight about each axis
    steep: Array  #: bool

    def __len__(self) -> int:
        return len(self.gap)


@dataclass(frozen=True)
class StripPoints:
    """The points sampled from one of the two strips of an overlap."""

    strip: int
    columns: Columns
    levers: Array  #: (n, 3, 3) for the rows of `columns.xyz`; zero without attitude


def ties_by_planes(patches: Patches, ours: StripPoints, theirs: StripPoints, gate: float) -> Ties:
    """Facets of one strip, paired with the other's planes by position, normal and flatness."""
    facets = find_facets(theirs.columns, patches.density)
    matches, rows, query = match_with_rows(facets, ours.columns, Rigid(), gate)
    our_lever = _means(ours.levers[rows], query, len(facets))[matches.facet]
    facets = facets.take(matches.facet)
    rows, query = theirs.columns.near(facets.centre, facets.normal, facets.radius, gate / 2)
    lever = our_lever - _means(theirs.levers[rows], query, len(facets))
    slope = np.hypot(*facets.normal[:, :2].T)
    level = slope < np.maximum(LEVEL_SIGMAS * facets.normal_error, LEVEL_SLOPE)
    normal = np.where(level[:, None], [0.0, 0, 1], matches.normal)
    return Ties(
        np.tile([ours.strip, theirs.strip], (len(facets), 1)),
        facets.centre,
        normal,
        matches.gaps(Rigid()),
        matches.variance,
        np.einsum("ni,nij->nj", normal, lever),
        facets.steep,
    )


def ties_by_relief(patches: Patches, ours: StripPoints, theirs: StripPoints) -> Ties:
    """For each patch, the gap in height, and in x and y where the reliefs match at one shift."""
    cell, reach, size = patches.cell, patches.reach, PATCH_CELLS
    low, high = theirs.columns.heights(patches.corners, size, cell)
    our_low, our_high = ours.columns.heights(patches.corners - reach, size + 2 * reach, cell)
    found = []
    for k, sums in enumerate(correlate(high, our_high)):
        score = correlation(sums)
        peak, distinct = find_peak(score)
        placed = distinct and score.max() > WEAK_CORRELATION
        i, j = np.round(peak).astype(int) if placed else (reach, reach)
        rise = our_low[k, i : i + size, j : j + size] - low[k]
        if np.isfinite(rise).sum() < size**2 / 8:
            continue
        gaps = np.r_[(peak - reach) * cell, np.nanmedian(rise)]
        middle = (patches.corners[k] + size / 2) * cell
        lever = _lever_at(ours, middle + gaps[:2] * placed, cell) - _lever_at(theirs, middle, cell)
        found += [np.r_[middle, 0, a, gaps[a], lever[a]] for a in range(0 if placed else 2, 3)]
    table = np.reshape(found, (-1, 8))
    axis = table[:, 3].astype(int)
    return Ties(
        np.tile([ours.strip, theirs.strip], (len(table), 1)),
        table[:, :3],
        np.eye(3)[axis],
        table[:, 4],
        np.full(len(table), (RELIEF_SIGMA * cell) ** 2),
        table[:, 5:],
        axis < 2,
    )


def _lever_at(side: StripPoints, middle: Array, cell: float) -> Array:
    inside = (np.abs(side.columns.xyz[:, :2] - middle) <= PATCH_CELLS * cell / 2 + cell).all(axis=1)
    return side.levers[inside].sum(axis=0) / max(inside.sum(), 1)


def _means(levers: Array, group: Array, groups: int) -> Array:
    sums = [np.bincount(group, column, groups) for column in levers.reshape(-1, 9).T]
    counts = np.maximum(np.bincount(group, minlength=groups), 1)
    return (np.array(sums) / counts).T.reshape(-1, 3, 3)
