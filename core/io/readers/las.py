"""The point records of one LAS, LAZ or COPC file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import lazrs
import numpy as np

from ...arrays import Array
from ...parallel import thread_count, threads
from ...progress import Progress
from ..crs.georeference import Georeference
from ..las.chunks import LARGEST_CHUNK, ChunkTable, decoding_errors
from ..las.crs_records import georeference_of
from ..las.header import Header, damaged, ends_early, read_header
from ..las.plausible import has_blank_run, look_like_points, stored_bounds, uncounted_points
from ..las.strays import STRAY_GAP_IN_PART, stored_box, stored_ranges
from ..source import opened

_SCAN_POINTS = 1_000_000
#: The first points, by which a header is judged, and the fewest that can speak against it.
_FIRST_POINTS, _FEWEST_POINTS = 100, 10
_UNUSED_LAYERS = sum(
    getattr(lazrs, f"SELECTIVE_DECOMPRESS_{name}")
    for name in ("INTENSITY", "USER_DATA", "RGB", "NIR", "WAVEPACKET")
)


def chunks_at_once() -> int:
    """How many LAZ chunks to hand lazrs in one call.

    It spreads them over all cores, so a job limited to fewer threads hands it only that many.
    """
    with threads(0):
        cores = thread_count()
    return thread_count() if thread_count() < cores else max(4 * cores, 24)


class LasReader:
    """A file whose header has been read and checked against its size."""

    def __init__(
        self, path: Path, name: str, progress: Progress, listed: int | None = None
    ) -> None:
        """If an index has `listed` the count that the header gives, it is not checked further."""
        self.path, self.name, self._progress = path, name, progress
        self._layers = lazrs.SELECTIVE_DECOMPRESS_ALL
        with opened(path) as file:
            size = os.fstat(file.fileno()).st_size
            self.header: Header = read_header(file, size, self.name)
            self.layout, self.count = self.header.layout, self.header.count
            #: None if the points are not compressed.
            self.table: ChunkTable | None = None
            if self.header.laszip is None:
                self.count = self._count_records(file, size)
            else:
                self.table = ChunkTable(file, size, self.header, name)
                if listed != self.count:
                    with decoding_errors(name):
                        self.count = self.table.count_points(file)
        if self.count != self.header.count:
            progress.warn(
                f"The header of {name} counts {self.header.count:,} points, but the file holds "
                f"{self.count:,}. All are read."
            )

    @cached_property
    def georeference(self) -> Georeference:
        return georeference_of(self.layout, self._first_points)

    @cached_property
    def bounds(self) -> Array:
        """The header's, unless the first points lie outside or a stray may have stretched them."""
        (low, high), first = self.header.bounds, self._first_points
        slack = 2 * np.array(self.layout.scales)
        with np.errstate(all="ignore"):
            metres = (high - low) * self.georeference.units
            inside = ((first >= low - slack) & (first <= high + slack)).all()
        if inside and (metres < STRAY_GAP_IN_PART).all() and self.count == self.header.count:
            return self.header.bounds
        steps = np.multiply(self.layout.scales, self.georeference.units)
        ranges = [np.zeros((2, 3))] if not self.count else []
        for records in self.batches(_SCAN_POINTS):
            self._progress.check()
            ranges.append(stored_ranges(records, steps, STRAY_GAP_IN_PART)[1])
        corners = np.concatenate(ranges)
        stored = np.array([corners.min(axis=0), corners.max(axis=0)])
        return stored * self.layout.scales + self.layout.offsets

    @cached_property
    def _first_points(self) -> Array:
        with threads(1):
            records = next(self._decoded(_FIRST_POINTS), np.zeros(0, self.layout.dtype))
        self._refuse_noise(records)
        return self.layout.xyz(records)

    def _refuse_noise(self, records: Array) -> None:
        """Bytes lost or added put all later records out of step."""
        if len(records) >= _FEWEST_POINTS and look_like_points(records, self.header).mean() < 0.5:
            raise damaged(self.name, "some of its records are noise, not points")

    def skipping_unused(self, extras: bool) -> LasReader:
        """See `base.skipping_unused`. From LAS 1.4 on, LAZ compresses each field by itself."""
        reader = copy(self)
        reader._layers &= ~(_UNUSED_LAYERS | extras * lazrs.SELECTIVE_DECOMPRESS_ALL_EXTRA_BYTES)
        return reader

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        """The records in file order, `size` at a time, as views of `into` if that is given."""
        watch = _ChunkWatch(self.path, self.name, self.table, self.header) if self.table else None
        for batch in self._decoded(size, into):
            if watch:
                watch.inspect(batch)
            elif has_blank_run(batch):
                raise damaged(self.name, "it has a stretch of zeros in place of points")
            else:
                self._refuse_noise(batch[-_FIRST_POINTS:])
            self.header.adjust_times(batch)
            yield batch

    def _decoded(self, size: int, into: Array | None = None) -> Iterator[Array]:
        if not self.count:
            return
        with opened(self.path) as file:
            file.seek(self.header.points_start)
            with decoding_errors(self.name):
                fill = self._decoder(file)
            for start in range(0, self.count, size):
                stop = min(start + size, self.count)
                batch = (
                    np.empty(stop - start, self.layout.dtype) if into is None else into[start:stop]
                )
                with decoding_errors(self.name):
                    fill(batch.view(np.uint8))
                yield batch

    def _decoder(self, file: BinaryIO) -> Callable[[Array], object]:
        def fill(buffer: Array) -> None:
            if file.readinto(buffer) != len(buffer):  # type: ignore[attr-defined]
                raise damaged(self.name, "it became shorter while it was being read")

        if self.table is None:
            return fill
        counts = [chunk.points for chunk in self.table.chunks]
        layers = lazrs.DecompressionSelection(self._layers)
        if len(counts) < 2 or max(counts) > LARGEST_CHUNK or thread_count() == 1:
            return lazrs.LasZipDecompressor(file, self.table.laszip, layers).decompress_many
        decoder = lazrs.ParLasZipDecompressor(file, self.table.laszip, layers)
        step = max(counts) * chunks_at_once() * self.layout.dtype.itemsize
        return lambda buffer: [
            decoder.decompress_many(buffer[start : start + step])
            for start in range(0, len(buffer), step)
        ]

    def _count_records(self, file: BinaryIO, size: int) -> int:
        """The header's count, plus the points that a writer added without counting them."""
        present = (size - self.header.points_start) // self.layout.dtype.itemsize
        if present < self.count:
            raise ends_early(self.name, present, self.count)
        room = self.header.room(size)
        if 0 < room < self.count:
            raise ends_early(self.name, room, self.count)
        points, others = uncounted_points(file, self.header, room)
        if others:
            self._progress.warn(f"{self.name} ends in data that are not points. They are ignored.")
        return self.count + points


