"""Points from a growing LAS file, or from a folder, while an acquisition system writes them."""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from .clip import box_to_read, touches
from .cloud import Cloud, read_chunks
from .crs.georeference import Georeference, chosen_georeference
from .las.crs_records import georeference_of
from .las.header import Header, read_header
from .las.layout import as_bytes
from .readers.filters import PointFilter
from .remote.url import Url
from .source import CloudSource, opened
from .tiles import local_tiles

#: Seconds between polls of the files.
POLL_SECONDS = 0.1
#: After this many seconds without a point the scanner has paused, and nothing need wait for more.
PAUSE_SECONDS = 2.0
#: A file that could not be read is tried again after this many seconds, or when it changes.
RETRY_SECONDS = 5.0
#: Points read at a time.
BATCH_POINTS = 200_000


@dataclass
class _FileState:
    """What was found at the last poll."""

    size: int = 0
    modified: int = 0
    #: It need not be read again until then, unless it changes.
    skip_until: float = 0.0
    fault: InputError | None = None


class Follower:
    """Hands out each point once, as soon as it is whole on disk.

    A file is known by its first record, so it may be renamed, or written anew under its name.
    """

    def __init__(self, source: CloudSource, progress: Progress) -> None:
        self._source, self._progress = source, progress
        self._files: dict[Path, _FileState] = {}
        self._done: dict[bytes, int] = {}
        self._georef: Georeference | None = None
        self._changed_at = time.monotonic()
        if isinstance(source.path, Url):
            raise InputError(f"{source.path} is on the web, and cannot be followed. Replay it.")
        if not Path(source.path).parent.is_dir():
            raise InputError(f"{source.path} is in no folder that exists. Check the path.")

    def clouds(self, idle: float) -> Iterator[Cloud | None]:
        """The points as they come, and None at each pause, until `idle` seconds bring nothing.

        With an `idle` of zero, only Cancel ends it.
        """
        pause_at = math.inf
        while True:
            for cloud in self._poll():
                yield cloud
                self._changed_at = time.monotonic()
                pause_at = self._changed_at + PAUSE_SECONDS
            if time.monotonic() > pause_at:
                pause_at = math.inf
                yield None
            if idle and time.monotonic() > self._changed_at + max(idle, 3 * POLL_SECONDS):
                return
            self._progress.check()
            time.sleep(POLL_SECONDS)

    def faults(self) -> list[str]:
        """Why some files have not been read to their ends."""
        return [str(file.fault) for file in self._files.values() if file.fault]

    def _poll(self) -> Iterator[Cloud]:
        for modified, path, size in self._listing():
            file = self._files.setdefault(path, _FileState())
            is_steady, old_size = (file.size, file.modified) == (size, modified), file.size
            if is_steady and time.monotonic() < file.skip_until:
                continue
            if not is_steady:
                self._changed_at = time.monotonic()
            file.size, file.modified, file.skip_until = size, modified, 0.0
            for cloud in self._read(path, file, old_size, is_steady):
                if self._source.filter.strip():
                    chosen = PointFilter(self._source.filter, cloud.layout, cloud.name)
                    cloud = cloud.take(chosen.matches(cloud.records))
                if self._source.extent:
                    box = box_to_read(self._source.extent, cloud.georeference)
                    cloud = cloud.take(touches(cloud.xyz()[:, None].repeat(2, axis=1), box))
                if len(cloud):
                    yield cloud

    def _listing(self) -> list[tuple[int, Path, int]]:
        """The files, oldest first. There may be none yet, and any may go at any moment."""
        found = []
        with suppress(InputError):
            for path in local_tiles(self._source.path):
                with suppress(OSError):
                    status = path.stat()
                    found.append((status.st_mtime_ns, path, status.st_size))
        return sorted(found)

    def _read(
        self, path: Path, file: _FileState, old_size: int, is_steady: bool
    ) -> Iterator[Cloud]:
        try:
            header = _uncompressed_header(path, file.size)
            if header:
                is_whole = yield from self._read_growing(path, header, file.size, old_size)
            elif is_whole := is_steady:  # compressed points cannot be told from half of them
                yield from self._read_finished(path)
            file.fault, file.skip_until = None, math.inf if is_whole else 0.0
        except InputError as error:
            file.fault, file.skip_until = error, time.monotonic() + RETRY_SECONDS

    def _read_growing(
        self, path: Path, header: Header, size: int, old_size: int
    ) -> Generator[Cloud, None, bool]:
        """The new records of an uncompressed file. Returns whether all are read that it holds."""
        layout = header.layout
        present, sure = (header.room(end) for end in (size, old_size))
        # Writers count the points last. Until then, what follows them may be a closing record
        # that the header is about to point to, so it must have been there at the previous poll.
        stop = min(present, max(sure, header.count))
        with opened(path) as file:
            first = _records(file, header, 0, min(stop, 1))
            start = self._done.get(first.tobytes(), 0)
            while start < stop:
                records = _records(file, header, start, min(start + BATCH_POINTS, stop))
                written = _written(records, header.count - start)
                if written:
                    georef = georeference_of(layout, layout.xyz(records[:1]))
                    georef = chosen_georeference(georef, self._source.crs_wkt)
                    cloud = self._in_stream_crs(
                        Cloud(path.name, path, georef, layout, records[:written])
                    )
                    self._done[first.tobytes()] = start = start + written
                    yield cloud
                if written < len(records) or not written:
                    return False
        if start == present < header.count:
            raise InputError(f"{path.name} ends after {present:,} of its {header.count:,} points.")
        return stop == present

    def _read_finished(self, path: Path) -> Iterator[Cloud]:
        key, start = b"", 0
        for cloud in read_chunks(CloudSource(path, self._source.crs_wkt), BATCH_POINTS):
            key = key or cloud.records[:1].tobytes()
            skipped, start = max(self._done.get(key, 0) - start, 0), start + len(cloud)
            if skipped < len(cloud):
                cloud = self._in_stream_crs(cloud.take(slice(skipped, None)))
                self._done[key] = start
                yield cloud

    def _in_stream_crs(self, cloud: Cloud) -> Cloud:
        """`cloud` as a part of the stream, whose one result has the first file's CRS."""
        own, first = cloud.georeference, self._georef or cloud.georeference
        if own.crs_wkt and not (own.same_place(first) and np.allclose(own.units, first.units)):
            raise InputError(f"{cloud.name} is not in the CRS and units of the files before it.")
        self._georef = first
        return replace(cloud, name=self._source.name, georeference=first, is_part=True)


def _uncompressed_header(path: Path, size: int) -> Header | None:
    """The header of an uncompressed LAS file; None for any other kind of cloud."""
    if path.suffix.lower() != ".las":
        return None
    with opened(path) as file:
        header = read_header(file, size, path.name)
    return header if header.laszip is None else None


def _records(file: BinaryIO, header: Header, start: int, stop: int) -> Array:
    kind = header.layout.dtype
    file.seek(header.points_start + start * kind.itemsize)
    data = bytearray(file.read((stop - start) * kind.itemsize))
    records = np.frombuffer(data, kind, len(data) // kind.itemsize)
    header.adjust_times(records)
    return records


def _written(records: Array, counted: int) -> int:
    """How many of `records` are whole. A file that was given its size in advance ends in zeros,
    and the record before those may be half written unless it is among the `counted`."""
    if not len(records) or as_bytes(records)[-1].any():
        return len(records)
    filled = np.flatnonzero(as_bytes(records).any(axis=1))
    last = int(filled[-1]) if len(filled) else 0
    return last + (len(filled) > 0 and counted == last + 1)
