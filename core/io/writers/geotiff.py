"""Write a one-band GeoTIFF where there is no GDAL to do it (TIFF 6.0, GeoTIFF 1.0)."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...spatial.sparse import SparseGrid
from ..crs.georeference import horizontal_part, parse_crs

#: TIFF's type codes, by `struct` format.
_TYPES = {"B": 2, "H": 3, "I": 4, "d": 12}
_HEADER_BYTES, _DEFLATE, _USER_DEFINED, _ASCII_PARAMS = 8, 8, 32767, 34737
#: Cells along a tile of the file.
_TILE = 256


class Raster(NamedTuple):
    #: (rows, columns), north at the top; sparse only where most of a vast extent is no data
    values: Array | SparseGrid
    transform: Sequence[float]  #: GDAL's: (left, dx, 0, top, 0, -dy)
    crs_wkt: str
    nodata: float


def write_geotiff(path: Path, raster: Raster) -> None:
    values, (left, dx, _, top, _, dy) = raster.values, raster.transform
    tiles = _tiles(raster)
    starts = accumulate(map(len, tiles), initial=_HEADER_BYTES)
    tags: dict[int, tuple[str, Sequence[Any]]] = {
        256: ("I", [values.shape[1]]),  # ImageWidth
        257: ("I", [values.shape[0]]),  # ImageLength
        258: ("H", [8 * values.dtype.itemsize]),  # BitsPerSample
        259: ("H", [_DEFLATE]),  # Compression
        262: ("H", [1]),  # PhotometricInterpretation: black is zero
        322: ("I", [_TILE]),  # TileWidth
        323: ("I", [_TILE]),  # TileLength
        324: ("I", [start if tile else 0 for start, tile in zip(starts, tiles)]),  # TileOffsets
        325: ("I", [len(tile) for tile in tiles]),  # TileByteCounts
        339: ("H", [1 + "uif".index(values.dtype.kind)]),  # SampleFormat
        33550: ("d", [dx, -dy, 0]),  # ModelPixelScale
        33922: ("d", [0, 0, 0, left, top, 0]),  # ModelTiepoint
        **_crs_tags(raster.crs_wkt),
        42113: ("B", f"{raster.nodata}\0".encode()),  # GDAL_NODATA
    }
    body, entries = bytearray().join(tiles), []
    for tag, (kind, items) in tags.items():
        data = struct.pack(f"<{len(items)}{kind}", *items)
        body += bytes(len(body) % 2)  # offsets are even
        if len(data) > 4:
            body, data = body + data, struct.pack("<I", _HEADER_BYTES + len(body))
        entries.append(struct.pack("<HHI4s", tag, _TYPES[kind], len(items), data))
    body += bytes(len(body) % 2)
    header = struct.pack("<2sHI", b"II", 42, _HEADER_BYTES + len(body))
    path.write_bytes(b"".join([header, body, struct.pack("<H", len(entries)), *entries, bytes(4)]))


def _tiles(raster: Raster) -> list[bytes]:
    """Each tile, compressed, row by row. GDAL reads one of no bytes as no data."""
    values = raster.values
    parts = values.tiles if isinstance(values, SparseGrid) else {(0, 0): values}
    down, across = (-(-length // _TILE) for length in values.shape)
    tiles = [b""] * (down * across)
    for (top, left), part in parts.items():
        rows = range(top // _TILE, (top + part.shape[0] - 1) // _TILE + 1)
        for i, j in product(rows, range(left // _TILE, (left + part.shape[1] - 1) // _TILE + 1)):
            tile = np.full((_TILE, _TILE), raster.nodata, values.dtype.newbyteorder("<"))
            known = values[i * _TILE : (i + 1) * _TILE, j * _TILE : (j + 1) * _TILE]
            tile[: known.shape[0], : known.shape[1]] = known
            tiles[i * across + j] = zlib.compress(tile.tobytes())
    return tiles


def _crs_tags(crs_wkt: str) -> dict[int, tuple[str, Sequence[Any]]]:
    """The EPSG code, or else the WKT in the citation from which GDAL and ArcGIS read it."""
    if (whole := parse_crs(crs_wkt)) is None:
        return {}
    crs = horizontal_part(whole)
    code = crs.to_epsg(min_confidence=90)
    text = f"ESRI PE String = {crs.to_wkt('WKT1_ESRI')}|".encode()
    model, key = (2, 2048) if crs.is_geographic else (1, 3072)
    if code and code < _USER_DEFINED:
        last = [key, 0, 1, code]
    else:
        model, last = _USER_DEFINED, [3073, _ASCII_PARAMS, len(text), 0]
    keys = [1, 1, 0, 3, 1024, 0, 1, model, 1025, 0, 1, 1, *last]
    return {34735: ("H", keys), _ASCII_PARAMS: ("B", text + b"\0")}