class _ChunkWatch:
    """Checks the LAZ chunks that hold blank sectors, or points far from where they belong."""

    def __init__(self, path: Path, name: str, table: ChunkTable, header: Header) -> None:
        self._path, self._name, self._table = path, name, table
        self._box, self._done = stored_bounds(header), 0
        self._starts = np.cumsum([0, *(chunk.points for chunk in table.chunks)], dtype=np.int64)

    def inspect(self, batch: Array) -> None:
        """Take the next records of the file."""
        first, self._done = self._done, self._done + len(batch)
        low = int(np.searchsorted(self._starts, first, "right")) - 1
        high = int(np.searchsorted(self._starts, self._done))
        with opened(self._path) as file, decoding_errors(self._name):
            for index, chunk in enumerate(self._table.chunks[low:high], low):
                start = int(self._starts[index]) - first
                records = batch[max(start, 0) : start + chunk.points]
                box = stored_box(records).astype(float)
                if (box[0] < self._box[0]).any() or (box[1] > self._box[1]).any():
                    self._table.require_whole(file, chunk)
                    # So the bounds are wrong. With room to spare, few more chunks are checked.
                    spare = box[1] - box[0]
                    self._box[0] = np.minimum(self._box[0], box[0] - spare)
                    self._box[1] = np.maximum(self._box[1], box[1] + spare)
                elif start >= 0 and self._table.has_blank_sector(file, chunk):
                    self._table.require_whole(file, chunk)
