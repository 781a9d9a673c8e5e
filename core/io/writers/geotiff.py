"""Write a one-band GeoTIFF of any size in little memory (TIFF 6.0, BigTIFF, GeoTIFF 1.0).

It is tiled and compressed, and leaves out the tiles without data. A large one has overviews.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ... import parallel
from ...arrays import Array
from ...progress import Progress
from ...spatial.sparse import SparseGrid
from ..crs.georeference import horizontal_part, parse_crs
from ..outputs import write_errors

#: A raster with more cells than this along a side gets overviews.
LARGE_SIDE = 2048
#: One of more cells than this is handed on as a `SparseGrid`.
MOST_DENSE_CELLS = 25_000_000
#: Offsets beyond this need BigTIFF. It leaves room below 4 GiB for the directories.
MOST_CLASSIC_BYTES = 3_900_000_000

#: TIFF's type codes, by numpy's.
_TYPES = {"u1": 2, "u2": 3, "u4": 4, "f8": 12, "u8": 16}
_HEADER_BYTES, _DEFLATE, _USER_DEFINED, _ASCII_PARAMS = 16, 8, 32767, 34737
#: Cells along a tile of the file. The raster is read in squares of 2 to this power tiles a side.
_TILE, _READ_LEVEL = 256, 2
#: zlib's quickest. Measured heights are mostly noise, which more effort does not shrink.
_EFFORT = 1

Tags = Mapping[int, "tuple[str, Any]"]


class Raster(NamedTuple):
    #: (rows, columns), north at the top; sparse only beyond `MOST_DENSE_CELLS`
    values: Array | SparseGrid
    transform: Sequence[float]  #: GDAL's: (left, dx, 0, top, 0, -dy)
    crs_wkt: str
    nodata: float

    @staticmethod
    def of(grid: SparseGrid, transform: Sequence[float], crs_wkt: str, nodata: float) -> Raster:
        """With `nodata` in place of NaN, and as one array unless it is vast."""
        values = grid.map(lambda tile: np.nan_to_num(tile, nan=nodata), nodata)
        is_small = math.prod(values.shape) <= MOST_DENSE_CELLS
        return Raster(np.asarray(values) if is_small else values, transform, crs_wkt, nodata)


def write_geotiff(path: Path, raster: Raster, progress: Progress | None = None) -> None:
    left, dx, _, top, _, dy = raster.transform
    place = {
        33550: ("f8", [dx, -dy, 0]),  # ModelPixelScale
        33922: ("f8", [0, 0, 0, left, top, 0]),  # ModelTiepoint
        **_crs_tags(raster.crs_wkt),
    }
    with write_errors(path), path.open("wb") as file:
        file.write(bytes(_HEADER_BYTES))
        pyramid = _Pyramid(file, raster, progress or Progress())
        pyramid.write()
        is_big, following = file.tell() > MOST_CLASSIC_BYTES, 0
        for level in reversed(range(len(pyramid.shapes))):
            tags = {**pyramid.tags(level, is_big), **({} if level else place)}
            following = _write_directory(file, tags, following, is_big)
        file.seek(0)
        if is_big:
            file.write(struct.pack("<2sHHHQ", b"II", 43, 8, 0, following))
        else:
            file.write(struct.pack("<2sHI", b"II", 42, following))


class _Pyramid:
    """A raster's tiles at level 0, and those of its overviews: each is made from four below it."""

    def __init__(self, file: IO[bytes], raster: Raster, progress: Progress) -> None:
        self._file, self._progress, self._nodata = file, progress, raster.nodata
        values, self._dtype = raster.values, raster.values.dtype.newbyteorder("<")
        self._values = values
        self.shapes = [tuple(values.shape)]
        while max(values.shape) > LARGE_SIDE and max(self.shapes[-1]) > _TILE:
            self.shapes.append(tuple(-(-length // 2) for length in self.shapes[-1]))
        #: For each level, (2, down, across): each tile's offset and bytes. GDAL reads 0 as no data.
        self._index = [np.zeros((2, *(-(-n // _TILE) for n in s)), np.uint64) for s in self.shapes]
        side = _TILE << _READ_LEVEL
        windows = values.windows if isinstance(values, SparseGrid) else [(0, 0, *values.shape)]
        self._squares = {
            square
            for top, left, bottom, right in np.array(windows).tolist()
            for square in product(
                range(max(top, 0) // side, -(-min(bottom, values.shape[0]) // side)),
                range(max(left, 0) // side, -(-min(right, values.shape[1]) // side)),
            )
        }
        self._done = 0

    def write(self) -> None:
        self._reduced(max(_READ_LEVEL, (max(self.shapes[0]) // _TILE).bit_length()), self._squares)

    def tags(self, level: int, is_big: bool) -> Tags:
        offsets, sizes = self._index[level].reshape(2, -1)
        return {
            254: ("u4", [int(level > 0)]),  # NewSubfileType: an overview
            256: ("u4", [self.shapes[level][1]]),  # ImageWidth
            257: ("u4", [self.shapes[level][0]]),  # ImageLength
            258: ("u2", [8 * self._dtype.itemsize]),  # BitsPerSample
            259: ("u2", [_DEFLATE]),  # Compression
            262: ("u2", [1]),  # PhotometricInterpretation: black is zero
            322: ("u4", [_TILE]),  # TileWidth
            323: ("u4", [_TILE]),  # TileLength
            324: ("u8" if is_big else "u4", offsets),  # TileOffsets
            325: ("u4", sizes),  # TileByteCounts
            339: ("u2", [1 + "uif".index(self._dtype.kind)]),  # SampleFormat
            42113: ("u1", list(f"{self._nodata}\0".encode())),  # GDAL_NODATA
        }

    def _reduced(self, level: int, squares: set[tuple[int, int]]) -> Array:
        """Write all under the one tile of `level` that holds `squares`, and return that tile."""
        up = level - _READ_LEVEL
        if not up:
            return self._read(*next(iter(squares))) if squares else self._blank(_TILE)
        quarters: dict[tuple[int, int], set[tuple[int, int]]] = {}
        for i, j in squares:
            quarters.setdefault((i >> up - 1, j >> up - 1), set()).add((i, j))
        cells, i, j = self._blank(2 * _TILE), 0, 0
        for (i, j), own in sorted(quarters.items()):
            cells[_window(i % 2, j % 2)] = self._reduced(level - 1, own)
        cells = self._halved(cells)
        self._store(level, i // 2, j // 2, cells)
        return cells

    def _read(self, i: int, j: int) -> Array:
        side = _TILE << _READ_LEVEL
        cells, known = self._blank(side), self._values[_window(i, j, side)]
        cells[: known.shape[0], : known.shape[1]] = known
        for level in range(_READ_LEVEL + 1):
            cells = self._halved(cells) if level else cells
            self._store(level, i << _READ_LEVEL - level, j << _READ_LEVEL - level, cells)
        self._done += 1
        self._progress.update(self._done / len(self._squares))
        return cells

    def _store(self, level: int, top: int, left: int, cells: Array) -> None:
        """Write the tiles in `cells` that have data. The first is tile (`top`, `left`)."""
        if level >= len(self.shapes):
            return
        places = product(range(len(cells) // _TILE), repeat=2)
        tiles = {at: own for at in places if self._has_data(own := cells[_window(*at)]).any()}
        packed = parallel.run(
            lambda own: zlib.compress(own.tobytes(), _EFFORT),
            tiles.values(),
            self._progress.still(),
        )
        for (i, j), data in zip(tiles, packed):
            self._index[level][:, top + i, left + j] = self._file.tell(), len(data)
            self._file.write(data)

    def _halved(self, cells: Array) -> Array:
        """Of each four cells, the first with data: classes stay classes, and a corridor shows."""
        kept = cells[::2, ::2]
        for other in (cells[::2, 1::2], cells[1::2, ::2], cells[1::2, 1::2]):
            kept = np.where(self._has_data(kept), kept, other).astype(self._dtype, copy=False)
        return kept

    def _has_data(self, cells: Array) -> Array:
        """By their bits, since NaN equals nothing."""
        bits = f"u{self._dtype.itemsize}"
        return cells.view(bits) != self._blank(1).view(bits)

    def _blank(self, side: int) -> Array:
        return np.full((side, side), self._nodata, self._dtype)


def _window(i: int, j: int, side: int = _TILE) -> tuple[slice, slice]:
    return slice(i * side, (i + 1) * side), slice(j * side, (j + 1) * side)


def _write_directory(file: IO[bytes], tags: Tags, following: int, is_big: bool) -> int:
    """Append one image's directory, which leads to the one at `following`. Returns its offset."""
    count, offset, width = ("Q", "Q", 8) if is_big else ("H", "I", 4)
    entries = []
    for tag, (kind, items) in sorted(tags.items()):
        data = np.asarray(items, f"<{kind}").tobytes()
        if len(data) > width:
            start = file.tell() + file.write(bytes(file.tell() % 2))  # offsets are even
            file.write(data)
            data = struct.pack(f"<{offset}", start)
        entries.append(struct.pack(f"<HH{offset}{width}s", tag, _TYPES[kind], len(items), data))
    start = file.tell() + file.write(bytes(file.tell() % 2))
    file.write(struct.pack(f"<{count}", len(entries)) + b"".join(entries))
    file.write(struct.pack(f"<{offset}", following))
    return start


def _crs_tags(crs_wkt: str) -> Tags:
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
    return {34735: ("u2", keys), _ASCII_PARAMS: ("u1", list(text + b"\0"))}
