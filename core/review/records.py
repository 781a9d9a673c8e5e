"""The 13 bytes that are kept of each point to be drawn."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..codes import Asprs
from ..io.las.layout import Layout

#: Coordinates as the file stores them, and the point's `Change`.
RECORD = np.dtype([("X", "<i4"), ("Y", "<i4"), ("Z", "<i4"), ("change", "u1")])
#: The `change` of every point of a cloud that is not a result.
NO_VERDICT = 255
#: Points decoded in one call. lazrs holds the GIL, so a window is deaf for that long: about 3 ms.
SLICE_POINTS = 4096


def slim(records: Array, layout: Layout) -> Array:
    """LAS `records` as `RECORD`s, without those classed as noise or withheld."""
    kept = np.empty(len(records), RECORD)
    for axis in "XYZ":
        kept[axis] = records[axis]
    change = layout.attribute(records, "change")
    kept["change"] = change if change is not None and change.shape == kept.shape else NO_VERDICT
    classes = np.asarray(layout.standard(records, "classification"))
    is_noise = (classes == Asprs.LOW_NOISE) | (classes == Asprs.HIGH_NOISE)
    return take(kept, np.flatnonzero(~is_noise & (layout.standard(records, "withheld") == 0)))


def take(records: Array, rows: Array) -> Array:
    return records.view(f"V{RECORD.itemsize}").take(rows).view(RECORD)


def stored_box(box: Array, layout: Layout) -> Array:
    """(2, 2) south-west and north-east corners, from the file's units to its stored integers."""
    return (box - layout.offsets[:2]) / layout.scales[:2]


def within(records: Array, stored: Array) -> Array:
    """The records inside a `stored_box`."""
    x, y = records["X"], records["Y"]
    (west, south), (east, north) = stored
    return take(records, np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north)))
