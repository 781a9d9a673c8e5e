"""The result of a comparison: a verdict for every point, and the changed objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..alignment.result import Stability
from ..arrays import Array
from ..codes import FIRST_FLAGGED, Change
from ..points import PerPoint
from ..progress import Progress
from .members import Members
from .objects import ChangedObject, Describe, describe
from .point_evidence import PointEvidence
from .relations import numbered

#: The types of the attributes that are added to a result's points.
ATTRIBUTES = {
    "change": np.uint16,
    "conflict": np.float32,
    "support": np.float32,
    "surface": np.uint16,
    "object_id": np.uint32,
}
#: The `Change` of a solid point and of foliage, for each direction of time.
CODES = {
    "appeared": (Change.APPEARED, Change.VEGETATION_GAINED),
    "disappeared": (Change.DISAPPEARED, Change.VEGETATION_LOST),
}


def without_objects(evidence: PointEvidence, change: str, lone: Array | None) -> Array:
    """Each point's `Change` unless it is part of an object."""
    verdict = evidence.unflagged()
    if lone is not None:
        verdict[lone] = CODES[change][0]
    return verdict


@dataclass(frozen=True)
class Judged:
    """One survey's points once they are decided, and before their objects are measured."""

    evidence: PointEvidence
    found: Members
    change: Array  #: each point's `Change` unless it is part of an object

    def verdicts(self, change: str, progress: Progress, describe: Describe = describe) -> Verdicts:
        """Flag the points `found` as "appeared" or "disappeared", and describe their objects."""
        evidence, found, verdict = self.evidence, self.found, self.change.copy()
        described = describe(evidence, found, change, progress)
        objects = [replace(each, id=k + 1) for k, each in enumerate(described)]
        codes = np.array([CODES[change][each.is_vegetation] for each in objects], np.uint8)
        object_id = np.zeros(len(evidence), np.uint32)
        verdict[found.rows], object_id[found.rows] = codes[found.label], found.label + 1
        masses = evidence.conflict, evidence.support
        return Verdicts(verdict, *masses, evidence.surface, object_id, objects)


@dataclass(frozen=True)
class Verdicts(PerPoint):
    """One survey's result. `object_id` is the `id` of one of `objects`, or 0."""

    change: Array
    conflict: Array
    support: Array
    surface: Array
    object_id: Array
    objects: Sequence[ChangedObject]

    @staticmethod
    def of(
        evidence: PointEvidence,
        found: Members,
        change: str,
        progress: Progress,
        lone: Array | None = None,
    ) -> Verdicts:
        """See `Judged`. The points in the mask `lone` are flagged even if they are in no object."""
        verdict = without_objects(evidence, change, lone)
        return Judged(evidence, found, verdict).verdicts(change, progress)

    @property
    def flagged(self) -> Array:
        return self.change >= FIRST_FLAGGED

    def attributes(self) -> dict[str, Array]:
        """The columns to add to the cloud."""
        return {k: getattr(self, k).astype(kind, copy=False) for k, kind in ATTRIBUTES.items()}

    def renumbered(self, objects: Sequence[ChangedObject]) -> Verdicts:
        """These verdicts with each of their objects replaced by the one in its place."""
        ids = np.zeros(max((each.id for each in self.objects), default=0) + 1, np.uint32)
        ids[[each.id for each in self.objects]] = [each.id for each in objects]
        return replace(self, object_id=ids[self.object_id], objects=objects)


@dataclass(frozen=True)
class Changes:
    before: Verdicts
    after: Verdicts
    facts: dict[str, str]  #: how the comparison was made, for the log and the report
    stability: Stability | None = None  #: what the alignment took as stable

    @staticmethod
    def of(before: Verdicts, after: Verdicts, facts: dict[str, str]) -> Changes:
        """Rank, number and relate the objects of both surveys together."""
        objects, split = numbered([*before.objects, *after.objects]), len(before.objects)
        return Changes(before.renumbered(objects[:split]), after.renumbered(objects[split:]), facts)

    @property
    def objects(self) -> list[ChangedObject]:
        """The most important first."""
        return sorted([*self.before.objects, *self.after.objects], key=lambda each: each.id)
