"""A stream's verdicts, kept on disk until the results are written."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...change.relations import numbered
from ...change.report import MAP_POINTS, Overview
from ...codes import Change
from ...io.cloud import Cloud
from ...io.crs.frame import Frame
from ...io.reference.reader import Reference
from ...io.spill import RowSorter
from ...progress import Progress
from ...streaming.comparator import Comparator
from ...streaming.results import Decided, Update
from ...survey import Rays, StripRays
from ..results import Outcome, Outputs, conclude
from .records import RecordSpill
from .update import is_addition, write_updated_reference
from .writing import enter_unobserved, write_earlier, write_later


class ResultWriter:
    """Hears every update, then writes the staged `outputs` and the `renewed` reference."""

    def __init__(self, reference: Reference, outputs: Outputs, renewed: Path | None) -> None:
        self._reference, self._outputs, self._renewed = reference, outputs, renewed
        #: For scratch files: beside the outputs, since the system's own may be in memory.
        self.folder = next((path.parent for path in (*outputs.paths, renewed) if path), None)
        #: For the measurements' records, if an output needs them.
        self.recording = RecordSpill(self.folder) if outputs.after or renewed else None
        self._earlier, self._later, self._news = (RowSorter(self.folder) for _ in range(3))
        self._count = 0

    def close(self) -> None:
        for sorter in (self._earlier, self._later, self._news):
            sorter.close()
        if self.recording:
            self.recording.close()

    def note(self, update: Update) -> None:
        decided = update.measurements
        self._later.enter(decided.row, decided)
        self._count += len(decided)
        if self._renewed:
            news = is_addition(decided)
            self._news.enter(decided.row[news], decided.take(news), update.rays.take(news))

    def write(
        self,
        comparator: Comparator,
        name: str,
        frame: Frame,
        facts: dict[str, str],
        progress: Progress,
    ) -> Outcome:
        """Write the results of a flushed `comparator`, with objects numbered by importance."""
        found = comparator.objects
        ranked = numbered(found)
        ids = np.zeros(max((each.id for each in found), default=0) + 1, np.uint32)
        ids[[each.id for each in found]] = [each.id for each in ranked]
        outcome = Outcome(sorted(ranked, key=lambda each: each.id), frame)

        def final(decided: Decided) -> Decided:
            revised = comparator.revised(decided)
            return replace(revised, object_id=ids[revised.object_id])

        reference, outputs = self._reference, self._outputs
        for decided in comparator.reference_verdicts():
            self._earlier.enter(decided.row, replace(decided, object_id=ids[decided.object_id]))
        pages = (final(decided) for (decided,) in self._later.pages())
        later = _overview(name, pages, self._count, comparator.strips)
        overviews = [self._earlier_overview(comparator), later]

        end = 0.5 if self._renewed else 1.0
        if outputs.before:
            enter_unobserved(reference, comparator.reached, self._earlier, progress.still())
            write_earlier(reference, self._earlier, outputs.before, progress.part(0, end / 2))
        if outputs.after:
            parts = ((cloud, final(decided)) for cloud, decided in self._recorded(self._later))
            write_later(parts, self._count, outputs.after, progress.part(end / 2, end))
        if self._renewed:
            news, renewing = self._all_news(comparator.strips), progress.part(end, 1)
            write_updated_reference(reference, self._earlier, news, name, self._renewed, renewing)
        conclude(outcome, overviews, facts, outputs.report, progress)
        return outcome

    def _earlier_overview(self, comparator: Comparator) -> Overview:
        """Its map shows the blocks that were reached, and its counts are of the whole."""
        reference, sizes = self._reference, self._reference.blocks["points"]
        reached = int(sizes[list(comparator.reached)].sum())
        pages = (decided for (decided,) in self._earlier.pages())
        overview = _overview(reference.name, pages, reached, reference.about.strips)
        overview.counts[Change.UNOBSERVED] += int(sizes.sum()) - reached
        overview.counts[Change.NOT_COMPARED] += len(reference) - int(sizes.sum())
        return overview

    def _recorded(self, sorter: RowSorter) -> Iterator[tuple[Any, ...]]:
        """The records of the measurements that are in `sorter`, each with its tables."""
        for cloud, entered in sorter.beside(self.recording.clouds() if self.recording else ()):
            if entered:
                rows, *tables = entered
                yield (cloud if len(rows) == len(cloud) else cloud.take(rows), *tables)

    def _all_news(self, strips: Mapping[int, StripRays]) -> Iterator[tuple[Cloud, Array, Rays]]:
        for cloud, decided, rays in self._recorded(self._news):
            yield cloud, decided.xyz, replace(rays, strips=strips)


def _overview(
    name: str, pages: Iterator[Decided], count: int, strips: Mapping[int, StripRays]
) -> Overview:
    share = MAP_POINTS / max(count, 1)
    parts = [Overview.of(name, p.xyz, p.change, strips, int(share * len(p))) for p in pages]
    return Overview.joined(parts)
