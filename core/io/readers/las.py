"""The point records of one LAS, LAZ or COPC file."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import lazrs
import numpy as np

from ...arrays import Array
from ...errors import InputError, LidarChangeError
from ...parallel import thread_count, threads
from ...progress import Progress
from ..crs.georeference import Georeference
from ..las.crs_records import georeference_of
from ..las.header import Header, damaged, read_header
from ..las.strays import STRAY_GAP_IN_PART, stored_ranges
from ..source import opened

#: LASzip's first compressor, which wrote one stream with no chunks and no chunk table.
_POINTWISE = 1
#: The chunk size that says that each chunk has its own.
_VARIABLE = 0xFFFFFFFF
#: lazrs's threads hold whole chunks in memory, so larger ones are decoded point by point.
_LARGEST_PARALLEL_CHUNK = 2_000_000
#: No LASzip stream is denser, not even one of identical points.
_MOST_POINTS_PER_BYTE = 1000
#: A chunk starts with one raw record, and no record is shorter than this.
_SMALLEST_CHUNK_BYTES = 20
#: The separately compressed layers of an extended record's standard fields, by point format.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}
_SCAN_POINTS = 1_000_000


def chunks_at_once() -> int:
    """How many LAZ chunks to hand lazrs in one call.

    It spreads them over all cores, so a job limited to fewer threads hands it only that many.
    """
    with threads(0):
        cores = thread_count()
    return thread_count() if thread_count() < cores else max(4 * cores, 24)


class LasReader:
    """A file whose header has been read and checked against its size."""

    def __init__(self, path: Path, name: str, progress: Progress) -> None:
        self.path, self.name, self._progress = path, name, progress
        with opened(path) as file:
            size = os.fstat(file.fileno()).st_size
            self.header: Header = read_header(file, size, self.name)
            self.layout, self.count = self.header.layout, self.header.count
            self._laszip = self.header.laszip
            self._chunk_points = 0  # of the largest chunk, if threads can share the chunks
            if self.header.laszip is None:
                self._check_count((size - self.header.points_start) // self.layout.dtype.itemsize)
            elif self.count:
                with self._decoding_errors():
                    self._check_compressed(file, size, self.header.laszip)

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
        if inside and (metres < STRAY_GAP_IN_PART).all():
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
            return self.layout.xyz(next(self.batches(100), np.zeros(0, self.layout.dtype)))

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        """The records in file order, `size` at a time, as views of `into` if that is given."""
        if not self.count:
            return
        with opened(self.path) as file:
            file.seek(self.header.points_start)
            with self._decoding_errors():
                fill = self._decoder(file)
            for start in range(0, self.count, size):
                stop = min(start + size, self.count)
                batch = (
                    np.empty(stop - start, self.layout.dtype) if into is None else into[start:stop]
                )
                with self._decoding_errors():
                    fill(batch.view(np.uint8))
                yield batch

    def _decoder(self, file: BinaryIO) -> Callable[[Array], object]:
        if self._laszip is not None and (not self._chunk_points or thread_count() == 1):
            return lazrs.LasZipDecompressor(file, self._laszip).decompress_many
        if self._laszip is not None:
            decoder = lazrs.ParLasZipDecompressor(file, self._laszip)
            step = self._chunk_points * chunks_at_once() * self.layout.dtype.itemsize
            return lambda buffer: [
                decoder.decompress_many(buffer[start : start + step])
                for start in range(0, len(buffer), step)
            ]

        def fill(buffer: Array) -> None:
            if file.readinto(buffer) != len(buffer):  # type: ignore[attr-defined]
                raise damaged(self.name, "it became shorter while it was being read")

        return fill

    def _check_count(self, present: int) -> None:
        if present < self.count:
            raise InputError(
                f"{self.name} ends after {present:,} of its {self.count:,} points. "
                "Copy or download it again."
            )

    def _check_compressed(self, file: BinaryIO, size: int, laszip: bytes) -> None:
        """Refuse what would make lazrs allocate without bound, which ends the whole process."""
        if laszip[12:16] == bytes(4):  # rlas's chunk size for "variable"; lazrs 0.8.2 knows it too
            self._laszip = laszip = laszip[:12] + struct.pack("<I", _VARIABLE) + laszip[16:]
        vlr = lazrs.LazVlr(laszip)
        if vlr.item_size() != self.layout.dtype.itemsize:
            raise damaged(self.name, "its compression record does not match its point format")
        if self.count > size * _MOST_POINTS_PER_BYTE:
            raise damaged(self.name, f"its header claims {self.count:,} points in {size:,} bytes")
        if laszip[0] == _POINTWISE:
            # The stream is one endless chunk, but its size says "variable", which lazrs believes.
            self._laszip = laszip[:12] + struct.pack("<I", _VARIABLE - 1) + laszip[16:]
            return
        chunks = self._chunk_table(file, size, vlr)
        if chunks is None:
            return
        if sum(length for _, length in chunks) > size:
            raise damaged(self.name, "its table of chunks points past its end")
        self._check_count(sum(count for count, _ in chunks))
        if self.layout.is_extended:
            self._check_layers(file, chunks)
        largest = max(count for count, _ in chunks)
        if vlr.chunk_size() == _VARIABLE and largest > self.count:
            raise damaged(self.name, "its table of chunks holds more points than its header")
        if len(chunks) > 1 and largest <= _LARGEST_PARALLEL_CHUNK:
            self._chunk_points = largest

    def _check_layers(self, file: BinaryIO, chunks: list[tuple[int, int]]) -> None:
        """An extended chunk starts with a raw record, its count, and the size of each layer."""
        size, start = self.layout.dtype.itemsize, self.header.points_start + 8
        layers = _LAYERS[self.layout.point_format] + size - self.layout.standard_dtype.itemsize
        present = 0
        for _, length in chunks:
            if length > size + 4 * layers:
                file.seek(start + size)
                count, *sizes = struct.unpack(f"<{layers + 1}I", file.read(4 * layers + 4))
                if sum(sizes) > length:
                    raise damaged(self.name, "a chunk of its points is longer than its place")
                present += count
            start += length
        self._check_count(present)

    def _chunk_table(
        self, file: BinaryIO, size: int, vlr: lazrs.LazVlr
    ) -> list[tuple[int, int]] | None:
        """Points and bytes of each chunk; None if the writer never made a table."""
        start = self.header.points_start
        file.seek(start)
        (table,) = struct.unpack("<q", file.read(8))
        if table == -1:  # written to a pipe: the place is in the last bytes
            file.seek(size - 8)
            (table,) = struct.unpack("<q", file.read(8))
        if table + 8 > size:
            raise InputError(
                f"{self.name} is cut short: it ends after {size:,} bytes, before the last of its "
                f"{self.count:,} points. Copy or download it again."
            )
        if table <= start:
            return None
        file.seek(table + 4)
        if struct.unpack("<I", file.read(4))[0] > size // _SMALLEST_CHUNK_BYTES:
            raise damaged(self.name, "its table of chunks is longer than the file")
        file.seek(start)
        return list(lazrs.read_chunk_table(file, vlr))

    @contextmanager
    def _decoding_errors(self) -> Iterator[None]:
        try:
            yield
        except (LidarChangeError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in lazrs is not an Exception
            raise damaged(self.name, f"its points cannot be decoded ({error})") from error
