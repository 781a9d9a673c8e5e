"""Tell point records from padding and damage, where a header cannot be taken at its word."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from ...arrays import Array
from .header import Header
from .layout import as_bytes, take_records

#: Stored steps from one point of a file to the next: 13 km at 0.1 mm. Random bytes come so near on
#: all three axes once in 4,000 times.
_LONGEST_STEP = 1 << 27
#: So many records of zeros in a row are what a failed copy leaves of a disk sector.
_BLANK_RUN = 16
#: A header's bounds may be rounded by this many stored steps.
_ROUNDING = 2
_BATCH_BYTES = 16 << 20


def stored_bounds(header: Header) -> Array:
    """(2, 3): the header's bounds in stored steps."""
    with np.errstate(all="ignore"):
        bounds = (header.bounds - header.layout.offsets) / header.layout.scales
    return np.nan_to_num(bounds) + np.array([[-_ROUNDING], [_ROUNDING]])


def within_bounds(records: Array, header: Header) -> Array:
    (low, high), stored = stored_bounds(header), _stored_xyz(records)
    return np.asarray(((stored >= low) & (stored <= high)).all(axis=1))


def look_like_points(records: Array, header: Header) -> Array:
    """Which records lie within the header's bounds, or near the record before or after them."""
    near = (np.abs(np.diff(_stored_xyz(records), axis=0)) < _LONGEST_STEP).all(axis=1)
    return np.asarray(np.r_[near, False] | np.r_[False, near] | within_bounds(records, header))


def uncounted_points(file: BinaryIO, header: Header, room: int) -> tuple[int, int]:
    """Of the records from the header's count up to `room`: the points, and what is neither a
    point nor padding. The points end where they last outnumber other records by the most."""
    kind, points, filled, lead, best = header.layout.dtype, 0, 0, 0, 0
    step = max(_BATCH_BYTES // kind.itemsize, 1)
    file.seek(header.points_start + header.count * kind.itemsize)
    for done in range(0, room - header.count, step):
        data = file.read(min(step, room - header.count - done) * kind.itemsize)
        records = np.frombuffer(data, kind, len(data) // kind.itemsize)
        raw = as_bytes(records)
        is_filled = (raw != raw[:, :1]).any(axis=1)
        is_text = ((raw >= ord("\t")) & (raw <= ord("~"))).all(axis=1)
        is_point = is_filled & ~is_text & look_like_points(records, header)
        leads = lead + np.cumsum(np.r_[0, np.where(is_point, 1, -1)], dtype=np.int64)
        if leads.max() > best:
            best, points = int(leads.max()), done + int(leads.argmax())
        lead, filled = int(leads[-1]), filled + int(is_filled.sum())
    return points, max(filled - points, 0)


def has_blank_run(records: Array) -> bool:
    rows = np.flatnonzero(records["X"] == 0)
    rows = rows[~as_bytes(take_records(records, rows)).any(axis=1)]
    spans = rows[_BLANK_RUN - 1 :] - rows[: max(len(rows) - _BLANK_RUN + 1, 0)]
    return bool((spans < _BLANK_RUN).any())


def _stored_xyz(records: Array) -> Array:
    return np.column_stack([records[name] for name in "XYZ"]).astype(np.int64)
