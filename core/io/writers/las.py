"""Write point records as one LAS, LAZ or COPC file."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any, BinaryIO

import lazrs
import numpy as np

from ...arrays import Array
from ...dates import WEEKLY
from ...errors import OutputError
from ..crs.georeference import Georeference
from ..las.crs_records import WKT, states_wkt, vlrs_with_crs
from ..las.header import (
    EVLR_HEAD,
    EXTRA_BYTES,
    HAS_WKT,
    HEADER_SIZES,
    LASZIP,
    STANDARD_TIME,
    SYNTHETIC_RETURNS,
    header_fields,
    pack_vlr,
)
from ..las.layout import Layout, Vlr
from ..readers.las import chunks_at_once
from .octree import SPAN, Cube, Key

_COMPRESSED = 0x80
_LARGEST_VLR = 0xFFFF
_LAZ_CHUNK_POINTS = 50_000
#: Points handled at a time, so that they stay in the cache while each of their fields is read.
CACHE_POINTS = 1 << 14
#: COPC 1.0: the cube, root spacing, place and size of the hierarchy, and the range of times.
_COPC_INFO = struct.Struct("<5d2Q2d88x")
_COPC_ENTRY = struct.Struct("<4iQii")


@dataclass
class HeaderStatistics:
    """What a header says about the records."""

    count: int = 0
    returns: Array = field(default_factory=lambda: np.zeros(16, np.int64))
    #: The lowest and the highest stored X, Y, Z and time.
    low: Array = field(default_factory=lambda: np.full(4, np.inf))
    high: Array = field(default_factory=lambda: np.full(4, -np.inf))

    def add(self, records: Array, layout: Layout) -> None:
        self.count += len(records)
        numbers = records["bit_fields"] & (0b1111 if layout.is_extended else 0b111)
        self.returns += np.bincount(numbers, minlength=16)
        for index, name in enumerate(("X", "Y", "Z", "gps_time")):
            if len(records) and layout.has(name):
                values = records[name].copy()
                self.low[index] = np.fmin(self.low[index], np.fmin.reduce(values))
                self.high[index] = np.fmax(self.high[index], np.fmax.reduce(values))

    def bounds(self, layout: Layout) -> Array:
        stored = np.nan_to_num([self.low[:3], self.high[:3]], posinf=0, neginf=0)
        return stored * layout.scales + layout.offsets

    def times(self) -> Array:
        return np.nan_to_num([self.low[3], self.high[3]], posinf=0, neginf=0)


class LasWriter:
    """An open file that takes records, and is valid once `finish` has written its header."""

    def __init__(
        self,
        file: BinaryIO,
        layout: Layout,
        georef: Georeference,
        compressed: bool,
        cube: Cube | None = None,
    ) -> None:
        """With a `cube` the file is COPC, and takes `write_nodes` in place of `write`."""
        self._file, self._layout, self._cube = file, layout, cube
        self._totals = HeaderStatistics()
        self._keys: list[Key] = []
        self._laz = None
        vlrs = vlrs_with_crs(layout, georef)
        if layout.extras:
            # QGIS crashes when it draws a COPC whose extras are arrays.
            extras = [
                one for extra in layout.extras for one in (extra.singles() if cube else [extra])
            ]
            descriptors = b"".join(extra.descriptor for extra in extras)
            vlrs.append(Vlr(*EXTRA_BYTES, descriptors, b"Extra attributes"))
        if compressed:
            spare = layout.dtype.itemsize - layout.standard_dtype.itemsize
            self._laz = lazrs.LazVlr.new_for_compression(layout.point_format, spare, bool(cube))
            vlrs.append(Vlr(*LASZIP, bytes(self._laz.record_data()), b"lazrs"))
        self._vlrs = [vlr for vlr in vlrs if len(vlr.data) <= _LARGEST_VLR]
        self._evlrs = [vlr for vlr in vlrs if len(vlr.data) > _LARGEST_VLR]
        self._states_wkt = states_wkt(vlrs) and bool(georef.wkt)
        own = int(header_fields(layout.header)["version"][1])
        is_restated = self._states_wkt and any(v.key == WKT and v not in layout.vlrs for v in vlrs)
        needs_latest = layout.is_extended or self._evlrs or is_restated
        self._minor = 4 if needs_latest else min(max(own, 2), 4)
        self._start = file.write(self._head(0, 0))
        self._laz_file = _ErrorKeepingFile(file)
        with self._laz_file.errors():
            self._encoder: Any = self._laz and lazrs.ParLasZipCompressor(self._laz_file, self._laz)
            if self._encoder:
                self._encoder.reserve_offset_to_chunk_table()

    def write(self, records: Array) -> None:
        step = _LAZ_CHUNK_POINTS * chunks_at_once()
        for start in range(0, len(records), step):
            part = records[start : start + step]
            self._count(part)
            with self._laz_file.errors():
                write: Any = self._encoder.compress_many if self._encoder else self._file.write
                write(part.view(np.uint8))

    def write_nodes(self, nodes: Sequence[tuple[Key, Array]]) -> None:
        """One LAZ chunk per node."""
        step = chunks_at_once()
        for start in range(0, len(nodes), step):
            group = nodes[start : start + step]
            for key, records in group:
                self._keys.append(key)
                self._count(records)
            with self._laz_file.errors():
                self._encoder.compress_chunks([records.view(np.uint8) for _, records in group])

    def finish(self) -> None:
        if self._encoder:
            with self._laz_file.errors():
                self._encoder.done()
        hierarchy = self._hierarchy() if self._cube else b""
        if self._cube:
            self._evlrs.insert(0, Vlr("copc", 1000, hierarchy, b"EPT hierarchy"))
        evlr_start = self._file.seek(0, 2)
        self._file.write(b"".join(pack_vlr(vlr, EVLR_HEAD) for vlr in self._evlrs))
        self._file.seek(0)
        self._file.write(self._head(evlr_start if self._evlrs else 0, len(hierarchy)))

    def _count(self, records: Array) -> None:
        for start in range(0, len(records), CACHE_POINTS):
            self._totals.add(records[start : start + CACHE_POINTS], self._layout)
        if self._minor < 4 and self._totals.count > 0xFFFFFFFF:
            raise OutputError("A LAS 1.2 file cannot hold so many points. Write .copc.laz.")

    def _hierarchy(self) -> bytes:
        self._file.seek(self._start)
        entries, offset = [], self._start + 8
        for key, (count, size) in zip(self._keys, lazrs.read_chunk_table(self._file, self._laz)):
            entries.append((*key, offset, size, count))
            offset += size
        return b"".join(_COPC_ENTRY.pack(*entry) for entry in sorted(entries) or [(0,) * 7])

    def _head(self, evlr_start: int, hierarchy_size: int) -> bytes:
        """All that comes before the points."""
        vlrs = self._vlrs
        if self._cube:
            side = self._cube.side
            cube = (*(self._cube.low + side / 2), side / 2, side / SPAN)
            place = (evlr_start + EVLR_HEAD.size, hierarchy_size)
            vlrs = [Vlr("copc", 1, _COPC_INFO.pack(*cube, *place, *self._totals.times())), *vlrs]
        packed = b"".join(pack_vlr(vlr) for vlr in vlrs)
        size = HEADER_SIZES[self._minor]
        fields = self._fields()
        fields["header_size"], fields["points_start"] = size, size + len(packed)
        fields["vlr_count"] = len(vlrs)
        fields["evlr_start"], fields["evlr_count"] = evlr_start, len(self._evlrs)
        return bytes(fields.tobytes()[:size]) + packed

    def _fields(self) -> Any:
        layout, totals = self._layout, self._totals
        fields = header_fields(layout.header)
        if not layout.header:
            fields["signature"], fields["system"] = b"LASF", b"OTHER"
            fields["day_and_year"] = date.today().timetuple().tm_yday, date.today().year
            first, last = totals.times()  # adjusted times are negative before September 2011
            fields["encoding"] = STANDARD_TIME if first < 0 or last > WEEKLY else 0
        has_wkt = self._minor == 4 and (layout.is_extended or self._states_wkt)
        fields["encoding"] &= STANDARD_TIME | SYNTHETIC_RETURNS
        fields["encoding"] |= HAS_WKT if has_wkt else 0
        fields["version"], fields["software"] = (1, self._minor), b"Lidar Change"
        fields["point_format"] = layout.point_format | (_COMPRESSED if self._laz else 0)
        fields["record_size"] = layout.dtype.itemsize
        fields["scales"], fields["offsets"] = layout.scales, layout.offsets
        fields["max_and_min"] = totals.bounds(layout)[::-1].T
        fields["waveform_start"] = 0
        fields["count"], fields["returns"] = totals.count, totals.returns[1:]
        legacy = not layout.is_extended and totals.count <= 0xFFFFFFFF
        fields["legacy_count"] = totals.count * legacy
        fields["legacy_returns"] = totals.returns[1:6] * legacy
        return fields


class _ErrorKeepingFile:
    """A file for lazrs, which would otherwise hide why a write failed."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: OSError | None = None

    def write(self, data: bytes) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt(self._file.seek, offset, whence) or 0

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def _attempt(self, action: Any, *arguments: Any) -> Any:
        try:
            # lazrs flushes once more when it is collected, which may be after a failed job.
            return None if self._error or self._file.closed else action(*arguments)
        except OSError as error:
            self._error = error
            return None

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        finally:
            if self._error:
                raise self._error
