"""Conflicts of type A (Hebel 2013, eq. 3.7): new points in space that was empty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..change.grouping import Members
from ..change.point_evidence import PointEvidence
from ..codes import Asprs
from ..evidence.beams import Beams
from ..evidence.dempster import weigh
from ..io.reference.format import Returns
from ..io.reference.reader import Reference
from ..io.spill import rows_by_key
from ..points import Points
from ..progress import Progress
from ..spatial.keys import cell_keys
from ..surfaces.analyse import Surfaces, analyse
from ..surfaces.terrain import LEAST_CELL, find_terrain
from ..survey import Rays, Survey
from . import stored
from .buffer import Buffer
from .decision import Candidates, Rules, find_members
from .results import Decided, Update
from .tracker import ObjectTracker
from .windows import CONTEXT_SECONDS, Window


@dataclass(frozen=True)
class Surroundings:
    """The reference's points whose rays pass near a window, and those rays."""

    returns: Returns
    beams: Beams


@dataclass(frozen=True)
class _Examined:
    """New points, and what the reference's rays say of them."""

    evidence: PointEvidence
    candidates: Candidates
    object_id: Array  #: final once the points are decided, and a first guess until then

    def take(self, rows: Array) -> _Examined:
        return _Examined(
            self.evidence.take(rows), self.candidates.among(rows), self.object_id[rows]
        )


@dataclass(frozen=True)
class _PendingWindow:
    """A window that is undecided, or was decided so lately that it borders on one that is."""

    number: int
    end: float
    rows: Array
    survey: Survey
    examined: _Examined


