"""The decision as published: a threshold on each point's conflict."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..codes import Surface
from ..progress import Progress
from ..spatial.components import link, link_distance, search_tree
from .grouping import Members
from .point_evidence import PointEvidence
from .verdicts import Verdicts

#: Fewer flagged points than this make no feature in the object layer. They stay flagged.
OBJECT_POINTS = 10


def with_neighbours(xyz: Array, flagged: Array, spacing: float) -> Array:
    """`flagged` without its lone detections (Hebel 2013, section 4).

    The paper wants a second one in the same scan line. Files seldom keep their scan lines, so we
    want one among the neighbouring pulses.
    """
    return conflict_with_neighbours(xyz, flagged.astype(np.float32), spacing) > 0


def conflict_with_neighbours(xyz: Array, conflict: Array, spacing: float) -> Array:
    """The highest threshold at which each point and one of its neighbours are both flagged."""
    rows, shared = np.flatnonzero(conflict > 0), np.zeros_like(conflict)
    if len(rows):
        reach = link_distance(spacing)
        _, found = search_tree(xyz[rows]).query(xyz[rows], list(range(2, 10)), 0, 2, reach)
        shared[rows] = np.minimum(conflict[rows], np.append(conflict[rows], 0)[found].max(axis=1))
    return shared


def flag_points(
    evidence: PointEvidence, flagged: Array, spacing: float, change: str, progress: Progress
) -> Verdicts:
    """Flag exactly the points in the mask `flagged`, and outline their larger groups."""
    found = group_flagged(evidence, flagged, spacing)
    return Verdicts.of(evidence, found, change, progress, flagged)


def group_flagged(evidence: PointEvidence, flagged: Array, spacing: float) -> Members:
    rows = np.flatnonzero(flagged)
    label = link(evidence.xyz[rows], link_distance(spacing))
    large = np.bincount(label)[label] >= OBJECT_POINTS
    rows, label = rows[large], np.unique(label[large], return_inverse=True)[1]
    certainty = np.bincount(label, evidence.conflict[rows]) / np.bincount(label)
    ground = evidence.xyz[rows, 2] - evidence.height[rows]
    is_foliage = evidence.surface[rows] == Surface.VEGETATION
    return Members(rows, label, ground, np.full(len(rows), spacing), certainty[label], is_foliage)
