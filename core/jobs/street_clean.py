"""The street without its temporary objects, with their shadows filled from the earlier scan."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..alignment.rigid import Rigid
from ..arrays import Array
from ..change.verdicts import Changes, Verdicts
from ..codes import Change
from ..io.cloud import Cloud
from ..io.las.convert import convert, modernised, quantise, refitted
from ..io.writers.cloud import write_cloud
from ..progress import Progress
from .inputs import Pair

#: What belongs to the street once it has appeared. Everything else comes and goes.
LASTING_KINDS = ("building", "terrain", "vegetation")
#: The attribute that says which scan a point is from: 1 the earlier, 2 the later.
EPOCH = "epoch"


def is_temporary(verdicts: Verdicts) -> Array:
    """The mask of the flagged points that are in no lasting object."""
    lasting = [each.id for each in verdicts.objects if each.kind in LASTING_KINDS]
    return verdicts.flagged & ~np.isin(verdicts.object_id, lasting)


def write_clean_street(
    pair: Pair, changes: Changes, onto_earlier: Rigid, path: Path, progress: Progress
) -> None:
    """Write the later scan less its temporary objects, and the earlier points that it did not see.

    Those are moved to meet the later scan, whose points and CRS stay as they came.
    """
    kept, hidden = ~is_temporary(changes.after), changes.before.change == Change.UNOBSERVED
    later, earlier = pair.clouds[1].take(kept), pair.clouds[0].take(hidden)
    if len(earlier):
        local = onto_earlier.inverse().apply(pair.surveys[0].points.xyz[hidden])
        later = _joined(later, earlier, pair.frame.to_world(local, later.georeference))
    attributes = {
        EPOCH: np.repeat(np.array([2, 1], np.uint16), [np.count_nonzero(kept), len(earlier)]),
        "surface": np.append(changes.after.surface[kept], changes.before.surface[hidden]).astype(
            np.uint16
        ),
    }
    write_cloud(later, path, attributes, progress)


def _joined(cloud: Cloud, added: Cloud, xyz: Array) -> Cloud:
    """`cloud`, and `added` at `xyz` in its CRS, with room for the attributes of both."""
    layout = refitted(modernised([cloud.layout, added.layout]), np.vstack([cloud.bounds, xyz]))
    # The added records take the new grid as they are, since their coordinates are replaced.
    source = replace(added.layout, scales=layout.scales, offsets=layout.offsets)
    records = np.empty(len(cloud) + len(added), layout.dtype)
    convert(cloud.records, cloud.layout, layout, records[: len(cloud)])
    quantise(xyz, layout, convert(added.records, source, layout, records[len(cloud) :]))
    return replace(cloud, layout=layout, records=records)
