"""A recorded survey in order of time, whatever the order of its file, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...io.spill import SpillFile
from ...points import PerPoint, Points

#: Each part of the file is sorted, and put aside in runs of this many points.
RUN_POINTS = 8192
#: The runs are merged into batches of about this many: less than a window, so Cancel is prompt.
BATCH_POINTS = 65_536


@dataclass(frozen=True)
class _Places(PerPoint):
    row: Array  #: in the file
    time: Array  #: the row again where there are no times


class TimeSorter:
    """A merge sort on disk. Add the whole survey, then take its `batches`."""

    def __init__(self, folder: Path | None) -> None:
        self._spill = SpillFile(folder)
        self._starts: list[float] = []
        self.count = 0

    def close(self) -> None:
        self._spill.close()

    def add(self, points: Points) -> None:
        rows = np.arange(self.count, self.count + len(points))
        self.count += len(points)
        places = _Places(rows, rows.astype(float) if points.time is None else points.time)
        places, points = _sorted(places, points)
        for start in range(0, len(points), RUN_POINTS):
            run = slice(start, start + RUN_POINTS)
            self._spill.add(len(self._starts), places.take(run), points.take(run))
            self._starts.append(float(places.time[start]))

    def batches(self) -> Generator[tuple[Array, Points], None, None]:
        """Rows of the file, and their points. Equal times keep the file's order."""
        runs = np.argsort(self._starts, kind="stable").tolist()
        pool: list[tuple[_Places, Points]] = []
        done = 0
        while done < len(runs):
            # Taking in as much as is left over keeps the sorting in proportion to the output.
            more = max(BATCH_POINTS, sum(len(points) for _, points in pool)) // RUN_POINTS
            pool.append(tuple(self._spill.read(*sorted(runs[done : done + more]))))
            done += more
            places, points = _sorted(*(PerPoint.concatenate(tables) for tables in zip(*pool)))
            limit = self._starts[runs[done]] if done < len(runs) else math.inf
            ready = int(np.searchsorted(places.time, limit, "right"))
            for start in range(0, ready, BATCH_POINTS):
                batch = slice(start, min(start + BATCH_POINTS, ready))
                yield places.row[batch], points.take(batch)
            pool = [(places.take(slice(ready, None)), points.take(slice(ready, None)))]


def _sorted(places: _Places, points: Points) -> tuple[_Places, Points]:
    if (places.time[1:] >= places.time[:-1]).all():
        return places, points
    order = np.argsort(places.time, kind="stable")
    return places.take(order), points.take(order)
