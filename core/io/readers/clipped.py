"""The points of any reader that lie in a rectangle."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...progress import Progress
from ..clip import touches
from ..las.layout import take_records
from ..outputs import write_errors
from .base import Reader, files_of, raster_of

_SCAN_POINTS = 1_000_000
#: Bytes of records kept in memory. More go to a temporary file.
_IN_MEMORY = 64 << 20


def clipped(reader: Reader, box: Array, cleanup: ExitStack, progress: Progress) -> Reader:
    """`reader` within `box`, its (2, 2) lowest and highest corners."""
    bounds = reader.bounds[:, :2]
    if (bounds[0] >= box[0]).all() and (bounds[1] <= box[1]).all():
        return reader
    return ClippedReader(reader, box, cleanup, progress)


class ClippedReader:
    """Scans `reader` once and keeps what is in `box`, so that its count and bounds are exact."""

    def __init__(self, reader: Reader, box: Array, cleanup: ExitStack, progress: Progress) -> None:
        self.layout, self.georeference = reader.layout, reader.georeference
        self.raster, self.count, self.bounds = raster_of(reader), 0, reader.bounds
        self.files = files_of(reader)
        self._kept = cleanup.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        self._lock = threading.Lock()
        corners = []
        for batch in reader.batches(_SCAN_POINTS) if touches(reader.bounds, box) else ():
            progress.check()
            xyz = self.layout.xyz(batch)
            x, y = xyz[:, 0], xyz[:, 1]
            rows = np.flatnonzero(
                (x >= box[0, 0]) & (x <= box[1, 0]) & (y >= box[0, 1]) & (y <= box[1, 1])
            )
            if len(rows):
                corners += [xyz[rows].min(axis=0), xyz[rows].max(axis=0)]
                with write_errors(Path(tempfile.gettempdir())):
                    self._kept.write(take_records(batch, rows).view(np.uint8).data)
                self.count += len(rows)
        if corners:  # the reader's own leave strays out
            self.bounds = np.clip([np.min(corners, 0), np.max(corners, 0)], *reader.bounds)

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        dtype = self.layout.dtype
        for start in range(0, self.count, size):
            stop = min(start + size, self.count)
            batch = np.empty(stop - start, dtype) if into is None else into[start:stop]
            with self._lock:
                self._kept.seek(start * dtype.itemsize)
                batch.view(np.uint8)[:] = np.frombuffer(self._kept.read(batch.nbytes), np.uint8)
            yield batch
