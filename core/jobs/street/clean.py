"""The street without its temporary objects, with their shadows filled from the earlier scan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ...alignment.rigid import Rigid
from ...arrays import Array
from ...change.objects import ChangedObject
from ...codes import FIRST_FLAGGED, Change
from ...io.cloud import Cloud, CloudInfo
from ...io.crs.frame import Frame
from ...io.las.convert import convert, modernised, quantise, refitted
from ...io.writers.cloud import Part, write_parts
from ...progress import Progress

#: What belongs to the street once it has appeared. Everything else comes and goes.
LASTING_KINDS = ("building", "terrain", "vegetation")
#: The attribute that says which scan a point is from: 1 the earlier, 2 the later.
EPOCH = "epoch"


def is_temporary(verdicts: Mapping[str, Array], objects: Sequence[ChangedObject]) -> Array:
    """The mask of the flagged points that are in no lasting object."""
    lasting = [each.id for each in objects if each.kind in LASTING_KINDS]
    flagged = verdicts["change"] >= FIRST_FLAGGED
    flagged[flagged] = ~np.isin(verdicts["object_id"][flagged], lasting)
    return flagged


def write_clean_street(
    scans: Sequence[CloudInfo],
    parts: Sequence[Iterable[Part]],
    objects: Sequence[ChangedObject],
    frame: Frame,
    onto_earlier: Rigid,
    path: Path,
    progress: Progress,
) -> None:
    """Write the later scan less its temporary objects, and the earlier points that it did not see.

    Those are moved to meet the later scan, whose points and CRS stay as they came. `parts` are
    the points of the two `scans`, with their verdicts.
    """
    earlier, later = scans

    def moved(xyz: Array) -> Array:
        local = onto_earlier.inverse().apply(frame.to_local64(xyz, earlier.georeference))
        return frame.to_world(local, later.georeference)

    corners = np.vstack([later.bounds, moved(np.array(list(product(*earlier.bounds.T))))])
    layout = refitted(modernised([later.layout, earlier.layout]), corners)

    def clean() -> Iterator[Part]:
        for cloud, verdicts in parts[1]:
            kept = ~is_temporary(verdicts, objects)
            records = convert(cloud.take(kept).records, cloud.layout, layout)
            yield part(cloud, records, verdicts["surface"][kept], 2)
        for cloud, verdicts in parts[0]:
            if len(added := cloud.take(hidden := verdicts["change"] == Change.UNOBSERVED)):
                # These records take the new grid as they are, since their coordinates are replaced.
                source = replace(added.layout, scales=layout.scales, offsets=layout.offsets)
                records = convert(added.records, source, layout)
                quantise(moved(added.xyz()), layout, records)
                yield part(cloud, records, verdicts["surface"][hidden], 1)

    def part(cloud: Cloud, records: Array, surface: Array, epoch: int) -> Part:
        place = later.georeference
        cloud = replace(cloud, georeference=place, layout=layout, records=records, is_part=True)
        return cloud, {EPOCH: np.full(len(records), epoch, np.uint16), "surface": surface}

    write_parts(clean(), path, progress, later.count)
