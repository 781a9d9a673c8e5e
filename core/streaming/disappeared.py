"""Conflicts of type B (Hebel 2013, eq. 3.9 and 3.10): old points that new rays pass through."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..change.point_evidence import PointEvidence
from ..evidence.beams import Beams
from ..evidence.dempster import Evidence, weigh
from ..evidence.thinning import thinned
from ..io.reference.reader import Blocks, Reference
from ..io.spill import SpillFile
from ..progress import Progress
from . import stored
from .buffer import Buffer
from .decision import Candidates, Rules, Weighed, find_members
from .results import Decided, Update
from .tracker import ObjectTracker
from .windows import CONTEXT_SECONDS, Window


class Disappeared:
    """Accumulates evidence for the blocks under the scan, and spills it once the scan has left."""

    def __init__(self, reference: Reference, tracker: ObjectTracker, folder: Path | None) -> None:
        self._reference, self.tracker, self._closed = reference, tracker, SpillFile(folder)
        self._open: dict[int, Weighed[Evidence]] = {}
        self._last_reached: dict[int, float] = {}
        #: The blocks that new rays have come near.
        self.reached: set[int] = set()

    def close(self) -> None:
        self._closed.close()

    def examine(self, window: Window, beams: Beams, rules: Rules) -> None:
        """Add the evidence of `beams`, which are those of `window`, to the blocks in their way."""
        blocks = stored.blocks_in_the_way(self._reference, beams, rules.reach).tolist()
        if not blocks:
            return
        self.reached.update(blocks)
        beams = thinned(beams, rules.scales.other)
        points, surfaces = stored.points_of(blocks, self._reference)
        state = self._state(blocks)
        masses = state.evidence.merged(weigh(points.xyz, beams, rules.model, Progress()))
        # Only these can be candidates: most points have a return beside them, or no ray yet.
        alone = np.flatnonzero((masses.nearest > rules.scales.tolerance) & (masses.logs[:, 1] < 0))
        evidence = PointEvidence.of(points.take(alone), surfaces.take(alone), masses.take(alone))
        new = Candidates.of(evidence, beams, rules)
        candidates = state.candidates.merged(replace(new, rows=alone[new.rows]))
        state = Weighed(masses, candidates, state.object_id)
        for block, own in zip(blocks, self._slices(blocks)):
            self._open[block] = state.take(own)
            self._last_reached[block] = window.end

    def decide(self, horizon: float, rules: Rules) -> Update:
        """The verdicts on the blocks that the scan left well before `horizon`."""
        due = [k for k, end in self._last_reached.items() if end + CONTEXT_SECONDS <= horizon]
        if not due:
            return Update()
        decided = self._group(due, rules)
        for block in due:
            state = self._open.pop(block)
            del self._last_reached[block]
            self._closed.drop(block)
            self._closed.add(
                block, state.evidence, state.candidates.rows, state.candidates.surround
            )
        objects, withdrawn = self.tracker.finished(self._open)
        return Update(reference=self.tracker.flagged(decided), objects=objects, withdrawn=withdrawn)

    def verdicts(self) -> Iterator[Decided]:
        """The latest verdict on each point of the blocks that were reached, some at a time."""
        for blocks in stored.in_groups(sorted(self.reached)):
            state, (rows,) = self._state(blocks), self._reference.columns(blocks, "row")
            evidence = self._evidence(blocks, state)
            yield self.tracker.flagged(Decided.of(rows, evidence, state.object_id))

    def _group(self, due: list[int], rules: Rules) -> Decided:
        """Find the objects of the `due` blocks, with what is known of the blocks around them."""
        boxes = stored.boxes_of(self._reference, due)
        beside = stored.blocks_beside(self._reference, boxes, rules.margin).tolist()
        others = [k for k in beside if k not in due and (k in self._open or k in self._closed)]
        blocks = due + others
        state, slices = self._state(blocks), self._slices(blocks)
        evidence = self._evidence(blocks, state)
        own = slice(slices[len(due) - 1].stop)
        buffer = Buffer(evidence.xyz[own], rules.margin)
        found, is_seed = find_members(evidence, state.candidates, buffer, rules)

        part = np.searchsorted([each.stop for each in slices], found.rows, "right")
        known, block_of = state.object_id[found.rows], np.array(blocks)[part]
        found = self.tracker.identify(found, is_seed, known, part < len(due), block_of)
        ids = np.zeros(len(evidence), np.uint32)
        ids[found.rows] = found.label
        for block, rows in zip(blocks, slices):
            if block in due:
                members = found.take(block_of == block)
                self.tracker.remove(block)
                if len(members.rows):
                    within = replace(members, rows=members.rows - rows.start)
                    self.tracker.add(block, evidence.take(members.rows), within)
            elif block in self._open:
                np.copyto(self._open[block].object_id, ids[rows], where=ids[rows] > 0)
        return Decided.of(self._reference.columns(due, "row")[0], evidence.take(own), ids[own])

    def _state(self, blocks: Blocks) -> Weighed[Evidence]:
        return Weighed.joined([self._open.get(block) or self._reopened(block) for block in blocks])

    def _reopened(self, block: int) -> Weighed[Evidence]:
        ids = np.zeros(self._reference.blocks["points"][block], np.uint32)
        if block not in self._closed:
            return Weighed(Evidence.ignorance(len(ids)), Candidates.none(), ids)
        for members in self.tracker.read(block)[1:2]:
            ids[members.rows] = members.label
        masses, rows, surround = self._closed.read(block)
        return Weighed(masses, Candidates(rows, surround), ids)

    def _evidence(self, blocks: Blocks, state: Weighed[Evidence]) -> PointEvidence:
        return PointEvidence.of(*stored.points_of(blocks, self._reference), state.evidence)

    def _slices(self, blocks: list[int]) -> list[slice]:
        ends = np.cumsum(self._reference.blocks["points"][blocks]).tolist()
        return [slice(start, stop) for start, stop in zip([0, *ends], ends)]
