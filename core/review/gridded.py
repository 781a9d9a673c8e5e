"""The points in a rectangle of a cloud that has no index: it is read once, into a scratch file."""

from __future__ import annotations

import tempfile
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..io.clip import touches
from ..io.cloud import Cloud, read_chunks
from ..io.crs.georeference import Georeference
from ..io.las.layout import Layout
from ..io.outputs import write_errors
from ..io.reference.reader import Reference
from ..io.source import CloudSource
from ..parallel import threads
from ..progress import Progress
from ..spatial.keys import pack
from .records import RECORD, SLICE_POINTS, slim, stored_box, take, within

#: Metres: the side of a cell, about that of the view around a house.
CELL = 32.0
#: Points sorted into cells at a time.
_BATCH_POINTS = 1 << 18


class GridIndex:
    """Reading can be interrupted by `Cancelled`, and goes on at the next call."""

    layout: Layout
    georeference: Georeference

    def __init__(self, source: CloudSource) -> None:
        self._name = source.name
        with write_errors(Path(tempfile.gettempdir())):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts until `close`)
        self._chunks = _chunks(source)
        self._waiting: list[Array] = []
        #: For each run of points in one cell: its stored box, and its first byte and count.
        self._boxes, self._runs = [np.empty((0, 2, 2))], [np.empty((0, 2), np.int64)]
        self._is_read, self._count = False, 0
        self._take_chunk()

    def parts(self, box: Array, most: int, progress: Progress) -> Iterator[Array]:
        """The `RECORD`s in `box`, thinned evenly if there are many more than `most`."""
        while not self._is_read:
            progress.check()
            if self._take_chunk():
                progress.info(f"Reading {self._name}: {self._count / 1e6:.1f} million points…")
        stored = stored_box(box, self.layout)
        runs = self._runs[0][touches(self._boxes[0], stored)]
        every = max(int(runs[:, 1].sum()) // (4 * most), 1)
        for start, count in runs.tolist():
            progress.check()
            self._file.seek(start)
            records = np.frombuffer(self._file.read(count * RECORD.itemsize), RECORD)
            yield within(take(records, np.arange(0, count, every)), stored)

    def close(self) -> None:
        self._chunks.close()
        self._file.close()

    def _take_chunk(self) -> bool:
        """Read a few more points. True if that filled a batch."""
        with threads(1):
            cloud = next(self._chunks, None)
        if cloud is None:
            self._store()
            self._boxes, self._runs = [np.concatenate(self._boxes)], [np.concatenate(self._runs)]
            self._is_read = True
            return False
        self.layout, self.georeference = cloud.layout, cloud.georeference
        self._waiting.append(slim(cloud.records, cloud.layout))
        self._count += len(cloud)
        is_full = sum(map(len, self._waiting)) >= _BATCH_POINTS
        if is_full:
            self._store()
        return is_full

    def _store(self) -> None:
        records = np.concatenate([np.empty(0, RECORD), *self._waiting])
        self._waiting = []
        steps = np.maximum(CELL / np.multiply(self.layout.scales, self.georeference.units)[:2], 1)
        cells = np.floor(np.column_stack([records["X"], records["Y"]]) / steps).astype(np.int64)
        keys = pack(*cells.T)
        order = np.argsort(keys, kind="stable")
        _, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
        low = cells[order[first]] * steps
        start = self._file.seek(0, 2) + first.astype(np.int64) * RECORD.itemsize
        with write_errors(Path(tempfile.gettempdir())):
            self._file.write(take(records, order).tobytes())
        self._boxes.append(np.stack([low, low + steps], axis=1))
        self._runs.append(np.column_stack([start, counts]))


def _chunks(source: CloudSource) -> Generator[Cloud, None, None]:
    if Path(source.path).suffix.lower() == ".lcref":
        with Reference(source.path) as reference:
            yield from reference.source()
    else:
        with closing(read_chunks(source, 2 * SLICE_POINTS)) as chunks:  # type: ignore[type-var]
            yield from chunks
