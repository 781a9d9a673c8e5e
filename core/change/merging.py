"""Changed objects that are found in parts: in blocks, in time windows or in several strips."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..io.spill import SpillFile
from ..points import PerPoint
from ..progress import Progress
from .members import Members
from .objects import ChangedObject, Describe, describe
from .point_evidence import PointEvidence


class ObjectMerger:
    """Keeps the parts of objects on disk by place, joins them, and describes the whole objects.

    `change` is "appeared" or "disappeared". Ids start at 1. A place is any sortable key.
    """

    def __init__(self, change: str, folder: Path | None) -> None:
        self.change, self._spill = change, SpillFile(folder)
        self._joined_to: dict[int, int] = {}
        self._places: dict[int, set[Any]] = defaultdict(set)

    def close(self) -> None:
        self._spill.close()

    def add(self, place: Any, evidence: PointEvidence, members: Members, *more: PerPoint) -> None:
        """Store `members`, whose labels are current ids. All tables have a row for each member."""
        self._spill.add(place, evidence, members, *more)
        for number in np.unique(members.label).tolist():
            self._places[number].add(place)

    def read(self, *places: Any) -> list[Any]:
        """The tables that were added at `places`; [] if there are none."""
        return self._spill.read(*places)

    def join(self, ids: Iterable[int]) -> int:
        """Make objects one, under the lowest id. Returns that, or 0 if there are no `ids`."""
        first, *others = sorted({self._root(number) for number in ids}) or [0]
        for other in others:
            self._absorb(first, other)
        return first

    def current(self, ids: Array) -> Array:
        """`ids`, with each that was joined to another object replaced by that one's. 0 stays."""
        rows, ids = np.flatnonzero(ids), ids.astype(np.uint32)
        old, position = np.unique(ids[rows], return_inverse=True)
        ids[rows] = np.array([self._root(number) for number in old.tolist()], np.uint32)[position]
        return ids

    def describe(
        self, ids: Sequence[int], progress: Progress, describe: Describe = describe
    ) -> list[ChangedObject]:
        """The objects of the ascending, current `ids`, each measured on all its points."""
        if not ids:
            return []
        evidence, members = self.read(*sorted({p for k in ids for p in self._places[k]}))[:2]
        label = self.current(members.label)
        rows = np.flatnonzero(np.isin(label, ids))
        found = replace(members.take(rows), rows=rows, label=np.searchsorted(ids, label[rows]))
        objects = describe(evidence, found, self.change, progress)
        return [replace(each, id=number) for each, number in zip(objects, ids)]

    def _absorb(self, kept: int, other: int) -> None:
        self._joined_to[other] = kept
        self._places[kept] |= self._places.pop(other, set())

    def _root(self, number: int) -> int:
        while number in self._joined_to:
            number = self._joined_to[number]
        return number
