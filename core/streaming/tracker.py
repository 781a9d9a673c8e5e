"""Objects that are found a piece at a time, and may be met again by a later strip."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..change.grouping import Members
from ..change.objects import ChangedObject, describe
from ..change.point_evidence import PointEvidence
from ..change.verdicts import CODES
from ..io.spill import SpillFile
from ..points import PerPoint
from ..progress import Progress
from .results import Decided

#: A group continues a known object if they have this many seeds in common, and this share of the
#: smaller one's. Fewer may be a rim that the tree beside a house has won from it.
SHARED_SEEDS, SHARED_SHARE = 3, 0.1


class ObjectTracker:
    """The objects of one direction of time. Their points are kept on disk, by place."""

    def __init__(self, change: str, ids: Iterator[int], folder: Path | None) -> None:
        self._change, self._ids, self._pieces = change, ids, SpillFile(folder)
        #: The objects as last described, by id.
        self.objects: dict[int, ChangedObject] = {}
        self._joined_to: dict[int, int] = {}
        self._places: dict[int, set[Hashable]] = defaultdict(set)
        #: The objects that have changed, and the undecided parts that each reaches into.
        self._waiting: dict[int, set[int]] = {}
        self._is_foliage: dict[int, bool] = {}

    def close(self) -> None:
        self._pieces.close()

    def current(self, ids: Array) -> Array:
        """`ids`, with each that has become part of another object replaced by that one's."""
        rows, ids = np.flatnonzero(ids), ids.astype(np.uint32)
        old, place = np.unique(ids[rows], return_inverse=True)
        ids[rows] = np.array([self._root(number) for number in old.tolist()], np.uint32)[place]
        return ids

    def identify(
        self, found: Members, is_seed: Array, known: Array, due: Array, part: Array
    ) -> Members:
        """The groups of `found` that have `due` members, labelled with their objects' ids.

        The arrays have a row for each member. `known` is the id that it had, or 0; `part` is the
        number of the undecided part that it lies in, or -1.
        """
        ids = np.zeros(found.label.max(initial=0) + 1, np.uint32)
        wanted = np.unique(found.label[due]).tolist()
        continued = _continued(found.label[is_seed], self.current(known[is_seed]))
        for label in wanted:
            ids[label] = self._join(continued[label]) or next(self._ids)
        label = self.current(ids)[found.label]
        for number in np.unique(label[label > 0]).tolist():
            own = label == number
            self._waiting.setdefault(number, set()).update(np.unique(part[own]).tolist())
            self._is_foliage[number] = bool(found.is_foliage[own].mean() > 0.5)
        return replace(found, label=label)

    def file(
        self, place: Hashable, evidence: PointEvidence, members: Members, *more: PerPoint
    ) -> None:
        """Keep decided members, whose labels are ids. All tables have a row for each."""
        self._pieces.add(place, evidence, members, *more)
        for number in np.unique(members.label).tolist():
            self._places[number].add(place)

    def filed(self, *places: Hashable) -> list[Any]:
        """The tables that were filed under `places`; none if there are none."""
        return self._pieces.read(*places)

    def strike(self, place: Hashable) -> None:
        """Forget the members at `place`, which is being decided again."""
        for members in self.filed(place)[1:2]:
            for number in np.unique(self.current(members.label)).tolist():
                self._places[number].discard(place)
                self._waiting.setdefault(number, set())
        self._pieces.drop(place)

    def conclude(self, undecided: Collection[int]) -> tuple[list[ChangedObject], list[int]]:
        """Describe the changed objects that reach into no `undecided` part.

        Returns them, and the ids of those that were described before and are no more.
        """
        ready = sorted(k for k, parts in self._waiting.items() if parts.isdisjoint(undecided))
        present = [number for number in ready if self._places[number]]
        described = self._describe(present) if present else []
        gone = [k for k in ready if k in self.objects and not self._places[k]]
        for number in gone:
            del self.objects[number]
        for number in ready:
            del self._waiting[number]
        for each in described:
            self.objects[each.id], self._is_foliage[each.id] = each, each.is_vegetation
        return described, gone

    def flagged(self, decided: Decided) -> Decided:
        """`decided` with its objects' current ids, and the codes of their present kinds."""
        ids, change = self.current(decided.object_id), decided.change.copy()
        rows = np.flatnonzero(ids)
        numbers, place = np.unique(ids[rows], return_inverse=True)
        codes = [CODES[self._change][self._is_foliage[number]] for number in numbers.tolist()]
        change[rows] = np.array(codes, np.uint8)[place]
        return replace(decided, change=change, object_id=ids)

    def _describe(self, numbers: list[int]) -> list[ChangedObject]:
        places: Any = set().union(*(self._places[number] for number in numbers))
        evidence, members = self.filed(*sorted(places))[:2]
        ids = self.current(members.label)
        rows = np.flatnonzero(np.isin(ids, numbers))
        found = replace(members.take(rows), rows=rows, label=np.searchsorted(numbers, ids[rows]))
        objects = describe(evidence, found, self._change, Progress())
        return [replace(each, id=number) for each, number in zip(objects, numbers)]

    def _root(self, number: int) -> int:
        while number in self._joined_to:
            number = self._joined_to[number]
        return number

    def _join(self, numbers: list[int]) -> int:
        """Make objects one, under the oldest id. Returns it, or 0 for none."""
        first, *others = sorted({self._root(number) for number in numbers}) or [0]
        for other in others:
            self._joined_to[other] = first
            self._places[first] |= self._places.pop(other, set())
            self._waiting.setdefault(first, set()).update(self._waiting.get(other, ()))
            self._waiting[other] = set()  # with no place left, it is withdrawn
        return first


def _continued(label: Array, known: Array) -> dict[int, list[int]]:
    """For each label of some seeds, the `known` ids whose objects it continues."""
    continued: dict[int, list[int]] = defaultdict(list)
    pairs, shared = np.unique((label.astype(np.int64) << 32) + known, return_counts=True)
    groups, numbers = np.divmod(pairs, 1 << 32)
    for group, number, count in zip(groups.tolist(), numbers.tolist(), shared.tolist()):
        smaller = min(shared[groups == group].sum(), shared[numbers == number].sum())
        if number and count >= max(min(SHARED_SEEDS, smaller), SHARED_SHARE * smaller):
            continued[group].append(number)
    return continued
