"""Segments: the connected parts of a scan that have no match in the other scan.

A street's objects hide one another and stand against the sky, so the other scan's pulses often
pass through only a part of each. Its segment shows the whole.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..change.members import Members
from ..change.point_evidence import PointEvidence
from ..codes import Surface
from ..spatial.cells import rows_near
from ..spatial.components import link, nearest_in_group, search_tree
from .gates import DECIDED, FOLIAGE_SLACK, LOWEST, Gates
from .scan import Scan

#: A segment is followed this many metres, in plan, from where it was seen through: a car's length.
FARTHEST = 4.0
#: Its points are this many of their spacings apart at most, within this span of metres.
STEP_SPACINGS, STEPS = 2.0, (0.3, 0.8)
#: Two points that were both seen through link over this many times that, as across a post's shadow.
SEEN_STEPS = 1.5
#: A segment is one object if this share of it is in conflict, and this many times as many points as
#: touch something that stayed. Otherwise an object leans on something that was merely hidden.
WHOLE_SHARE, WHOLE_OVER_CONTACT = 0.3, 2.0
#: Pulses that go through a felled crown to the sky leave no trace, but a standing one returns some.
#: So a crown is whole given this many seeds, if no more than this share touches what stayed.
CROWN_SEEDS, CROWN_CONTACT = 20, 0.15
#: The parts of an upright body are this many metres apart in plan at most.
PLUMB = 0.25


@dataclass(frozen=True)
class Segments:
    rows: Array  #: in the evidence, ascending
    label: Array  #: the segment of each row
    step: Array  #: metres, how far each row links
    contact: Array  #: for each segment, how many of its points touch something that stayed
    rims: Array  #: rows in no segment, since a return is near them, though not on their surface

    def label_of(self, rows: Array) -> Array:
        """The segment of each of `rows`, or -1."""
        at = np.searchsorted(self.rows, rows)
        return np.where(np.append(self.rows, -1)[at] == rows, np.append(self.label, -1)[at], -1)

    def stand_free(self, rows: Array) -> Array:
        """Whether each of `rows` is in a segment that touches nothing but the ground."""
        return np.append(self.contact == 0, False)[self.label_of(rows)]


def link_distances(scan: Scan, rows: Array) -> Array:
    """How many metres apart the points of one thing may be, at some points of the sample."""
    return np.clip(STEP_SPACINGS * np.maximum(*scan.spacing(rows)), *STEPS)


def linked(xyz: Array, distances: Array) -> Array:
    """The group of each point, the same in a block as in the whole street."""
    return link(xyz, np.maximum(distances, STEPS[0], dtype=np.float64), STEPS[0])


def find_segments(evidence: PointEvidence, around: Array, own: Scan, gates: Gates) -> Segments:
    """The segments near the rows `around`."""
    moved_earth = (evidence.surface == Surface.GROUND) & (evidence.conflict >= DECIDED)
    standing = (evidence.height > LOWEST) | (moved_earth & (evidence.nearest > gates.apart))
    near = rows_near(evidence.xyz, standing, around, np.full(len(around), FARTHEST))
    points, gates = evidence.take(near), gates.take(near)
    slack = np.where(points.surface == Surface.VEGETATION, FOLIAGE_SLACK, 1.0)
    has_stayed = points.nearest <= slack * gates.apart
    is_loose = ~has_stayed & ((points.support < DECIDED) | (points.nearest > gates.foliage))
    is_rim = ~is_loose & (points.nearest > gates.match) & (points.surface != Surface.VEGETATION)

    xyz, step = points.xyz[is_loose], slack[is_loose] * link_distances(own, near[is_loose])
    label = linked(xyz, np.where(points.conflict[is_loose] >= DECIDED, SEEN_STEPS * step, step))
    stayed = search_tree(points.xyz[has_stayed])
    away = stayed.query(xyz, distance_upper_bound=step.max(initial=0))[0]
    return Segments(near[is_loose], label, step, np.bincount(label, away <= step), near[is_rim])


def with_segments(evidence: PointEvidence, found: Members, segments: Segments) -> Members:
    """The seeds of the objects `found`, each with the rest of its segment.

    Of a segment that is not one object, they take what is in conflict beside them and what stands
    plumb over or under them. What is low is left to `with_feet`.
    """
    found = found.take(segments.label_of(found.rows) >= 0)
    found = replace(found, label=np.unique(found.label, return_inverse=True)[1])
    label = segments.label_of(found.rows)
    rest = np.isin(segments.label, label) & ~np.isin(segments.rows, found.rows)
    rows, segment = segments.rows[rest], segments.label[rest]
    points, xyz = evidence.take(rows), evidence.xyz[found.rows]

    away, member = nearest_in_group(points.xyz, segment, xyz, label)
    aside, _ = nearest_in_group(points.xyz[:, :2], segment, xyz[:, :2], label)
    joins = _is_one_object(evidence, found, segments)[segment]
    joins |= (points.conflict >= DECIDED) & (away <= 2 * segments.step[rest])
    joins |= (aside <= PLUMB) & (points.surface != Surface.VEGETATION)
    found = found.extended(member[joins], rows[joins])

    away, member = search_tree(evidence.xyz[found.rows]).query(
        evidence.xyz[segments.rims], distance_upper_bound=PLUMB
    )
    return found.extended(member[away <= PLUMB], segments.rims[away <= PLUMB])


def _is_one_object(evidence: PointEvidence, found: Members, segments: Segments) -> Array:
    size = np.bincount(segments.label)
    conflicts = np.bincount(segments.label, evidence.conflict[segments.rows] >= DECIDED)
    is_seen = (conflicts >= WHOLE_SHARE * size) & (
        conflicts >= WHOLE_OVER_CONTACT * segments.contact
    )
    leaves = np.bincount(segments.label_of(found.rows), found.is_foliage, len(size))
    return is_seen | ((leaves >= CROWN_SEEDS) & (segments.contact <= CROWN_CONTACT * size))
