"""Pieces: the connected parts of a scan that the other scan does not vouch for.

A street's objects hide one another and stand against the sky, so the other scan's pulses often
pass through only a part of each. Its piece shows the whole.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..cells import rows_near
from ..change.findings import Findings
from ..change.grouping import Members
from ..change.linking import link, search_tree
from ..change.seeds import Seeds
from ..codes import Surface
from .gates import DECIDED, LOWEST, Gates
from .scan import Scan

#: A piece is followed this many metres, in plan, from where it was seen through: a car's length.
FARTHEST = 4.0
#: Its points are this many of their spacings apart at most, within this span of metres.
STEP_SPACINGS, STEPS = 2.0, (0.3, 0.8)
#: Foliage is sampled this many times more raggedly, by both scans.
FOLIAGE_SLACK = 2.0
#: A piece is one object if this share of it is in conflict, and this many times as many points as
#: touch something that stayed. Otherwise an object leans on something that was merely hidden.
WHOLE_SHARE, WHOLE_OVER_CONTACT = 0.1, 2.0


@dataclass(frozen=True)
class Pieces:
    rows: Array  #: in the findings, ascending
    label: Array  #: the piece of each row
    step: Array  #: metres, how far each row links
    contact: Array  #: for each piece, how many of its points touch something that stayed

    def label_of(self, rows: Array) -> Array:
        """The piece of each of `rows`, or -1."""
        at = np.searchsorted(self.rows, rows)
        return np.where(np.append(self.rows, -1)[at] == rows, np.append(self.label, -1)[at], -1)

    def stand_free(self, rows: Array) -> Array:
        """Whether each of `rows` is in a piece that touches nothing but the ground."""
        return np.append(self.contact == 0, False)[self.label_of(rows)]


def find_pieces(findings: Findings, around: Array, own: Scan, gates: Gates) -> Pieces:
    """The pieces near the rows `around`."""
    moved_earth = (findings.surface == Surface.GROUND) & (findings.conflict >= DECIDED)
    moved_earth &= findings.nearest > gates.apart
    standing = (findings.height > LOWEST) | moved_earth
    near = rows_near(findings.xyz, standing, around, np.full(len(around), FARTHEST))
    slack = np.where(findings.surface[near] == Surface.VEGETATION, FOLIAGE_SLACK, 1.0)
    has_stayed = findings.nearest[near] <= slack * gates.apart
    is_loose = ~has_stayed & (findings.support[near] < DECIDED)
    rows, stayed = near[is_loose], near[has_stayed]

    xyz = findings.xyz[rows]
    step = slack[is_loose] * np.clip(STEP_SPACINGS * np.maximum(*own.spacing(rows)), *STEPS)
    label = link(xyz, step)
    away = search_tree(findings.xyz[stayed]).query(xyz, distance_upper_bound=step.max(initial=0))[0]
    return Pieces(rows, label, step, np.bincount(label, away <= step))


def completed(findings: Findings, found: Members, seeds: Seeds, pieces: Pieces) -> Members:
    """The objects `found`, each with the rest of its pieces. What is low is left to `with_feet`."""
    found = found.take((pieces.label_of(found.rows) >= 0) & np.isin(found.rows, seeds.rows))
    label = pieces.label_of(found.rows)
    in_conflict = findings.conflict[pieces.rows] >= DECIDED
    conflicts = np.bincount(pieces.label, in_conflict)
    is_whole = conflicts >= WHOLE_SHARE * np.bincount(pieces.label)
    is_whole &= conflicts >= WHOLE_OVER_CONTACT * pieces.contact

    rest = np.isin(pieces.label, label) & ~np.isin(pieces.rows, found.rows)
    rows, own = pieces.rows[rest], pieces.label[rest]
    # A fourth coordinate keeps each point to the members of its own piece.
    tree = search_tree(np.column_stack([findings.xyz[found.rows], 1e3 * label]))
    away, member = tree.query(np.column_stack([findings.xyz[rows], 1e3 * own]))
    joins = is_whole[own] | (in_conflict[rest] & (away <= 2 * pieces.step[rest]))
    return Members.concatenate([found, replace(found.take(member[joins]), rows=rows[joins])])
