"""A stream's verdicts, kept on disk until the results are written."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...change.relations import numbered
from ...change.report import MAP_POINTS, Overview
from ...checks.pair import Checked
from ...codes import Change
from ...io.cloud import Cloud
from ...io.crs.frame import Frame
from ...io.reference.reader import Reference
from ...io.source import Extent
from ...io.spill import RowSorter
from ...progress import Progress
from ...streaming.comparator import Comparator
from ...streaming.results import Decided, Update
from ...survey import StripRays
from ..results import Outcome, Outputs, conclude
from .records import RecordSpill
from .update import Additions, write_updated_reference
from .writing import write_earlier, write_verdicts


class ResultWriter:
    """Takes every update, then writes the staged `outputs` and the `updated` reference."""

    def __init__(self, reference: Reference, outputs: Outputs, updated: Path | None) -> None:
        self._reference, self._outputs, self._updated = reference, outputs, updated
        #: For scratch files: beside the outputs, since the system's own may be in memory.
        self.folder = next((path.parent for path in (*outputs.paths, updated) if path), None)
        #: For the measurements' records, if an output needs them.
        self.records = RecordSpill(self.folder) if outputs.after or updated else None
        self._earlier, self._later = (RowSorter(Decided.blank(), self.folder) for _ in range(2))
        self._additions = RowSorter(Additions.of(Update()), self.folder)
        self._count = 0

    def close(self) -> None:
        for spilled in (self._earlier, self._later, self._additions, self.records):
            if spilled:
                spilled.close()

    def add(self, update: Update) -> None:
        self._later.add(update.measurements)
        self._count += len(update.measurements)
        if self._updated:
            self._additions.add(Additions.of(update))

    def write(
        self,
        comparator: Comparator,
        name: str,
        frame: Frame,
        facts: dict[str, str],
        checked: Checked,
        progress: Progress,
        extent: Extent | None = None,
    ) -> Outcome:
        """Write the results of a flushed `comparator`, with objects numbered by importance."""
        found = comparator.objects
        ranked = numbered(found)
        ids = np.zeros(max((each.id for each in found), default=0) + 1, np.uint32)
        ids[[each.id for each in found]] = [each.id for each in ranked]

        def final(decided: Decided) -> Decided:
            revised = comparator.revised(decided)
            return replace(revised, object_id=ids[revised.object_id])

        reference, outputs = self._reference, self._outputs
        for decided in comparator.reference_verdicts():
            self._earlier.add(replace(decided, object_id=ids[decided.object_id]))
        later = _overview(name, map(final, self._later.pages()), self._count, comparator.strips)
        overviews = [self._earlier_overview(comparator), later]
        overviews = [replace(each, facts=own) for each, own in zip(overviews, checked.facts)]
        outcome = Outcome(sorted(ranked, key=lambda each: each.id), frame, overviews)
        outcome = outcome.within(extent, progress)

        end = 0.5 if self._updated else 1.0
        if outputs.before:
            step = progress.part(0, end / 2)
            write_earlier(
                reference, comparator.reached, self._earlier, outputs.before, step, extent
            )
        if outputs.after:
            parts = ((cloud, final(decided)) for cloud, decided in self._with_records(self._later))
            write_verdicts(parts, self._count, outputs.after, progress.part(end / 2, end), extent)
        if self._updated:
            strips, step = comparator.strips, progress.part(end, 1)
            new = ((c, replace(a, strips=strips)) for c, a in self._with_records(self._additions))
            earlier, path = self._earlier, self._updated
            write_updated_reference(reference, earlier, new, name, path, step, extent)
        conclude(outcome, overviews, facts, outputs.report, progress, outputs.paths[:2])
        return outcome

    def _earlier_overview(self, comparator: Comparator) -> Overview:
        """Its map shows the blocks that were reached, and its counts are of the whole."""
        reference, sizes = self._reference, self._reference.blocks["points"]
        reached = int(sizes[list(comparator.reached)].sum())
        overview = _overview(reference.name, self._earlier.pages(), reached, reference.about.strips)
        overview.counts[Change.UNOBSERVED] += int(sizes.sum()) - reached
        overview.counts[Change.NOT_COMPARED] += len(reference) - int(sizes.sum())
        return overview

    def _with_records(self, sorter: RowSorter) -> Iterator[tuple[Cloud, Any]]:
        """The rows of `sorter` in parts, each with the records of just those measurements."""
        for cloud, table in sorter.beside(self.records.clouds() if self.records else ()):
            if count := len(table.row):
                own = cloud if count == len(cloud) else cloud.take(table.row)
                yield own, replace(table, row=np.arange(count))


def _overview(
    name: str, pages: Iterator[Decided], count: int, strips: Mapping[int, StripRays]
) -> Overview:
    share = MAP_POINTS / max(count, 1)
    parts = [Overview.of(name, p.xyz, p.change, strips, int(share * len(p))) for p in pages]
    return Overview.joined(parts)