class Appeared:
    """Judges each window on arrival, and decides it once the scan has gone a little farther."""

    def __init__(self, reference: Reference, tracker: ObjectTracker) -> None:
        self._reference, self.tracker = reference, tracker
        self._behind: list[_PendingWindow] = []
        self._undecided: list[_PendingWindow] = []
        self._count = 0
        self._place_size = reference.about.block_size

    def surroundings(self, beams: Beams, rules: Rules) -> Surroundings:
        """What the reference has to say about the ends of `beams`."""
        blocks = stored.blocks_aiming_at(self._reference, beams, rules.reach)
        returns = self._reference.returns(blocks)
        return Surroundings(returns, stored.beams_of(returns, blocks, self._reference))

    def examine(
        self,
        window: Window,
        beams: Beams,
        around: Surroundings,
        surfaces: Callable[[], Surfaces],
        rules: Rules,
    ) -> None:
        """Weigh the reference's rays at the ends of `beams`, which are those of `window`.

        `surfaces` gives the result of `classify`, which may run meanwhile.
        """
        points = beams.survey.points
        masses = weigh(points.xyz, around.beams, rules.model, Progress(), among=points.usable)
        evidence = PointEvidence.of(points, surfaces(), masses)
        candidates = Candidates.of(evidence, points.classification, around.beams, rules)
        examined = _Examined(evidence, candidates, np.zeros(len(points), np.uint32))
        self._undecided.append(
            _PendingWindow(self._count, window.end, window.rows, beams.survey, examined)
        )
        self._count += 1

    def decide(self, horizon: float, rules: Rules) -> Update:
        """The verdicts on the windows that ended well before `horizon`."""
        waited = [held.end + CONTEXT_SECONDS <= horizon for held in self._undecided]
        count = [*waited, False].index(False)
        due, self._undecided = self._undecided[:count], self._undecided[count:]
        if not due:
            return Update()
        decided = self._group(due, rules)
        self._behind = [
            held for held in self._behind + due if abs(due[-1].end - held.end) < CONTEXT_SECONDS
        ]
        objects, withdrawn = self.tracker.finished([held.number for held in self._undecided])
        rays = Rays.concatenate([held.survey.rays for held in due])
        return Update(self.tracker.flagged(decided), rays, objects=objects, withdrawn=withdrawn)

    def classify(self, points: Points, around: Surroundings, rules: Rules) -> Surfaces:
        """What `points` lie on, seen with the earlier windows' points beside them.

        A window may be narrower than a roof, so the reference's ground is laid around it.
        """
        buffer, spacing = Buffer(points.xyz, rules.margin), rules.scales.own
        earlier = (held.survey.points for held in self._behind + self._undecided)
        near = Points.concatenate([points, *(p.take(buffer.contains(p.xyz)) for p in earlier)])

        step = max(int((LEAST_CELL / self._reference.about.spacing) ** 2 / 2), 1)
        ground = around.returns.xyz[::step].copy()
        ground[:, 2] -= around.returns.height[::step]
        ground = ground[
            Buffer(points.xyz, 2 * rules.margin).contains(ground) & ~buffer.contains(ground)
        ]
        is_classified = near.classification.max() > Asprs.UNCLASSIFIED
        classes = np.full(len(ground), Asprs.GROUND * is_classified, np.uint8)
        wider = Points.concatenate([near, Points.from_xyz(ground, classification=classes)])
        terrain = find_terrain(wider, spacing, Progress())
        return analyse(near, Progress(), spacing=spacing, terrain=terrain).take(slice(len(points)))

    def _group(self, due: list[_PendingWindow], rules: Rules) -> Decided:
        """Find the objects of the `due` windows, among all that is known around them."""
        buffer = Buffer(np.concatenate([held.examined.evidence.xyz for held in due]), rules.margin)
        ahead = [np.flatnonzero(buffer.contains(h.examined.evidence.xyz)) for h in self._undecided]
        parts = [held.examined for held in due]
        parts += [held.examined.take(rows) for held, rows in zip(self._undecided, ahead)]
        parts += self._decided_near(buffer)

        lengths = [len(part.evidence) for part in parts]
        evidence = PointEvidence.concatenate([part.evidence for part in parts])
        candidates = Candidates.joined([part.candidates for part in parts], lengths)
        found, is_seed = find_members(evidence, candidates, buffer, rules)

        known = np.concatenate([part.object_id for part in parts])[found.rows]
        ends = np.cumsum(lengths)
        part = np.searchsorted(ends, found.rows, "right")
        waits = np.full(len(parts), -1)
        waits[len(due) : len(due) + len(ahead)] = [held.number for held in self._undecided]
        found = self.tracker.identify(found, is_seed, known, part < len(due), waits[part])

        ids = np.zeros(len(evidence), np.uint32)
        ids[found.rows] = found.label
        shares = np.split(ids, ends)
        for held, share in zip(due, shares):
            held.examined.object_id[:] = share
        for held, rows, share in zip(self._undecided, ahead, shares[len(due) :]):
            held.examined.object_id[rows] = share
        self._store_members(evidence, candidates, found.take(part < len(due)))
        own = slice(ends[len(due) - 1])
        return Decided.of(np.concatenate([held.rows for held in due]), evidence.take(own), ids[own])

    def _decided_near(self, buffer: Buffer) -> list[_Examined]:
        """The last windows' points that are in no object, and the objects' from any strip."""
        parts = []
        for examined in (held.examined for held in self._behind):
            wanted = buffer.contains(examined.evidence.xyz) & (examined.object_id == 0)
            parts.append(examined.take(np.flatnonzero(wanted)))
        if stored_tables := self.tracker.read(*buffer.cells(self._place_size)):
            evidence, members, surround = stored_tables
            earlier = _Examined(
                evidence, Candidates(np.arange(len(evidence)), surround), members.label
            )
            parts.append(earlier.take(np.flatnonzero(buffer.contains(evidence.xyz))))
        return parts

    def _store_members(
        self, evidence: PointEvidence, candidates: Candidates, members: Members
    ) -> None:
        for place, chosen in rows_by_key(cell_keys(evidence.xyz[members.rows], self._place_size)):
            own = members.take(chosen)
            self.tracker.add(place, evidence.take(own.rows), own, candidates.at(own.rows))
