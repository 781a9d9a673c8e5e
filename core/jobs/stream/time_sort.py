"""A recorded survey in order of time, whatever the order of its file, in bounded memory."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...io.spill import SpillFile
from ...points import Points
from ...streaming.windows import Window

#: Each part of the file is sorted, and spilled to disk in runs of this many points.
RUN_POINTS = 8192
#: The runs are merged into batches of about this many: less than a window, so Cancel is prompt.
BATCH_POINTS = 65_536


class TimeSorter:
    """A merge sort on disk. Add the whole survey, then take its `batches`.

    Parts that lack times, scan angles or origins are sorted apart from those that have them,
    which would lose them in a batch together.
    """

    def __init__(self, folder: Path | None) -> None:
        self._spill = SpillFile(folder)
        self._starts: list[float] = []
        self._runs_by_lack: dict[tuple[bool, ...], list[int]] = defaultdict(list)
        self.count = 0

    def close(self) -> None:
        self._spill.close()

    def add(self, points: Points) -> None:
        rows = np.arange(self.count, self.count + len(points))
        self.count += len(points)
        time = rows.astype(float) if points.time is None else points.time
        ordered = Window(rows, time, points).in_time_order()
        lack = tuple(each is None for each in (points.time, points.scan_angle, points.origin))
        for start in range(0, len(points), RUN_POINTS):
            run = ordered.take(slice(start, start + RUN_POINTS))
            self._runs_by_lack[lack].append(len(self._starts))
            self._spill.add(len(self._starts), run.rows, run.time, run.points)
            self._starts.append(float(run.time[0]))

    def parts(self) -> Iterator[tuple[Array, Points]]:
        """Rows of the file and their points, in no particular order."""
        runs, step = range(len(self._starts)), BATCH_POINTS // RUN_POINTS
        for start in runs[::step]:
            rows, _, points = self._spill.read(*runs[start : start + step])
            yield rows, points

    def batches(self) -> Generator[tuple[Array, Points], None, None]:
        """Rows of the file, and their points. Equal times keep the file's order."""
        for _, runs in sorted(self._runs_by_lack.items()):
            yield from self._merged(sorted(runs, key=self._starts.__getitem__))

    def _merged(self, runs: list[int]) -> Iterator[tuple[Array, Points]]:
        left_over: list[Window] = []
        done = 0
        while done < len(runs):
            # Taking in as much as is left over keeps the sorting in proportion to the output.
            more = max(BATCH_POINTS, sum(map(len, left_over))) // RUN_POINTS
            loaded = Window(*self._spill.read(*sorted(runs[done : done + more])))
            merged = Window.joined([*left_over, loaded]).in_time_order()
            done += more
            limit = self._starts[runs[done]] if done < len(runs) else math.inf
            ready = int(np.searchsorted(merged.time, limit, "right"))
            for start in range(0, ready, BATCH_POINTS):
                batch = merged.take(slice(start, min(start + BATCH_POINTS, ready)))
                yield batch.rows, batch.points
            left_over = [merged.take(slice(ready, None))]
