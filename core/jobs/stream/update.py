"""A reference brought up to date with what a comparison found (Hebel 2013, fig. 15c)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...codes import FIRST_FLAGGED, Change
from ...io.cloud import Cloud
from ...io.las.convert import quantise, refitted
from ...io.las.layout import Layout
from ...io.reference.reader import Reference
from ...io.source import Extent
from ...io.spill import RowSorter
from ...progress import Progress
from ...streaming import stored
from ...streaming.results import Update
from ...survey import Rays, Survey
from .build import Part, write_reference
from .records import RecordSpill


@dataclass(frozen=True)
class Additions(Rays):
    """The measurements that go into the updated reference, with their rays."""

    row: Array
    xyz: Array  #: with the drift taken out

    @staticmethod
    def of(update: Update) -> Additions:
        """Those that appeared, and those of places that the reference never saw."""
        decided = update.measurements
        wanted = (decided.change >= FIRST_FLAGGED) | (decided.change == Change.UNOBSERVED)
        return Additions(**vars(update.rays), row=decided.row, xyz=decided.xyz).take(wanted)


def write_updated_reference(
    reference: Reference,
    verdicts: RowSorter,
    additions: Iterable[tuple[Cloud, Additions]],
    name: str,
    path: Path,
    progress: Progress,
    extent: Extent | None = None,
) -> None:
    """Write `reference` without the points that its `verdicts` flag, and with the `additions`,
    which come from the survey `name`.

    Outside `extent` nothing is updated: changes there were not reported, and a later run must
    still find them.
    """
    about, count = reference.about, 0
    frame = replace(about.frame, progress=Progress())
    with closing(RecordSpill(path.parent)) as records:
        for cloud, usable, rays in _contents(reference, verdicts, additions, extent, path.parent):
            if len(cloud):
                records.add(cloud, usable, rays)
                count += len(cloud)
            progress.part(0, 0.15).update(count / len(reference))

        def parts() -> Iterator[Part]:
            for number, cloud in enumerate(records.clouds()):
                usable, rays = records.tables(number)
                yield cloud, Survey(replace(cloud.points(frame), usable=usable), rays)

        updated = replace(about, name=f"{about.name}, updated with {name}", strips={})
        building = replace(progress.part(0.15, 1), warnings=list(about.warnings))
        write_reference(parts(), count, updated, path, building)


def _contents(
    reference: Reference,
    verdicts: RowSorter,
    additions: Iterable[tuple[Cloud, Additions]],
    extent: Extent | None,
    folder: Path,
) -> Iterator[tuple[Cloud, Array, Rays]]:
    """The records of the new reference, whether each is usable, and their rays."""
    with closing(RowSorter(reference.returns([]), folder)) as old:
        for blocks in stored.in_groups(range(len(reference.blocks))):
            old.add(reference.returns(blocks))
        start = 0
        for cloud, returns in old.beside(reference.source()):
            survey = stored.survey_of(cloud, returns.row, returns, reference)
            decided, kept = verdicts.between(start, start + len(cloud)), np.ones(len(cloud), bool)
            kept[decided.row] = decided.change < FIRST_FLAGGED
            kept |= ~replace(cloud, extent=extent).in_extent()
            start, grid = start + len(cloud), cloud.layout
            yield cloud.take(kept), survey.points.usable[kept], survey.rays.take(kept)

    first = max(reference.about.strips) + 2  # a strip that has no model is number -1
    for measured, wanted in additions:
        inside = replace(measured, extent=extent).in_extent()
        if not inside.any():
            continue
        part, new = measured.take(inside), wanted.take(inside)
        strips = {number + first: strip for number, strip in new.strips.items()}
        rays = Rays(new.direction, new.length, new.strip + np.int32(first), strips)
        yield _moved(part, new.xyz, grid, reference), np.ones(len(part), bool), rays


def _moved(cloud: Cloud, xyz: Array, grid: Layout, reference: Reference) -> Cloud:
    """The records of `cloud` at the local positions `xyz`, in the reference's CRS and `grid`."""
    frame = reference.about.frame
    world = frame.to_world(xyz)
    layout = refitted(replace(cloud.layout, scales=grid.scales, offsets=grid.offsets), world)
    records = cloud.records.copy()
    quantise(world, layout, records)
    return replace(cloud, georeference=frame.georeference, layout=layout, records=records)
