"""Conflicts of type A (Hebel 2013, eq. 3.7): new points in space that was empty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..change.crowns import CrownSample
from ..change.members import Members
from ..change.point_evidence import PointEvidence
from ..codes import Asprs
from ..evidence.beams import Beams
from ..evidence.dempster import weigh
from ..evidence.thinning import thinned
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
from .decision import Candidates, Rules, Weighed, find_members
from .results import Decided, Update
from .tracker import ObjectTracker
from .windows import CONTEXT_SECONDS, Window


@dataclass(frozen=True)
class Surroundings:
    """The reference's points whose rays pass near a window, and those rays."""

    returns: Returns
    beams: Beams


@dataclass(frozen=True)
class _Pending:
    """A window that is undecided, or was decided so lately that it borders on one that is."""

    number: int
    end: float
    rows: Array
    survey: Survey
    weighed: Weighed[PointEvidence]


class Appeared:
    """Weighs each window on arrival, and decides it once the scan has gone a little farther."""

    def __init__(self, reference: Reference, tracker: ObjectTracker) -> None:
        self._reference, self.tracker = reference, tracker
        self._behind: list[_Pending] = []
        self._undecided: list[_Pending] = []
        self._count = 0
        #: The transparency so far to the reference's pulses, and to the new ones.
        self.crowns = CrownSample(), CrownSample()
        self._place_size = reference.about.block_size

    def surroundings(self, beams: Beams, rules: Rules) -> Surroundings:
        """The reference's rays that may pass near the returns of `beams`."""
        blocks = stored.blocks_aiming_at(self._reference, beams, rules.reach)
        returns = self._reference.returns(blocks)
        earlier = stored.beams_of(returns, blocks, self._reference)
        return Surroundings(returns, thinned(earlier, rules.scales.other))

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
        candidates = Candidates.of(evidence, around.beams, rules)
        self._sample_crowns(points, evidence, around, rules)
        weighed = Weighed(evidence, candidates, np.zeros(len(points), np.uint32))
        pending = _Pending(self._count, window.end, window.rows, beams.survey, weighed)
        self._undecided.append(pending)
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
        is_near = Buffer(points.xyz, 2 * rules.margin).contains(ground)
        ground = ground[is_near & ~buffer.contains(ground)]
        is_classified = near.classification.max() > Asprs.UNCLASSIFIED
        classes = np.full(len(ground), Asprs.GROUND * is_classified, np.uint8)
        wider = Points.concatenate([near, Points.from_xyz(ground, classification=classes)])
        terrain = find_terrain(wider, spacing, Progress())
        return analyse(near, Progress(), spacing=spacing, terrain=terrain).take(slice(len(points)))

    def _sample_crowns(
        self, points: Points, evidence: PointEvidence, around: Surroundings, rules: Rules
    ) -> None:
        old, (to_old, to_new) = around.returns, self.crowns
        if not to_old.is_full:
            new = evidence.xyz, evidence.surface, evidence.height
            to_old.add(*new, rules.scales.own, around.beams.survey.points)
        if not to_new.is_full:
            to_new.add(old.xyz, old.surface, old.height, rules.scales.other, points)

    def _group(self, due: list[_Pending], rules: Rules) -> Decided:
        """Find the objects of the `due` windows, among all that is known around them."""
        buffer = Buffer(np.concatenate([held.weighed.evidence.xyz for held in due]), rules.margin)
        ahead = [np.flatnonzero(buffer.contains(h.weighed.evidence.xyz)) for h in self._undecided]
        parts = [held.weighed for held in due]
        parts += [held.weighed.take(rows) for held, rows in zip(self._undecided, ahead)]
        parts += self._decided_near(buffer)

        whole = Weighed.joined(parts)
        evidence, candidates = whole.evidence, whole.candidates
        found, is_seed = find_members(evidence, candidates, buffer, rules)

        known, ends = whole.object_id[found.rows], np.cumsum([len(part) for part in parts])
        part = np.searchsorted(ends, found.rows, "right")
        waits = np.full(len(parts), -1)
        waits[len(due) : len(due) + len(ahead)] = [held.number for held in self._undecided]
        found = self.tracker.identify(found, is_seed, known, part < len(due), waits[part])

        ids = np.zeros(len(evidence), np.uint32)
        ids[found.rows] = found.label
        shares = np.split(ids, ends)
        for held, share in zip(due, shares):
            held.weighed.object_id[:] = share
        for held, rows, share in zip(self._undecided, ahead, shares[len(due) :]):
            held.weighed.object_id[rows] = share
        self._store_members(evidence, candidates, found.take(part < len(due)))
        own = slice(ends[len(due) - 1])
        return Decided.of(np.concatenate([held.rows for held in due]), evidence.take(own), ids[own])

    def _decided_near(self, buffer: Buffer) -> list[Weighed[PointEvidence]]:
        """The last windows' points that are in no object, and the objects' from any strip."""
        parts = []
        for weighed in (held.weighed for held in self._behind):
            wanted = buffer.contains(weighed.evidence.xyz) & (weighed.object_id == 0)
            parts.append(weighed.take(np.flatnonzero(wanted)))
        if stored_tables := self.tracker.read(*buffer.cells(self._place_size)):
            evidence, members, surround = stored_tables
            candidates = Candidates(np.arange(len(evidence)), surround)
            earlier = Weighed(evidence, candidates, members.label)
            parts.append(earlier.take(np.flatnonzero(buffer.contains(evidence.xyz))))
        return parts

    def _store_members(
        self, evidence: PointEvidence, candidates: Candidates, members: Members
    ) -> None:
        for place, chosen in rows_by_key(cell_keys(evidence.xyz[members.rows], self._place_size)):
            own = members.take(chosen)
            self.tracker.add(place, evidence.take(own.rows), own, candidates.at(own.rows))
