"""Objects at full resolution, with the feet that the paper loses to the ground (its fig. 14b)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..change.members import Members
from ..change.point_evidence import PointEvidence
from ..spatial.cells import rows_near
from ..spatial.components import search_tree
from .gates import LOWEST
from .scan import VOXEL, Scan

#: A foot carries a part of its object that is lower than this many metres: a knee or a sill.
KNEE = 0.8
#: It lies under that part to within this many metres, or this share of a spacing.
PLUMB, PLUMB_SPACINGS = 0.05, 0.75
#: The ground beside a foot is this many points, within this many metres.
GROUND_POINTS, GROUND_METRES = 12, 0.6
#: A foot stands this many times the ground's scatter above it, and at least this many metres.
RISE_SIGMAS, LEAST_RISE = 2.5, 0.02
#: Feet are sought up to this many metres: a voxel above the height where the objects begin.
HIGHEST_FOOT = LOWEST + VOXEL
#: The sigma of normal noise, in median absolute deviations.
MAD_SIGMAS = 1.48


def at_full_resolution(found: Members, scan: Scan) -> Members:
    """`found`, which holds points of the sample, with all the points that they stand for."""
    position = np.full(len(scan.sample) + 1, -1, np.int32)  # the last is for unusable points
    position[found.rows] = np.arange(len(found.rows))
    position = position[scan.voxel]
    rows = np.flatnonzero(position >= 0)
    return replace(found.take(position[rows]), rows=rows)


def with_feet(evidence: PointEvidence, found: Members, scan: Scan) -> Members:
    """`found`, and the low points under its objects that rise above the ground beside them."""
    at_knee = np.flatnonzero(evidence.height[found.rows] < KNEE)
    knees = found.take(at_knee)
    low = evidence.usable & (evidence.height < HIGHEST_FOOT)
    low[found.rows] = False
    rows = rows_near(evidence.xyz, low, knees.rows, np.full(len(knees.rows), GROUND_METRES))
    if not len(rows):
        return found
    xyz = evidence.xyz[rows]
    away, knee = search_tree(evidence.xyz[knees.rows, :2]).query(xyz[:, :2])
    spacing = np.minimum(*scan.spacing(scan.voxel[knees.rows[knee]]))
    under = away <= np.maximum(PLUMB, PLUMB_SPACINGS * spacing)
    is_foot = np.flatnonzero(under)[_rises(xyz[under], xyz[~under])]
    return found.extended(at_knee[knee[is_foot]], rows[is_foot])


def _rises(xyz: Array, ground: Array) -> Array:
    if len(ground) < GROUND_POINTS:
        return np.zeros(len(xyz), bool)
    heights = ground[search_tree(ground[:, :2]).query(xyz[:, :2], GROUND_POINTS)[1], 2]
    level = np.median(heights, axis=1)
    scatter = MAD_SIGMAS * np.median(np.abs(heights - level[:, None]), axis=1)
    return xyz[:, 2] - level > np.maximum(RISE_SIGMAS * scatter, LEAST_RISE)
