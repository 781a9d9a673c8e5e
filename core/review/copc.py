"""The points in a rectangle of a COPC file, found through its octree."""

from __future__ import annotations

import io
import struct
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import lazrs
import numpy as np

from ..arrays import Array
from ..io.clip import touches
from ..io.las.chunks import Chunk, decoding_errors
from ..io.las.header import damaged
from ..io.readers.copc import (
    ENTRY,
    INFO,
    INFO_START,
    PAGE_MARK,
    cube_holds,
    node_boxes,
    starts_as_copc,
)
from ..io.readers.las import LasReader
from ..io.source import opened
from ..progress import Progress
from .records import SLICE_POINTS, slim, stored_box, within

#: Beyond this a coordinate in any unit is damage.
_FURTHEST = 1e15
#: The compressed layers that are decoded. Skipping the rest saves a third of the time.
_LAYERS = (
    lazrs.SELECTIVE_DECOMPRESS_XY_RETURNS_CHANNEL
    | lazrs.SELECTIVE_DECOMPRESS_Z
    | lazrs.SELECTIVE_DECOMPRESS_CLASSIFICATION
    | lazrs.SELECTIVE_DECOMPRESS_FLAGS
    | lazrs.SELECTIVE_DECOMPRESS_ALL_EXTRA_BYTES
)
#: Decoded points kept for each survey, 50 MB: the octree's upper levels and the last few places.
CACHE_POINTS = 4_000_000

#: Decoded nodes by their file's stamp and their offset, the last used at the end.
NodeCache = OrderedDict


def is_copc(path: Path) -> bool:
    if not path.is_file():
        return False
    with opened(path) as file:
        return starts_as_copc(file.read(INFO_START + INFO.size))


class CopcIndex:
    """Keeps the hierarchy, but not the file open, so that a run can replace it on Windows."""

    def __init__(self, path: Path, cache: NodeCache) -> None:
        las = LasReader(path, path.name, Progress())
        self.layout, self.georeference = las.layout, las.georeference
        self._path, self._cache, self._laszip = path, cache, las.table.laszip if las.table else b""
        self._stamp = path, path.stat().st_mtime_ns
        with opened(path) as file:
            file.seek(INFO_START)
            _, _, x, y, _, half, _, *root = INFO.unpack(file.read(INFO.size).ljust(INFO.size))
            self._nodes = self._read_hierarchy(file, *root)
        self._check_nodes(las.table.chunks if las.table else [], np.array([x, y, half]))
        self._boxes = node_boxes(self._nodes["key"], np.array([x - half, y - half]), 2 * half)
        if not cube_holds(las.bounds, x, y, half):  # then any node may have points anywhere
            self._boxes[:, 0], self._boxes[:, 1] = -np.inf, np.inf

    def parts(self, box: Array, most: int, progress: Progress) -> Iterator[Array]:
        """The `RECORD`s in `box`. The finest levels are left out once there are `most` points."""
        rows = np.flatnonzero(touches(self._boxes, box))
        depths, stored, count = self._nodes["key"][rows, 0], stored_box(box, self.layout), 0
        for depth in np.unique(depths):
            if count >= most:
                return
            for row in rows[depths == depth]:
                _, offset, size, points = self._nodes[row].item()
                part = within(self._decoded(offset, size, points, progress), stored)
                count += len(part)
                yield part

    def close(self) -> None:
        """Nothing is held open."""

    def _read_hierarchy(self, file: BinaryIO, offset: int, size: int) -> Array:
        end, pages, seen, nodes = file.seek(0, 2), [(offset, size)], set(), []
        while pages:
            offset, size = pages.pop()
            if offset in seen or not 0 <= size <= end - offset or size % ENTRY.itemsize:
                raise damaged(self._path.name, "its COPC hierarchy cannot be followed")
            seen.add(offset)
            file.seek(offset)
            entries: Array = np.frombuffer(file.read(size), ENTRY)
            pages += entries[entries["count"] == PAGE_MARK][["offset", "size"]].tolist()
            nodes.append(entries[entries["count"] > 0])
        return np.concatenate(nodes)

    def _check_nodes(self, chunks: Sequence[Chunk], cube: Array) -> None:
        """`LasReader` has found the chunks safe to decode, so the nodes must be just those."""
        depths, cells = self._nodes["key"][:, :1], self._nodes["key"][:, 1:]
        if sorted(self._nodes[["offset", "size", "count"]].tolist()) != list(chunks):
            raise damaged(self._path.name, "its COPC hierarchy does not match its points")
        is_placed = (depths >= 0) & (cells >= 0) & (cells < 2.0 ** depths.clip(0, 64))
        if not (is_placed.all() and (np.abs(cube) < _FURTHEST).all() and cube[-1] >= 0):
            raise damaged(self._path.name, "its COPC octree lies nowhere")

    def _decoded(self, offset: int, size: int, count: int, progress: Progress) -> Array:
        key = self._stamp, offset
        if key not in self._cache:
            self._cache[key] = slim(self._decode(offset, size, count, progress), self.layout)
            while sum(map(len, self._cache.values())) > CACHE_POINTS and len(self._cache) > 1:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key]

    def _decode(self, offset: int, size: int, count: int, progress: Progress) -> Array:
        """The chunk is made a LAZ stream of its own, which lazrs can decode a slice at a time."""
        stream = io.BytesIO()
        with opened(self._path) as file:
            file.seek(offset)
            stream.write(struct.pack("<q", 8 + size) + file.read(size))
        lazrs.write_chunk_table(stream, [(count, size)], lazrs.LazVlr(self._laszip))
        stream.seek(0)
        records = np.empty(count, self.layout.dtype)
        layers = lazrs.DecompressionSelection(_LAYERS)
        with decoding_errors(self._path.name):
            decoder = lazrs.LasZipDecompressor(stream, self._laszip, layers)
            for start in range(0, count, SLICE_POINTS):
                progress.check()
                decoder.decompress_many(records[start : start + SLICE_POINTS].view(np.uint8))
        return records
