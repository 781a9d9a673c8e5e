"""When each point of a strip was scanned: as recorded, or else from the flight's speed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from ..spatial.sampling import HASH_RANGE, position_hash

#: Times rounded more coarsely than this (s), about a scan line's period, blur a vehicle's outline.
COARSEST_TICK = 0.02
#: Times or file order tell the flight's direction if position explains this share of them.
LEAST_EXPLAINED = 0.9
#: Points looked at in each part of a strip to judge its times, and in all of it to fit a flight.
TICK_SAMPLE, FLIGHT_SAMPLE = 50_000, 5_000


@dataclass(frozen=True)
class Clock:
    """A strip's recorded times, or else those of a steady flight."""

    slowness: tuple[float, float] | None = None  #: seconds for each metre along x and y
    start: float = 0.0  #: the time at the frame's origin

    def times(self, points: Points) -> Array:
        if self.slowness is None:
            return np.asarray(points.time)
        x, y = points.xyz[:, :2].T.astype(np.float64)
        return self.start + x * self.slowness[0] + y * self.slowness[1]


class TimeSample:
    """Finds the `Clock` of a strip of the survey `name`, from its parts in their order."""

    def __init__(self, name: str) -> None:
        self._name, self._count, self._is_timed = name, 0, True
        self._ticks = self._fine_ticks = 0
        #: x, y, time, place in the order and hash of the points drawn.
        self._drawn = np.empty((0, 5))

    def add(self, points: Points) -> None:
        time = np.full(len(points), np.nan) if points.time is None else points.time
        self._is_timed &= bool(np.isfinite(time).all())
        if self._is_timed:
            ticks = np.diff(np.unique(time[:: len(time) // TICK_SAMPLE + 1]))
            self._ticks += len(ticks)
            self._fine_ticks += int(np.count_nonzero(ticks <= COARSEST_TICK))
        first, self._count = self._count, self._count + len(points)
        hashes, limit = position_hash(points.xyz), HASH_RANGE * FLIGHT_SAMPLE / self._count
        rows = np.flatnonzero(hashes < limit)
        drawn = np.column_stack(
            [points.xyz[rows, :2], time[rows], rows + float(first), hashes[rows]]
        )
        self._drawn = np.concatenate([self._drawn[self._drawn[:, 4] < limit], drawn])

    def clock(self, speed: float | None, heading: float | None, progress: Progress) -> Clock | None:
        """None if neither the file nor the flight's `speed` (m/s) tells the times.

        `heading`, in degrees from north, is needed only if the points are not in scanning order.
        """
        name, xy, time, order = self._name, self._drawn[:, :2], *self._drawn[:, 2:4].T
        if self._is_timed and 2 * self._fine_ticks > self._ticks:
            return Clock()
        if self._is_timed and (slowness := _gradient(xy, time)) is not None:
            progress.warn(
                f"The times of {name} are too coarse to use point by point. "
                "A steady flight was fitted to them instead."
            )
            return Clock(tuple(slowness), time.mean() - xy.mean(axis=0) @ slowness)
        if speed is None:
            return None

        if heading is not None:
            forward = np.array([math.sin(math.radians(heading)), math.cos(math.radians(heading))])
        elif (gradient := _gradient(xy, order)) is not None:
            forward = gradient / np.hypot(*gradient)
        else:
            raise InputError(
                f"{name} has no usable GPS times, and its points are not in the order of "
                "scanning. Give the flight's heading as well as its speed."
            )
        source = "the points' order" if heading is None else "the given heading"
        progress.warn(
            f"{name} has no usable GPS times. A steady flight at {speed:g} m/s is assumed, in "
            f"the direction of {source}, with a scanner that looks down once."
        )
        return Clock(tuple(forward / speed), -(xy @ forward).min() / speed)


def _gradient(xy: Array, values: Array) -> Array | None:
    """How `values` grow along x and y, or None if they do not follow the position."""
    offsets, change = xy - xy.mean(axis=0), values - values.mean()
    gradient = np.linalg.lstsq(offsets, change, rcond=None)[0]
    return gradient if np.var(offsets @ gradient) > LEAST_EXPLAINED * np.var(change) else None
