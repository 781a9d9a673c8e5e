"""What a `Comparator` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..change.objects import ChangedObject
from ..change.point_evidence import PointEvidence
from ..points import PerPoint
from ..survey import Rays


@dataclass(frozen=True)
class Decided(PerPoint):
    """Verdicts on some points of a survey. The last five arrays are the attributes of a result."""

    row: Array  #: int64: a measurement's number, or a row of the reference's source
    xyz: Array  #: in the reference's frame, with the drift taken out
    change: Array
    conflict: Array
    support: Array
    surface: Array
    object_id: Array

    @staticmethod
    def of(row: Array, evidence: PointEvidence, object_id: Array) -> Decided:
        """The points of objects are yet to be flagged."""
        measures = evidence.conflict, evidence.support, evidence.surface
        return Decided(
            row.astype(np.int64), evidence.xyz, evidence.unflagged(), *measures, object_id
        )

    @staticmethod
    def blank(count: int = 0) -> Decided:
        """Points that were not compared."""
        kinds = np.uint8, np.float32, np.float32, np.uint8, np.uint32
        xyz = np.zeros((count, 3), np.float32)
        return Decided(np.arange(count), xyz, *(np.zeros(count, kind) for kind in kinds))

    def __len__(self) -> int:
        return len(self.row)


def _no_rays() -> Rays:
    return Rays(np.empty((0, 3), np.float32), np.empty(0, np.float32), np.empty(0, np.int32), {})


@dataclass(frozen=True)
class Update:
    """What has been decided since the last update."""

    #: Each measurement is in exactly one update.
    measurements: Decided = field(default_factory=Decided.blank)
    #: The rays of those measurements.
    rays: Rays = field(default_factory=_no_rays)
    #: Reference points that the scan has left. They come again if a later strip reaches them.
    reference: Decided = field(default_factory=Decided.blank)
    #: Objects that the scan has left. One that a later strip adds to comes again, under its id.
    objects: Sequence[ChangedObject] = ()
    #: The ids of earlier objects that became part of another, or that a later strip refuted.
    withdrawn: Sequence[int] = ()

    @staticmethod
    def joined(updates: Sequence[Update]) -> Update:
        """Consecutive updates as one, with the latest state of each object and reference point."""
        if len(updates) <= 1:
            return updates[0] if updates else Update()
        latest: dict[int, ChangedObject | None] = {}
        for each in updates:
            latest.update(dict.fromkeys(each.withdrawn))
            latest.update((found.id, found) for found in each.objects)
        reference = Decided.concatenate([each.reference for each in updates])
        if sum(len(each.reference) > 0 for each in updates) > 1:
            from_end = np.unique(reference.row[::-1], return_index=True)[1]
            reference = reference.take(len(reference) - 1 - from_end)
        return Update(
            Decided.concatenate([each.measurements for each in updates]),
            Rays.concatenate([each.rays for each in updates]),
            reference,
            [found for found in latest.values() if found],
            [number for number, found in latest.items() if not found],
        )
