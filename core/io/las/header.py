"""The LAS header and variable-length records, as bytes.

laspy rewrites the records that it knows and trusts the header's counts. Results must carry the
records unchanged, and a damaged header must not be believed, so they are read here.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from ...arrays import Array
from ...dates import ADJUSTMENT
from ...errors import InputError
from .layout import DESCRIPTOR_SIZE, EXTRA_TYPES, Extra, Layout, Vlr

#: The public header block of LAS 1.4 (table 3). Earlier versions end sooner.
HEADER = np.dtype(
    [
        ("signature", "S4"),
        ("file_source", "<u2"),
        ("encoding", "<u2"),
        ("project", "V16"),
        ("version", "u1", 2),
        ("system", "S32"),
        ("software", "S32"),
        ("day_and_year", "<u2", 2),
        ("header_size", "<u2"),
        ("points_start", "<u4"),
        ("vlr_count", "<u4"),
        ("point_format", "u1"),
        ("record_size", "<u2"),
        ("legacy_count", "<u4"),
        ("legacy_returns", "<u4", 5),
        ("scales", "<f8", 3),
        ("offsets", "<f8", 3),
        ("max_and_min", "<f8", (3, 2)),
        ("waveform_start", "<u8"),
        ("evlr_start", "<u8"),
        ("evlr_count", "<u4"),
        ("count", "<u8"),
        ("returns", "<u8", 15),
    ]
)
#: The header's size in bytes by minor version: up to LAS 1.2, in 1.3, and in 1.4.
HEADER_SIZES = {2: 227, 3: 235, 4: HEADER.itemsize}
#: Bits of the global encoding: adjusted standard GPS time, synthetic return numbers, the CRS as
#: WKT, and (LAS 1.5) times that count from the header's own offset.
STANDARD_TIME, SYNTHETIC_RETURNS, HAS_WKT, _OFFSET_TIME = 1, 8, 16, 64
#: What LAS 1.5 adds to the header: the range of times, and their offset in millions of seconds.
_TIME_OFFSET = struct.Struct("<16xH")
VLR_HEAD = struct.Struct("<2x16sHH32s")
EVLR_HEAD = struct.Struct("<2x16sHQ32s")

LASZIP = ("laszip encoded", 22204)
EXTRA_BYTES = ("LASF_Spec", 4)
_WAVEFORMS = ("LASF_Spec", 65535)
#: These index the file they are in, and would be false in any other.
INDEX_USERS = ("copc", "entwine")
_INDEXES = (("LAStools", 30), LASZIP, EXTRA_BYTES)
#: Larger extended records are bulk data, not metadata, and are left in the input.
_LARGEST_EVLR = 64 << 20
_LAST_FORMAT = 10
#: Beyond this a scale or an offset is damage: no survey in any unit comes near it.
_LARGEST_NUMBER = 1e15


@dataclass(frozen=True)
class Header:
    layout: Layout
    count: int
    bounds: Array  #: (2, 3) lowest and highest coordinates, as claimed
    points_start: int
    laszip: bytes | None  #: the compression record, if the points are compressed
    points_end: int | None = None  #: where extended records or waveforms follow the points
    time_shift: float = 0.0  #: seconds that make the stored times adjusted standard time

    def room(self, size: int) -> int:
        """How many uncompressed records fit into the first `size` bytes of the file."""
        end = min(size, self.points_end or size)
        return max(end - self.points_start, 0) // self.layout.dtype.itemsize

    def adjust_times(self, records: Array) -> None:
        """Put LAS 1.5's times, in place, on the clock of LAS 1.4. Zero stays "not recorded"."""
        if self.time_shift:
            times = records["gps_time"]
            with np.errstate(invalid="ignore"):
                times[times != 0] += self.time_shift


def header_fields(data: bytes) -> Any:
    """A writable record of type `HEADER`; what `data` lacks is zero."""
    return np.frombuffer(bytearray(data[: HEADER.itemsize].ljust(HEADER.itemsize, b"\0")), HEADER)[
        0
    ]


