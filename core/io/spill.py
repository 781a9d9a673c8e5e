"""Tables of points on disk, so that memory does not grow with a survey."""

from __future__ import annotations

import itertools
import json
import math
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from ..arrays import Array
from ..points import PerPoint
from ..spatial.keys import label_keys, rows_by_label
from ..spatial.sparse import LazyArray
from .outputs import write_errors

#: A `RowSorter` sorts this many rows at a time: about 10 MB.
PAGE_ROWS = 1 << 18
#: Each column starts at a multiple of this many bytes.
_ALIGNMENT = 8

Part = TypeVar("Part", bound=Sized)


def columns_of(table: PerPoint) -> dict[str, Array]:
    return {name: value for name, value in vars(table).items() if isinstance(value, np.ndarray)}


def write_columns(file: IO[bytes], columns: Mapping[str, Array]) -> None:
    """Append a line of JSON with each column's type and shape, then the raw columns.

    Not .npy, whose headers take longer to parse than a few cells' points take to read.
    """
    layout = {name: (array.dtype.str, array.shape) for name, array in columns.items()}
    file.write(json.dumps(layout).encode() + b"\n")
    for array in columns.values():
        file.write(bytes(-file.tell() % _ALIGNMENT))
        file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


class ColumnReader:
    """Reads what `write_columns` wrote at `offset` in an open file."""

    def __init__(self, file: Any, offset: int = 0) -> None:
        file.seek(offset)
        self._file, self._layout = file, json.loads(file.readline())
        #: Each column's position in the file, by name.
        self.offsets: dict[str, int] = {}
        offset = file.tell()
        for name, (dtype, shape) in self._layout.items():
            self.offsets[name] = offset + -offset % _ALIGNMENT
            offset = self.offsets[name] + math.prod(shape) * np.dtype(dtype).itemsize

    def read(self, name: str, spans: Sequence[Sequence[int]] | None = None) -> Array:
        """A column, or only its rows from each start to each stop in `spans`."""
        dtype, (count, *shape) = self._layout[name]
        spans = [(0, count)] if spans is None else spans
        column = np.empty((sum(stop - start for start, stop in spans), *shape), dtype)
        unread, width = column.reshape(-1).view(np.uint8).data, math.prod(shape) * column.itemsize
        for start, stop in spans:
            self._file.seek(self.offsets[name] + start * width)
            size = (stop - start) * width
            if self._file.readinto(unread[:size]) < size:
                raise OSError(f"the scratch file {self._file.name} is cut short")
            unread = unread[size:]
        return column


class SpillFile:
    """Tables by key, in a scratch file that the system deletes however the job ends.

    A table is an array or a `PerPoint`. Every `add` under one key gives the same kinds of tables.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        with write_errors(self._folder):
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        #: By key, for each `add` and each of its tables: the offset, and the table without columns.
        self._index: dict[Any, list[list[tuple[int, Any]]]] = defaultdict(list)

    def close(self) -> None:
        self._file.close()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._index

    def __iter__(self) -> Iterator[Any]:
        return iter(sorted(self._index))

    def add(self, key: Hashable, *tables: Any) -> None:
        with write_errors(self._folder):
            self._index[key].append([self._write(table) for table in tables])
            self._file.flush()

    def drop(self, key: Hashable) -> None:
        self._index.pop(key, None)

    def read(self, *keys: Hashable) -> list[Any]:
        """The tables of `keys`, each kind joined in the order added; [] if there are none."""
        entries = (entry for key in keys for entry in self._index.get(key, ()))
        return [_joined([self._read(*table) for table in kind]) for kind in zip(*entries)]

    def _write(self, table: Any) -> tuple[int, Any]:
        offset, is_array = self._file.seek(0, 2), isinstance(table, np.ndarray)
        columns = {"": table} if is_array else columns_of(table)
        write_columns(self._file, columns)
        return offset, None if is_array else replace(table, **dict.fromkeys(columns))

    def _read(self, offset: int, table: Any) -> Any:
        reader = ColumnReader(self._file, offset)
        columns = {name: reader.read(name) for name in reader.offsets}
        return columns[""] if table is None else replace(table, **columns)


class ArraySpill:
    """Arrays in a scratch file that lasts as long as any of them is held."""

    def __init__(self, folder: Path | None = None) -> None:
        self._spill, self._keys, self._lock = SpillFile(folder), itertools.count(), threading.Lock()
        weakref.finalize(self, self._spill.close)

    def keep(self, array: Array) -> LazyArray:
        shape, kind = array.shape, array.dtype
        with self._lock:
            self._spill.add(key := next(self._keys), np.ravel(array).view(np.uint8))
        return LazyArray(shape, kind, lambda: self._read(key).view(kind).reshape(shape))

    def _read(self, key: int) -> Array:
        with self._lock:
            return self._spill.read(key)[0]


class RowSorter:
    """A `PerPoint` on disk whose rows arrive in any order, and are read in order of its `row`.

    `empty` is such a table without rows. No `row` may be added twice.
    """

    def __init__(self, empty: Any, folder: Path | None = None) -> None:
        self._empty, self._spill = empty, SpillFile(folder)
        self._cached_page = -1, empty

    def close(self) -> None:
        self._spill.close()

    def add(self, table: Any) -> None:
        self._cached_page = -1, self._empty
        for page, rows in rows_by_key(table.row.astype(np.int64) // PAGE_ROWS):
            self._spill.add(page, table.take(rows))

    def between(self, start: int, stop: int) -> Any:
        """The rows in that range, with `row` counted from `start`."""
        pages = range(start // PAGE_ROWS, (stop - 1) // PAGE_ROWS + 1)
        tables = (self._sorted(page) for page in pages if page in self._spill)
        parts = [each.take(slice(*np.searchsorted(each.row, [start, stop]))) for each in tables]
        table = PerPoint.concatenate([self._empty, *parts])
        return replace(table, row=table.row.astype(np.int64) - start)

    def beside(self, parts: Iterable[Part]) -> Iterator[tuple[Part, Any]]:
        """Each of the consecutive `parts` of a cloud, with the rows that belong to it."""
        start = 0
        for part in parts:
            yield part, self.between(start, start + len(part))
            start += len(part)

    def pages(self) -> Iterator[Any]:
        """The whole table, some rows at a time and in no particular order."""
        return (self._spill.read(page)[0] for page in self._spill)

    def _sorted(self, page: int) -> Any:
        if self._cached_page[0] != page:
            (table,) = self._spill.read(page)
            position = np.full(PAGE_ROWS, -1)
            position[table.row % PAGE_ROWS] = np.arange(len(table.row))
            self._cached_page = page, table.take(position[position >= 0])
        return self._cached_page[1]


def rows_by_key(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct value of the int64 `keys`, with the rows that have it."""
    first, label = label_keys(keys)
    return zip(keys[first].tolist(), rows_by_label(label))


def _joined(tables: list[Any]) -> Any:
    join: Any = np.concatenate if isinstance(tables[0], np.ndarray) else PerPoint.concatenate
    return tables[0] if len(tables) == 1 else join(tables)
