"""The chunks of a LAZ file: where they are, how many points they hold, and whether they are whole.

LAZ has no checksum. But its decoder uses up exactly the bytes of an intact stream, and hardly ever
those of a damaged one, which serves as one.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import lazrs
import numpy as np

from ...arrays import Array
from ...errors import InputError, LidarChangeError
from .header import Header, damaged, ends_early
from .plausible import within_bounds

#: Larger chunks are neither checked nor shared among threads, which hold them whole in memory.
LARGEST_CHUNK = 2_000_000
#: LASzip's first compressor, which wrote one stream with no chunks and no chunk table.
_POINTWISE = 1
#: The chunk size that says that each chunk has its own.
VARIABLE = 0xFFFFFFFF
#: No LASzip stream is denser, not even one of identical points.
_MOST_POINTS_PER_BYTE = 1000
#: A chunk starts with one raw record, and no record is shorter than this.
_SMALLEST_CHUNK_BYTES = 20
#: The separately compressed layers of an extended record's standard fields, by point format.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}
#: The first of them hold x and y, and z.
_POSITION_LAYERS = 2
#: What a failed copy leaves of a disk sector. Only very regular points compress to it.
_BLANK_SECTOR = bytes(512)


class Chunk(NamedTuple):
    start: int
    size: int  #: bytes
    points: int


@contextmanager
def decoding_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (LidarChangeError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in lazrs is not an Exception
        raise damaged(name, f"its points cannot be decoded ({error})") from error


class ChunkTable:
    """Checked against the file: a size that lazrs cannot allocate ends the whole process."""

    def __init__(self, file: BinaryIO, size: int, header: Header, name: str) -> None:
        self._header, self._layout, self._name = header, header.layout, name
        #: The compression record as lazrs needs it.
        self.laszip = header.laszip or b""
        #: Empty for the oldest streams, which have no chunks.
        self.chunks: list[Chunk] = []
        self._is_variable = False
        if header.count or size > header.points_start + 8 + self._layout.dtype.itemsize:
            with decoding_errors(name):
                self._read(file, size)

    def count_points(self, file: BinaryIO) -> int:
        """The points that the chunks hold, which a stale header understates."""
        if not self.chunks:
            return self._header.count
        if not (self._is_variable or self._layout.is_extended):
            self.chunks[-1] = self.chunks[-1]._replace(points=self._points_in_last(file))
        count = sum(chunk.points for chunk in self.chunks)
        if count != self._header.count:
            self.require_whole(file, self.chunks[0])
            self.require_whole(file, self.chunks[-1])
        if count < self._header.count:
            raise ends_early(self._name, count, self._header.count)
        return count

    def has_blank_sector(self, file: BinaryIO, chunk: Chunk) -> bool:
        return chunk.points <= LARGEST_CHUNK and _BLANK_SECTOR in _bytes_of(file, chunk)

    def require_whole(self, file: BinaryIO, chunk: Chunk) -> None:
        """Raise unless the points of `chunk` need all its bytes, and no more."""
        if chunk.points > LARGEST_CHUNK:
            return
        data = _bytes_of(file, chunk)
        shorter = self._shortened(data)
        if not self._holds(data, chunk.points) or any(
            self._holds(each, chunk.points) for each in shorter
        ):
            raise self._garbled(chunk)

    def _read(self, file: BinaryIO, size: int) -> None:
        count = self._header.count
        if self.laszip[12:16] == bytes(4):  # rlas's "variable"; lazrs knows it from 0.8.2
            self.laszip = with_chunk_size(self.laszip, VARIABLE)
        vlr = lazrs.LazVlr(self.laszip)
        if vlr.item_size() != self._layout.dtype.itemsize or not self._items_fit_format():
            raise damaged(self._name, "its compression record does not match its point format")
        if count > size * _MOST_POINTS_PER_BYTE:
            raise damaged(self._name, f"its header claims {count:,} points in {size:,} bytes")
        if self.laszip[0] == _POINTWISE:
            # The stream is one endless chunk, but its size says "variable", which lazrs believes.
            self.laszip = with_chunk_size(self.laszip, VARIABLE - 1)
            if not count:
                raise self._unfinished()
            return
        self._is_variable = vlr.chunk_size() == VARIABLE
        start, listed = self._header.points_start + 8, []
        for points, length in self._entries(file, size, vlr):
            if start + length > size:
                raise damaged(self._name, "its table of chunks points past its end")
            listed.append(self._confirmed(file, Chunk(start, length, points)))
            start += length
        if not self._is_variable and any(c.points != vlr.chunk_size() for c in listed[:-1]):
            raise damaged(self._name, "its chunks are not of the size that it states")
        self.chunks = [chunk for chunk in listed if chunk.points]
        if count and not self.chunks:
            raise ends_early(self._name, 0, count)

    def _items_fit_format(self) -> bool:
        """The type and size of each part of a record, which follow from the point format."""
        if self.laszip[0] == _POINTWISE and self._layout.is_extended:
            return False
        spare = self._layout.dtype.itemsize - self._layout.standard_dtype.itemsize
        own = lazrs.LazVlr.new_for_compression(self._layout.point_format, spare).record_data()
        stated, expected = (
            [data[at : at + 4] for at in range(34, 34 + 6 * data[32], 6)]
            for data in (self.laszip, bytes(own))
        )
        return stated == expected

    def _entries(self, file: BinaryIO, size: int, vlr: lazrs.LazVlr) -> list[tuple[int, int]]:
        """Points and bytes of each chunk."""
        start, count = self._header.points_start, self._header.count
        file.seek(start)
        (table,) = struct.unpack("<q", file.read(8))
        is_at_end = table <= start  # written to a pipe: the place is in the last bytes
        if is_at_end:
            file.seek(size - 8)
            (table,) = struct.unpack("<q", file.read(8))
        if table + 8 > size and count and not is_at_end:
            raise InputError(
                f"{self._name} is cut short: it ends after {size:,} bytes, before the last of its "
                f"{count:,} points. Copy or download it again."
            )
        if not start < table <= size - 8:
            raise self._unfinished()
        file.seek(table + 4)
        if struct.unpack("<I", file.read(4))[0] > size // _SMALLEST_CHUNK_BYTES:
            raise damaged(self._name, "its table of chunks is longer than the file")
        file.seek(start)
        return list(lazrs.read_chunk_table(file, vlr))

    @property
    def _layers(self) -> int:
        layout = self._layout
        spare = layout.dtype.itemsize - layout.standard_dtype.itemsize
        return _LAYERS[layout.point_format] + spare if layout.is_extended else 0

    def _confirmed(self, file: BinaryIO, chunk: Chunk) -> Chunk:
        """An extended chunk starts with a raw record, its count, and the size of each layer."""
        if chunk.size < self._layout.dtype.itemsize + 4 * self._layers + 4:
            if self._is_variable and chunk.points:
                raise damaged(self._name, "a chunk claims more points than its bytes can hold")
            return chunk._replace(points=0)  # some writers end with an empty chunk
        if self._layers:
            file.seek(chunk.start + self._layout.dtype.itemsize)
            count, *sizes = struct.unpack(f"<{self._layers + 1}I", file.read(4 * self._layers + 4))
            if file.tell() + sum(sizes) != chunk.start + chunk.size:
                raise damaged(self._name, "a chunk of its points does not fit its place")
            if count > chunk.points or (self._is_variable and count < chunk.points):
                raise damaged(self._name, "a chunk of its points contradicts its table")
            chunk = chunk._replace(points=count)
        is_counted = self._layers or self._is_variable
        if is_counted and chunk.points > chunk.size * _MOST_POINTS_PER_BYTE:
            raise damaged(self._name, "a chunk claims more points than its bytes can hold")
        return chunk

    def _points_in_last(self, file: BinaryIO) -> int:
        """Before LAS 1.4, nothing but the header counts the points of the last chunk."""
        last = self.chunks[-1]
        claimed = self._header.count - last.points * (len(self.chunks) - 1)
        if min(claimed, last.points) > LARGEST_CHUNK:
            return min(claimed, last.points)
        data = _bytes_of(file, last)
        if 0 < claimed <= last.points:
            records = self._decoded(stream := _LastByteApart(data), claimed)
            if records is not None and stream.tell() == len(data):
                return claimed
            # Damage, and not a stale count, also garbles the points that the header describes.
            if records is None or not within_bounds(records, self._header).all():
                raise self._garbled(last)
        if _BLANK_SECTOR in data:
            raise self._garbled(last)
        low, high = 0, min(last.points, last.size * _MOST_POINTS_PER_BYTE, LARGEST_CHUNK)
        while high - low > 1:  # the fewest points that need the last byte
            middle = min((low + high) // 2, 2 * low + 1024)
            low, high = (middle, high) if self._holds(data[:-1], middle) else (low, middle)
        return high

    def _shortened(self, data: bytes) -> Iterator[bytes]:
        """A chunk without the last byte of each stream that holds positions or blank sectors."""
        if not self._layers:
            yield data[:-1]
            return
        table = self._layout.dtype.itemsize + 4
        end = table + 4 * self._layers
        for index, size in enumerate(struct.unpack_from(f"<{self._layers}I", data, table)):
            end += size
            if size and (index < _POSITION_LAYERS or _BLANK_SECTOR in data[end - size : end]):
                shorter = bytearray(data[: end - 1] + data[end:])
                struct.pack_into("<I", shorter, table + 4 * index, size - 1)
                yield bytes(shorter)

    def _holds(self, data: bytes, points: int) -> bool:
        return self._decoded(io.BytesIO(data), points) is not None

    def _decoded(self, stream: io.BytesIO, points: int) -> Array | None:
        """One chunk is decoded like one of the oldest streams, with no table and no threads."""
        records = np.empty(points, self._layout.dtype)
        laszip = bytes([_POINTWISE]) + with_chunk_size(self.laszip, VARIABLE - 1)[1:]
        try:
            decoder = lazrs.LasZipDecompressor(stream, laszip)
            decoder.decompress_many(records.view(np.uint8))
        except lazrs.LazrsError:
            return None
        return records

    def _unfinished(self) -> InputError:
        return damaged(self._name, "the program that wrote it never finished it")

    def _garbled(self, chunk: Chunk) -> InputError:
        place = f"bytes {chunk.start:,} to {chunk.start + chunk.size:,}"
        return damaged(self._name, f"its compressed points are garbled or missing in {place}")


class _LastByteApart(io.BytesIO):
    """Is at its end only if a reader needed the last byte, however far that reads ahead."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._last = len(data) - 1

    def read(self, size: int | None = -1) -> bytes:
        most = max(self._last - self.tell(), 1)
        return super().read(most if size is None or size < 0 else min(size, most))

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def with_chunk_size(laszip: bytes, points: int) -> bytes:
    return laszip[:12] + struct.pack("<I", points) + laszip[16:]


def _bytes_of(file: BinaryIO, chunk: Chunk) -> bytes:
    file.seek(chunk.start)
    return file.read(chunk.size)