def read_header(file: BinaryIO, size: int, name: str) -> Header:
    """The header of the LAS or LAZ `file` of `size` bytes, which messages call `name`."""
    data = file.read(HEADER.itemsize + _TIME_OFFSET.size)
    if not data.startswith(b"LASF"):
        cause = "is not a point cloud in a known format" if data else "is empty (0 bytes)"
        raise InputError(f"{name} {cause}. Choose another file, or copy or download it again.")
    fields = header_fields(data)
    if size < max(HEADER_SIZES[2], fields["points_start"]):
        raise InputError(f"{name} ends inside its header. Copy or download it again.")
    if not HEADER_SIZES[2] <= fields["header_size"] <= fields["points_start"]:
        raise damaged(name, "its header has an impossible size")
    # Bytes after an old header are the user's own, not the fields that LAS 1.4 put there.
    data = data[: int(fields["header_size"])]
    fields = header_fields(data[: HEADER_SIZES[min(max(int(fields["version"][1]), 2), 4)]])
    shift = _time_shift(fields, data[HEADER.itemsize :])
    fields["encoding"] |= STANDARD_TIME if shift else 0

    start = int(fields["points_start"])
    evlrs = [*_read_vlrs(file, max(int(fields["evlr_start"]), start), size, fields["evlr_count"])]
    vlrs = [*_read_vlrs(file, int(fields["header_size"]), start, fields["vlr_count"], VLR_HEAD)]
    vlrs += evlrs
    laszip = next((vlr.data for vlr in vlrs if vlr.key == LASZIP), None)
    compressed = bool(fields["point_format"] & 0xC0)
    if compressed and laszip is None:
        raise damaged(name, "it is compressed but does not say how")
    layout = _layout(fields, vlrs, name)
    count = int(fields["count"]) or int(fields["legacy_count"])
    # A place among the counted points is believed only if a record was found there.
    counted_end = start + max(count * layout.dtype.itemsize, 1)
    followers = (
        (int(fields["evlr_start"]), start if evlrs else counted_end),
        (int(fields["waveform_start"]), counted_end),
    )
    return Header(
        layout,
        count,
        fields["max_and_min"].T[::-1].copy(),
        start,
        laszip if compressed else None,
        min((place for place, first in followers if place >= first), default=None),
        shift if layout.has("gps_time") else 0.0,
    )


def ends_early(name: str, present: int, count: int) -> InputError:
    return InputError(
        f"{name} ends after {present:,} of its {count:,} points. Copy or download it again."
    )


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name} is damaged: {cause}. Copy, download or export it again.")


def pack_vlr(vlr: Vlr, head: struct.Struct = VLR_HEAD) -> bytes:
    return (
        head.pack(vlr.user.encode("latin-1"), vlr.record, len(vlr.data), vlr.description) + vlr.data
    )


def _time_shift(fields: Any, added: bytes) -> float:
    has_offset = fields["version"][1] >= 5 and fields["encoding"] & _OFFSET_TIME
    if not has_offset or len(added) < _TIME_OFFSET.size:
        return 0.0
    return float(_TIME_OFFSET.unpack(added)[0] * 1e6 - ADJUSTMENT)


def _read_vlrs(
    file: BinaryIO, start: int, end: int, count: int, head: struct.Struct = EVLR_HEAD
) -> Iterator[Vlr]:
    """Up to `count` records: as many as lie whole between `start` and `end`."""
    for _ in range(min(int(count), 0xFFFF)):
        if start + head.size > end:
            return
        file.seek(start)
        user, record, length, description = head.unpack(file.read(head.size))
        start += head.size + length
        if start > end:
            return
        key = user.split(b"\0")[0].decode("latin-1"), record
        if key[0] in INDEX_USERS:  # which may be large, and on the web
            yield Vlr(*key, b"", description)
        elif key != _WAVEFORMS and length <= _LARGEST_EVLR:
            yield Vlr(*key, file.read(length), description)


def _layout(fields: Any, vlrs: Sequence[Vlr], name: str) -> Layout:
    point_format = int(fields["point_format"]) & 0x3F
    if point_format > _LAST_FORMAT:
        raise damaged(name, f"there is no point format {point_format}")
    scales, offsets = fields["scales"], fields["offsets"]
    if not (np.abs([scales, offsets]) < _LARGEST_NUMBER).all() or not (scales > 0).all():
        raise damaged(name, "its coordinate scales or offsets are not usable numbers")
    kept = tuple(v for v in vlrs if v.user not in INDEX_USERS and v.key not in _INDEXES)
    layout = Layout(
        point_format, tuple(scales.tolist()), tuple(offsets.tolist()), (), kept, fields.tobytes()
    )
    spare = int(fields["record_size"]) - layout.standard_dtype.itemsize
    if spare < 0:
        raise damaged(name, f"its records are too short for point format {point_format}")
    descriptors = b"".join(vlr.data for vlr in vlrs if vlr.key == EXTRA_BYTES)
    return replace(layout, extras=tuple(_extras(descriptors, spare)))


def _extras(descriptors: bytes, spare: int) -> Iterator[Extra]:
    """Extras that fill the `spare` bytes of a record, whatever the descriptors cover."""
    for start in range(0, len(descriptors) - DESCRIPTOR_SIZE + 1, DESCRIPTOR_SIZE):
        extra = Extra(descriptors[start : start + DESCRIPTOR_SIZE])
        if extra.descriptor[2] > 3 * len(EXTRA_TYPES) or not 0 < extra.dtype.itemsize <= spare:
            break
        spare -= extra.dtype.itemsize
        yield extra
    for number, start in enumerate(range(0, spare, 255)):
        yield Extra.undocumented(min(spare - start, 255), f"ExtraBytes{number or ''}")
