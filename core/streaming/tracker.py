"""Following changed objects through a stream, in which a later strip may revise them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..change.members import Members
from ..change.merging import ObjectMerger
from ..change.objects import ChangedObject
from ..change.verdicts import CODES
from ..progress import Progress
from ..spatial.keys import pack, unpack
from .results import Decided

#: A group continues a known object if they have this many seeds in common, and this share of the
#: smaller one's. Fewer may be a house's edge points that were given to the tree beside it.
SHARED_SEEDS, SHARED_SHARE = 3, 0.1


class ObjectTracker(ObjectMerger):
    """Gives ids, from `ids`, to the groups of one direction of time, and reports their objects."""

    def __init__(self, change: str, ids: Iterator[int], folder: Path | None) -> None:
        super().__init__(change, folder)
        self._ids = ids
        #: The objects as last described, by id.
        self.objects: dict[int, ChangedObject] = {}
        #: The objects that need describing again, and the undecided parts that each reaches into.
        self._waiting: dict[int, set[int]] = {}
        self._is_foliage: dict[int, bool] = {}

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
            ids[label] = self.join(continued[label]) or next(self._ids)
        label = self.current(ids)[found.label]
        for number in np.unique(label[label > 0]).tolist():
            own = label == number
            self._waiting.setdefault(number, set()).update(np.unique(part[own]).tolist())
            self._is_foliage[number] = bool(found.is_foliage[own].mean() > 0.5)
        return replace(found, label=label)

    def remove(self, place: Hashable) -> None:
        """Forget the members at `place`, which is being decided again."""
        for members in self.read(place)[1:2]:
            for number in np.unique(self.current(members.label)).tolist():
                self._places[number].discard(place)
                self._waiting.setdefault(number, set())
        self._spill.drop(place)

    def finished(self, undecided: Collection[int]) -> tuple[list[ChangedObject], list[int]]:
        """Describe the changed objects that reach into no `undecided` part.

        Returns them, and the ids of those that were described before and are no more.
        """
        ready = sorted(k for k, parts in self._waiting.items() if parts.isdisjoint(undecided))
        described = self.describe([k for k in ready if self._places[k]], Progress())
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
        codes = [CODES[self.change][self._is_foliage[number]] for number in numbers.tolist()]
        change[rows] = np.array(codes, np.uint8)[place]
        return replace(decided, change=change, object_id=ids)

    def _absorb(self, kept: int, other: int) -> None:
        super()._absorb(kept, other)
        self._waiting.setdefault(kept, set()).update(self._waiting.get(other, ()))
        self._waiting[other] = set()  # with no place left, it is withdrawn


def _continued(label: Array, known: Array) -> dict[int, list[int]]:
    """For each label of some seeds, the `known` ids whose objects it continues."""
    continued: dict[int, list[int]] = defaultdict(list)
    pairs, shared = np.unique(pack(label, known), return_counts=True)
    groups, numbers = unpack(pairs).T
    for group, number, count in zip(groups.tolist(), numbers.tolist(), shared.tolist()):
        smaller = min(shared[groups == group].sum(), shared[numbers == number].sum())
        if number and count >= max(min(SHARED_SEEDS, smaller), SHARED_SHARE * smaller):
            continued[group].append(number)
    return continued
