"""The decision as published: a threshold on each point's conflict."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, group_means
from ..codes import Surface
from ..spatial.components import link, link_distance, search_tree
from .members import Members
from .point_evidence import PointEvidence

#: Fewer flagged points than this make no feature in the object layer. They stay flagged.
OBJECT_POINTS = 10
#: The pulses that adjoin one in a regular scan.
NEIGHBOURS = 8


def conflict_with_neighbours(xyz: Array, conflict: Array, spacing: float) -> Array:
    """The highest threshold at which each point and one of its neighbours are both flagged.

    This drops lone detections (Hebel 2013, section 4). The paper wants a second one in the same
    scan line, but files seldom keep their scan lines.
    """
    rows, shared = np.flatnonzero(conflict > 0), np.zeros_like(conflict)
    if len(rows):
        ranks, reach = list(range(2, NEIGHBOURS + 2)), link_distance(spacing)
        _, found = search_tree(xyz[rows]).query(xyz[rows], ranks, distance_upper_bound=reach)
        shared[rows] = np.minimum(conflict[rows], np.append(conflict[rows], 0)[found].max(axis=1))
    return shared


def group_flagged(evidence: PointEvidence, flagged: Array, spacing: float) -> Members:
    """The larger clusters of the points in the mask `flagged`."""
    rows = np.flatnonzero(flagged)
    label = link(evidence.xyz[rows], link_distance(spacing))
    large = np.bincount(label)[label] >= OBJECT_POINTS
    rows, label = rows[large], np.unique(label[large], return_inverse=True)[1]
    certainty = group_means(label, evidence.conflict[rows])
    ground = evidence.xyz[rows, 2] - evidence.height[rows]
    is_foliage = evidence.surface[rows] == Surface.VEGETATION
    return Members(rows, label, ground, np.full(len(rows), spacing), certainty[label], is_foliage)
