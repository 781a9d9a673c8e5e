"""Tables that are put aside on disk, so that memory does not grow with a survey."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sized
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..points import PerPoint
from .outputs import write_errors

#: A sorter is sorted this many rows at a time.
PAGE_ROWS = 1 << 18

Part = TypeVar("Part", bound=Sized)


@dataclass(frozen=True)
class _Column(PerPoint):
    values: Array


class SpillFile:
    """Lists of tables by key, in a scratch file that the system deletes however the job ends.

    A table is an array or a `PerPoint`. An entry is several tables, alike for all of one key.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        with write_errors(self._folder):
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._entries: dict[Any, list[tuple[int, list[Any], list[int]]]] = defaultdict(list)
        self._blanks: dict[Hashable, Any] = {}

    def close(self) -> None:
        self._file.close()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[Any]:
        return iter(sorted(self._entries))

    def add(self, key: Hashable, *tables: Any) -> None:
        blanks, counts = [], []
        with write_errors(self._folder):
            offset = self._file.seek(0, 2)
            for table in (t if isinstance(t, PerPoint) else _Column(t) for t in tables):
                arrays = _arrays(table)
                for array in arrays.values():
                    self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
                blanks.append(self._blank(table, arrays))
                counts.append(len(next(iter(arrays.values()))))
            self._file.flush()
        self._entries[key].append((offset, blanks, counts))

    def drop(self, key: Hashable) -> None:
        self._entries.pop(key, None)

    def read(self, *keys: Hashable) -> list[Any]:
        """The tables of all entries of `keys`, each joined in the order they were added in."""
        entries = [self._entry(*entry) for key in keys for entry in self._entries.get(key, ())]
        tables = [t[0] if len(t) == 1 else PerPoint.concatenate(t) for t in zip(*entries)]
        return [table.values if isinstance(table, _Column) else table for table in tables]

    def _entry(self, offset: int, blanks: list[Any], counts: list[int]) -> list[Any]:
        self._file.seek(offset)
        tables = []
        for blank, count in zip(blanks, counts):
            arrays = {
                k: np.empty((count, *a.shape[1:]), a.dtype) for k, a in _arrays(blank).items()
            }
            for array in arrays.values():
                self._file.readinto(array.reshape(-1).view(np.uint8).data)
            tables.append(replace(blank, **arrays))
        return tables

    def _blank(self, table: Any, arrays: dict[str, Array]) -> Any:
        """`table` without rows. All tables of its shape share one, and so its other fields."""
        shape = type(table), *((name, a.dtype, a.shape[1:]) for name, a in arrays.items())
        if shape not in self._blanks:
            self._blanks[shape] = replace(table, **{k: a[:0].copy() for k, a in arrays.items()})
        return self._blanks[shape]


class RowSorter:
    """Tables whose numbered rows are entered in any order, and read back in order."""

    def __init__(self, folder: Path | None = None) -> None:
        self._spill = SpillFile(folder)
        self._page: tuple[int, list[Any]] = (-1, [])

    def close(self) -> None:
        self._spill.close()

    def enter(self, rows: Array, *tables: PerPoint) -> None:
        """No row may be entered twice."""
        self._page = (-1, [])
        for page, chosen in grouped(rows // PAGE_ROWS):
            self._spill.add(page, rows[chosen].astype(np.int64), *(t.take(chosen) for t in tables))

    def between(self, start: int, stop: int) -> list[Any]:
        """The entered rows in that range, less `start`, then their tables; or an empty list."""
        found = []
        for page in range(start // PAGE_ROWS, (stop - 1) // PAGE_ROWS + 1):
            if page in self._spill:
                numbers, *tables = self._sorted(page)
                part = slice(*np.searchsorted(numbers.values, [start, stop]))
                if part.stop > part.start:
                    found.append([table.take(part) for table in (numbers, *tables)])
        if not found:
            return []
        numbers, *tables = (PerPoint.concatenate(parts) for parts in zip(*found))
        return [numbers.values - start, *tables]

    def beside(self, parts: Iterable[Part]) -> Iterator[tuple[Part, list[Any]]]:
        """Each of the `parts` that the rows lie in, end to end, with what is `between` its ends."""
        start = 0
        for part in parts:
            yield part, self.between(start, start + len(part))
            start += len(part)

    def pages(self) -> Iterator[list[Any]]:
        """All the tables, some rows at a time and in no particular order."""
        return (self._spill.read(page)[1:] for page in self._spill)

    def _sorted(self, page: int) -> list[Any]:
        if self._page[0] != page:
            rows, *tables = self._spill.read(page)
            place = np.full(PAGE_ROWS, -1)
            place[rows % PAGE_ROWS] = np.arange(len(rows))
            order = place[place >= 0]
            self._page = page, [table.take(order) for table in (_Column(rows), *tables)]
        return self._page[1]


def grouped(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each of the whole numbers in `keys`, ascending, with the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[rows[0]]), rows


def _arrays(table: Any) -> dict[str, Array]:
    return {name: value for name, value in vars(table).items() if isinstance(value, np.ndarray)}
