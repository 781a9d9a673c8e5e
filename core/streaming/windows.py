"""Cutting measurements, however they arrive, into windows of survey time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..points import Points
from ..progress import Progress
from ..survey import Rays

#: A verdict waits for this many seconds of the scan beyond it, so that an object is seen across
#: the window's edge. Drift and spacing are measured on at least as much.
CONTEXT_SECONDS = 0.5
#: A window of fewer points costs as much and shows nothing. One may end a strip; the one after it
#: takes in later points until it has this many.
FEWEST_POINTS = 500
#: A window is closed early at this many, which bounds memory and the wait for Cancel.
MOST_POINTS = 600_000
#: The pace, in points a second, that is assumed of a survey without times.
NOMINAL_RATE = 200_000.0


@dataclass(frozen=True)
class Window:
    """Measurements in order of time."""

    rows: Array  #: int64, the caller's numbers, or else in order of arrival
    time: Array
    points: Points
    rays: Rays | None = None  #: if they came with the points
    #: No measurement still to come is earlier than this. Infinite at a break in the stream.
    horizon: float = math.inf

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def end(self) -> float:
        return float(self.time[-1])

    def take(self, rows: Array | slice) -> Window:
        rays = None if self.rays is None else self.rays.take(rows)
        return Window(self.rows[rows], self.time[rows], self.points.take(rows), rays)

    def in_time_order(self) -> Window:
        """Equal times keep their order."""
        is_sorted = (self.time[1:] >= self.time[:-1]).all()
        return self if is_sorted else self.take(np.argsort(self.time, kind="stable"))

    @staticmethod
    def joined(parts: list[Window], horizon: float = math.inf) -> Window:
        rays = [part.rays for part in parts if part.rays is not None]
        return Window(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.time for part in parts]),
            Points.concatenate([part.points for part in parts]),
            Rays.joined(rays) if len(rays) == len(parts) else None,
            horizon,
        )


class WindowSplitter:
    """Holds measurements until their window is complete."""

    def __init__(self, seconds: float, progress: Progress) -> None:
        self._seconds, self._progress = seconds, progress
        self._held: list[Window] = []
        self._count, self._fewest = 0, 1

    def add(self, points: Points, rays: Rays | None, rows: Array | None) -> Iterator[Window]:
        """The windows that `points` complete."""
        if not len(points):
            return
        rest = self._in_order(points, rays, rows)
        if self._held and rest.time[0] < self._held[0].time[0] - self._seconds:
            yield from self.flush()  # another strip's file, or a new GPS week
        while len(rest):
            held = sum(map(len, self._held))
            start = (self._held or [rest])[0].time[0]
            stop = int(np.searchsorted(rest.time, start + self._seconds))
            stop = min(max(stop, self._fewest - held), MOST_POINTS - held)
            if stop >= len(rest):
                # A copy, as the caller may fill its arrays again.
                self._held.append(Window.joined([rest]))
                return
            parts, self._held = [*self._held, rest.take(slice(stop))], []
            rest = rest.take(slice(stop, None))
            self._fewest = FEWEST_POINTS if held + stop <= FEWEST_POINTS else 1
            yield Window.joined(parts, float(rest.time[0]))

    def flush(self) -> Iterator[Window]:
        """What is held, as a window that nothing follows."""
        parts, self._held = self._held, []
        if parts:
            yield Window.joined(parts)

    def _in_order(self, points: Points, rays: Rays | None, rows: Array | None) -> Window:
        arrival = np.arange(self._count, self._count + len(points))
        self._count += len(points)
        time = points.time
        if time is None or not np.isfinite(time).all():
            self._progress.warn(
                f"{points.name} has points without GPS times. They are taken in file order, "
                f"{NOMINAL_RATE:,.0f} to the second."
            )
            time = arrival / NOMINAL_RATE
        return Window(arrival if rows is None else rows, time, points, rays).in_time_order()
