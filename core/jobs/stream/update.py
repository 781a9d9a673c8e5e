"""A reference brought up to date with what a comparison found (Hebel 2013, fig. 15c)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...codes import FIRST_FLAGGED, Change
from ...io.cloud import Cloud
from ...io.las.convert import quantise, refitted
from ...io.las.layout import Layout
from ...io.reference.reader import Reference
from ...io.spill import RowSorter, SpillFile
from ...progress import Progress
from ...streaming import stored
from ...streaming.results import Decided
from ...survey import Rays, StripRays, Survey
from .build import Part, write_reference
from .records import RecordSpill


def is_addition(decided: Decided) -> Array:
    """The measurements that appeared, and those of places that the reference never saw."""
    return (decided.change >= FIRST_FLAGGED) | (decided.change == Change.UNOBSERVED)


def write_updated_reference(
    reference: Reference,
    verdicts: RowSorter,
    news: Iterable[tuple[Cloud, Array, Rays]],
    name: str,
    path: Path,
    progress: Progress,
) -> None:
    """Write `reference` without the points that its `verdicts` flag, and with the `news`.

    Those are records of the survey `name`, with their corrected positions and rays.
    """
    about = reference.about
    with closing(RecordSpill(path.parent)) as recording, closing(SpillFile(path.parent)) as spill:
        strips: list[Mapping[int, StripRays]] = []
        count = 0
        for cloud, usable, rays in _contents(reference, verdicts, news, path.parent):
            if len(cloud):
                recording.add(cloud)
                spill.add(len(strips), usable, rays)
                strips.append(rays.strips)
                count += len(cloud)
            progress.part(0, 0.15).update(count / len(reference))

        def parts() -> Iterator[Part]:
            for key, cloud in enumerate(recording.clouds()):
                usable, rays = spill.read(key)
                points = replace(
                    cloud.points(replace(about.frame, progress=Progress())), usable=usable
                )
                yield cloud, Survey(points, replace(rays, strips=strips[key]))

        renewed = replace(about, name=f"{about.name}, updated with {name}", strips={})
        building = replace(progress.part(0.15, 1), warnings=list(about.warnings))
        write_reference(parts(), count, renewed, path, building)


def _contents(
    reference: Reference,
    verdicts: RowSorter,
    news: Iterable[tuple[Cloud, Array, Rays]],
    folder: Path,
) -> Iterator[tuple[Cloud, Array, Rays]]:
    """The records of the new reference, whether each is usable, and their rays."""
    with closing(RowSorter(folder)) as old:
        for blocks in stored.in_groups(range(len(reference.blocks))):
            returns = reference.returns(blocks)
            old.enter(returns.row, returns)
        start = 0
        for cloud, entered in old.beside(reference.source()):
            rows, returns = entered or (np.empty(0, int), reference.returns([]))
            survey, kept = (
                stored.survey_of(cloud, rows, returns, reference),
                np.ones(len(cloud), bool),
            )
            if judged := verdicts.between(start, start + len(cloud)):
                kept[judged[0]] = judged[1].change < FIRST_FLAGGED
            start += len(cloud)
            yield cloud.take(kept), survey.points.usable[kept], survey.rays.take(kept)

    first = max(reference.about.strips) + 2  # a strip that has no model is number -1
    for part, xyz, rays in news:
        strips = {number + first: strip for number, strip in rays.strips.items()}
        renumbered = replace(rays, strip=rays.strip + np.int32(first), strips=strips)
        yield _moved(part, xyz, cloud.layout, reference), np.ones(len(part), bool), renumbered


def _moved(cloud: Cloud, xyz: Array, grid: Layout, reference: Reference) -> Cloud:
    """The records of `cloud` at the local positions `xyz`, in the reference's CRS and `grid`."""
    frame = reference.about.frame
    world = frame.to_world(xyz)
    layout = refitted(replace(cloud.layout, scales=grid.scales, offsets=grid.offsets), world)
    records = cloud.records.copy()
    quantise(world, layout, records)
    return replace(cloud, georeference=frame.georeference, layout=layout, records=records)
