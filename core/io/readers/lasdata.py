"""A `laspy.LasData` in memory, read as the file that laspy would write from it."""

from __future__ import annotations

import copy
import io
from collections.abc import Iterator
from dataclasses import replace

import laspy
import numpy as np

from ...arrays import Array
from ..las.crs_records import georeference_of
from ..las.header import INDEX_USERS, read_header
from ..las.strays import STRAY_GAP_IN_PART, stored_ranges
from .base import pieces


class LasDataReader:
    """The caller's points, in their order. They are never changed."""

    def __init__(self, data: laspy.LasData, name: str) -> None:
        file, points = _empty_file(data), data.points
        header = read_header(file, len(file.getvalue()), name)
        layout = header.layout
        # Editing a LasData updates neither the header's bounds nor, always, its scales.
        scales, offsets = tuple(map(float, points.scales)), tuple(map(float, points.offsets))
        self.layout = replace(layout, scales=scales, offsets=offsets)
        self._records = np.ascontiguousarray(points.array).view(np.uint8).view(layout.dtype)
        if header.time_shift:
            self._records = self._records.copy()
            header.adjust_times(self._records)
        self.count = len(self._records)
        self.georeference = georeference_of(self.layout, self.layout.xyz(self._records[:100]))
        steps = np.multiply(scales, self.georeference.units)
        self.bounds = stored_ranges(self._records, steps, STRAY_GAP_IN_PART)[1] * scales + offsets

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        return pieces(self._records, size, into)


def _empty_file(data: laspy.LasData) -> io.BytesIO:
    """The header, VLRs and EVLRs of `data`, less a COPC index, which laspy cannot write."""
    header, file = copy.deepcopy(data.header), io.BytesIO()
    for vlrs in (header.vlrs, header.evlrs or []):
        vlrs[:] = [vlr for vlr in vlrs if vlr.user_id not in INDEX_USERS]
    with laspy.LasWriter(file, header, closefd=False, encoding_errors="replace") as writer:
        if header.version.minor >= 4 and header.evlrs:
            writer.write_evlrs(header.evlrs)
    file.seek(0)
    return file
