"""What a LAS point record holds: the point format, the coordinate grid and the extra bytes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import laspy
import numpy as np

from ...arrays import Array

#: The first of LAS 1.4's extended point formats, which have wider bit fields and scan angles.
FIRST_EXTENDED_FORMAT = 6
#: Degrees per stored step of a scan angle in those formats.
SCAN_ANGLE_STEP = 0.006
#: The bytes of one extra attribute's descriptor (LAS 1.4, table 24).
DESCRIPTOR_SIZE = 192
#: Element types of extra attributes; a descriptor's code is the position here plus one.
EXTRA_TYPES = ("u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")
_HAS_SCALE, _HAS_OFFSET = 0b01000, 0b10000


@lru_cache(maxsize=1024)
def normalised_name(name: str) -> str:
    """`name` without case or punctuation, so that GpsTime and gps_time are one attribute."""
    return "".join(letter for letter in name.lower() if letter.isalnum())


@dataclass(frozen=True)
class Vlr:
    """A variable-length record, kept byte for byte."""

    user: str
    record: int
    data: bytes
    description: bytes = b""

    @property
    def key(self) -> tuple[str, int]:
        return self.user, self.record


@dataclass(frozen=True)
class Extra:
    """An extra attribute, kept as the descriptor it came with."""

    descriptor: bytes

    @staticmethod
    def of(name: str, dtype: Any) -> Extra:
        """An unscaled attribute of one number."""
        code = [np.dtype(kind) for kind in EXTRA_TYPES].index(np.dtype(dtype)) + 1
        return Extra(struct.pack("<2xBB32s156x", code, 0, _name_bytes(name)))

    @staticmethod
    def undocumented(size: int, name: str) -> Extra:
        """Up to 255 bytes that the file does not describe."""
        return Extra(struct.pack("<2xBB32s156x", 0, size, name.encode()))

    @cached_property
    def name(self) -> str:
        return self.descriptor[4:36].split(b"\0")[0].decode(errors="replace")

    @property
    def dtype(self) -> np.dtype[Any]:
        code, options = self.descriptor[2:4]
        if code == 0:
            return np.dtype(("u1", (options,)))
        more, kind = divmod(code - 1, len(EXTRA_TYPES))
        return np.dtype((EXTRA_TYPES[kind], (more + 1,)) if more else EXTRA_TYPES[kind])

    @cached_property
    def meaning(self) -> tuple[Any, ...]:
        """Equal for extras whose stored values stand for the same numbers."""
        return self.dtype, self.scaled(np.arange(2).reshape(2, 1)).tolist()

    def singles(self) -> list[Extra]:
        """The same bytes as attributes of one number each: Colour becomes Colour_1, Colour_2..."""
        if not self.dtype.shape:
            return [self]
        singles = []
        for index in range(self.dtype.shape[0]):
            single = bytearray(
                Extra.of(f"{self.name[:28]}_{index + 1}", self.dtype.base).descriptor
            )
            if self.descriptor[2]:  # documented: no-data value, range, scale and offset carry over
                single[3], single[160:] = self.descriptor[3], self.descriptor[160:]
                for at in range(40, 160, 24):
                    single[at : at + 8] = self.descriptor[at + 8 * index :][:8]
            singles.append(Extra(bytes(single)))
        return singles

    def scaled(self, stored: Array) -> Array:
        """The values that `stored` stands for."""
        code, options = self.descriptor[2:4]
        if code == 0 or not options & (_HAS_SCALE | _HAS_OFFSET):
            return stored
        count = self.dtype.shape[0] if self.dtype.shape else 1
        scale = np.frombuffer(self.descriptor, "<f8", count, 112) if options & _HAS_SCALE else 1.0
        offset = np.frombuffer(self.descriptor, "<f8", count, 136) if options & _HAS_OFFSET else 0.0
        return stored.astype(np.float64) * scale + offset


@dataclass(frozen=True)
class Layout:
    """How to read a cloud's records, and what its file says beside them."""

    point_format: int
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    extras: tuple[Extra, ...] = ()
    vlrs: tuple[Vlr, ...] = field(default=(), compare=False)
    #: The header the records came with, for its identifiers and flags; empty for new clouds.
    header: bytes = field(default=b"", compare=False)

    @property
    def is_extended(self) -> bool:
        return self.point_format >= FIRST_EXTENDED_FORMAT

    @cached_property
    def standard_dtype(self) -> np.dtype[Any]:
        return laspy.PointFormat(self.point_format).dtype()

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """Extras are named by position, as their own names may clash with standard ones."""
        extras = [(name, extra.dtype) for name, extra in self.extra_fields()]
        return np.dtype(self.standard_dtype.descr + extras)

    def extra_fields(self) -> Iterator[tuple[str, Extra]]:
        return ((f"extra{index}", extra) for index, extra in enumerate(self.extras))

    def has(self, stored_field: str) -> bool:
        return stored_field in (self.dtype.names or ())

    def axis(self, records: Array, axis: int) -> Array:
        """One coordinate of `records`, float64, in the file's unit."""
        return records["XYZ"[axis]] * self.scales[axis] + self.offsets[axis]

    def xyz(self, records: Array) -> Array:
        return np.column_stack([self.axis(records, axis) for axis in range(3)])

    def attribute(self, records: Array, name: str) -> Array | None:
        """The scaled values of an attribute, under laspy's or PDAL's spelling; None if absent."""
        if name in ("x", "y", "z", "X", "Y", "Z"):
            return self.axis(records, "xyz".index(name.lower()))
        for stored, extra in self.extra_fields():
            if extra.name == name:
                return extra.scaled(records[stored])
        standard = self.standard(records, name)
        if standard is not None:
            return standard
        for stored, extra in self.extra_fields():
            if normalised_name(extra.name) == normalised_name(name):
                return extra.scaled(records[stored])
        return None

    def standard(self, records: Array, name: str) -> Array | None:
        """An attribute of the point format. Scan angles are in degrees in every format."""
        name = normalised_name(name)
        if name in ("scanangle", "scananglerank"):
            if self.is_extended:
                return records["scan_angle"] * np.float32(SCAN_ANGLE_STEP)
            return records["scan_angle_rank"].astype(np.float32)
        stored, mask = self._bit_fields.get(_ALIASES.get(name, name), ("", 0))
        if not stored:
            return None
        return (records[stored] & mask) >> _lowest_bit(mask) if mask else records[stored]

    def store(self, records: Array, name: str, values: Array) -> bool:
        """Set an attribute of the point format. False if there is none of that name."""
        name = normalised_name(name)
        if name in ("scanangle", "scananglerank"):
            stored = "scan_angle" if self.is_extended else "scan_angle_rank"
            steps = np.rint(np.asarray(values) / (SCAN_ANGLE_STEP if self.is_extended else 1))
            limit = np.iinfo(self.dtype[stored])
            records[stored] = np.clip(np.nan_to_num(steps), limit.min, limit.max)
            return True
        stored, mask = self._bit_fields.get(_ALIASES.get(name, name), ("", 0))
        if mask:
            bits = np.minimum(values, mask >> _lowest_bit(mask)).astype(np.uint8)
            records[stored] = records[stored] & (0xFF ^ mask) | bits << _lowest_bit(mask)
        elif stored:
            records[stored] = values
        return bool(stored)

    def can_hold(self, name: str, values: Array) -> bool:
        """False if `name` is a standard attribute in which `values` would be rounded or wrap."""
        if normalised_name(name).startswith("scanangle"):
            return True
        records = np.zeros(len(values), self.standard_dtype)
        with np.errstate(invalid="ignore"):
            if not self.store(records, name, values):
                return True
        return np.array_equal(np.asarray(self.standard(records, name)), values, equal_nan=True)

    @cached_property
    def _bit_fields(self) -> dict[str, tuple[str, int]]:
        """The stored field and bit mask (0 for the whole field) of each standard attribute."""
        packed = laspy.point.dims.COMPOSED_FIELDS[self.point_format]
        names = [name for name in self.standard_dtype.names or () if name not in packed]
        fields = {normalised_name(name): (name, 0) for name in names}
        for stored, parts in packed.items():
            fields.update({normalised_name(part.name): (stored, int(part.mask)) for part in parts})
        return fields


#: PDAL's and QGIS's names where they differ from laspy's by more than case.
_ALIASES = {"infrared": "nir", "scanchannel": "scannerchannel"}


def _name_bytes(name: str) -> bytes:
    """The whole letters of `name` that fit a descriptor's 32 bytes."""
    return name.encode(errors="replace")[:32].decode(errors="ignore").encode()


def _lowest_bit(mask: int) -> int:
    return (mask & -mask).bit_length() - 1


def as_bytes(records: Array) -> Array:
    """Contiguous records as an (n, record size) uint8 view."""
    return records.view(np.uint8).reshape(len(records), records.dtype.itemsize)


def take_records(records: Array, rows: Array) -> Array:
    """`records[rows]`, copied whole and not field by field, which is many times as fast."""
    return records.view(f"V{records.dtype.itemsize}").take(rows).view(records.dtype)
