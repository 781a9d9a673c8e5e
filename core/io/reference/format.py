"""The reference file (.lcref), version 1, as docs/streaming.md specifies it.

Users keep these files for years. Change nothing here: add a version, and go on reading this one.
That is also why no name in the file is taken from a class of another module.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...points import PerPoint
from ...progress import Progress
from ...survey import RaySource, StripRays
from ..crs.frame import Frame
from ..crs.georeference import Georeference

#: As in PNG, the first byte and the line ending show a copy that was made in text mode.
MAGIC = b"\x89LCREF\r\n"
VERSION = 1
#: Magic and version, which every version starts with; the directory's CRC-32, offset and size.
PREAMBLE = struct.Struct("<8sIIQQ")
#: Sections start at multiples of this many bytes, so that their columns can be used in place.
ALIGNMENT = 8
#: Rows are numbered in 32 bits.
MOST_POINTS = 2**32 - 1
#: A normal's components are stored as multiples of one over this.
NORMAL_STEPS = 127

#: A row of the table of blocks. `bounds` is that of one bundle that holds all the block's rays.
BLOCK = np.dtype(
    [
        ("offset", "<u8"),
        ("crc32", "<u4"),
        ("points", "<u4"),
        ("bundles", "<u4"),
        ("planes", "<u4"),
        ("bounds", "<f4", (2, 7)),
    ]
)
#: A row of the optional table of classes: where a block's byte for each point is.
CLASSES = np.dtype([("offset", "<u8"), ("crc32", "<u4")])
#: A block's columns in order: the element type, the shape of a row, and what has a row in it.
COLUMNS: dict[str, tuple[str, tuple[int, ...], str]] = {
    "bundle_size": ("<u4", (), "bundles"),
    "bundle_bounds": ("<f4", (2, 7), "bundles"),
    "plane": ("<f4", (10,), "planes"),
    "row": ("<u4", (), "points"),
    "xyz": ("<f4", (3,), "points"),
    "direction": ("<f4", (3,), "points"),
    "length": ("<f4", (), "points"),
    "height": ("<f2", (), "points"),
    "strip": ("<u2", (), "points"),
    "normal": ("i1", (3,), "points"),
    "return_number": ("u1", (), "points"),
    "return_count": ("u1", (), "points"),
    "surface": ("u1", (), "points"),
}

_RAY_SOURCES = {
    "trajectory": RaySource.TRAJECTORY,
    "origins": RaySource.ORIGINS,
    "returns": RaySource.RETURNS,
    "scan_angles": RaySource.SCAN_ANGLES,
    "vertical": RaySource.VERTICAL,
}


@dataclass(frozen=True)
class Returns(PerPoint):
    """The usable points of some blocks, in the types of `COLUMNS`."""

    row: Array  #: in the source
    xyz: Array
    direction: Array
    length: Array
    height: Array
    strip: Array  #: a position in `Description.strips`
    normal: Array
    return_number: Array
    return_count: Array
    surface: Array

    def __len__(self) -> int:
        return len(self.row)


class Section(NamedTuple):
    """Some bytes of the file, and their checksum."""

    offset: int
    size: int
    crc32: int

    @staticmethod
    def of(data: bytes, offset: int) -> Section:
        return Section(offset, len(data), zlib.crc32(data))

    @staticmethod
    def from_json(saved: Mapping[str, Any]) -> Section:
        return Section(*(whole(saved[name]) for name in Section._fields))


@dataclass(frozen=True)
class Description:
    """What a reference says of itself."""

    name: str  #: of the survey that it was built from
    frame: Frame
    spacing: float  #: metres between pulses
    cell_size: float  #: metres: a bundle's rays end in one such square
    block_size: float  #: metres: a block's points lie in one such square
    strips: Mapping[int, StripRays]
    warnings: tuple[str, ...] = ()  #: what was doubtful when it was built

    def to_json(self) -> dict[str, Any]:
        georef, names = self.frame.georeference, {v: k for k, v in _RAY_SOURCES.items()}
        return {
            "name": self.name,
            "origin": [float(value) for value in self.frame.origin],
            "projection": self.frame.projection,
            "crs": georef.wkt,
            "horizontal_crs": georef.crs_wkt,
            "xy_unit": georef.xy_unit,
            "z_unit": georef.z_unit,
            "height_datum": georef.height_datum,
            "spacing": self.spacing,
            "cell_size": self.cell_size,
            "block_size": self.block_size,
            "strips": [
                {
                    "number": int(number),
                    "rays": names[strip.source],
                    "points": int(strip.points),
                    "error_degrees": float(strip.error_degrees),
                }
                for number, strip in self.strips.items()
            ],
            "warnings": list(self.warnings),
        }

    @staticmethod
    def from_json(saved: Mapping[str, Any], progress: Progress) -> Description:
        """Raises `KeyError`, `TypeError` or `ValueError` for what `to_json` cannot give."""
        units = (None if saved[k] is None else _length(saved[k]) for k in ("xy_unit", "z_unit"))
        crs = _text(saved["crs"]), _text(saved["horizontal_crs"])
        georef = Georeference(*crs, next(units), next(units), _text(saved["height_datum"]))
        x, y, z = map(_number, saved["origin"])
        strips = {
            int(np.int32(_number(strip["number"]))): StripRays(
                _RAY_SOURCES[strip["rays"]], whole(strip["points"]), _number(strip["error_degrees"])
            )
            for strip in saved["strips"]
        }
        return Description(
            _text(saved["name"]),
            Frame((x, y, z), georef, _text(saved["projection"]), progress.still()),
            _length(saved["spacing"]),
            _length(saved["cell_size"]),
            _length(saved["block_size"]),
            strips,
            tuple(map(_text, saved["warnings"])),
        )


@lru_cache(maxsize=4096)
def column_places(points: int, bundles: int, planes: int) -> tuple[dict[str, tuple[int, int]], int]:
    """Each column's start within a block and its number of elements; and the block's bytes."""
    rows, places, size = {"points": points, "bundles": bundles, "planes": planes}, {}, 0
    for name, (kind, shape, counted) in COLUMNS.items():
        places[name] = size, rows[counted] * math.prod(shape)
        size += places[name][1] * int(kind[-1])
    return places, size


def whole(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"{value!r} is no count")
    return value


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < 2**31:
        raise ValueError(f"{value!r} is no usable number")
    return float(value)


def _length(value: Any) -> float:
    if _number(value) <= 0:
        raise ValueError(f"{value!r} is no length")
    return float(value)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{value!r} is no text")
    return value
