"""When each point of a strip was scanned: as recorded, or else from the flight's speed."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress

#: Times rounded more coarsely than this (s), about a scan line's period, blur a vehicle's outline.
COARSEST_TICK = 0.02
#: Times or file order tell the flight's direction if position explains this share of them.
LEAST_EXPLAINED = 0.9
#: Points looked at to judge the times.
SAMPLE = 50_000


def scan_times(
    strip: Points, speed: float | None, heading: float | None, progress: Progress
) -> Array | None:
    """Seconds for each point, or None if neither the file nor the flight's `speed` (m/s) tells.

    `heading`, in degrees from north, is needed only if the points are not in scanning order.
    """
    sample = slice(None, None, len(strip) // SAMPLE + 1)
    xy = strip.xyz[:, :2]
    if strip.time is not None and np.isfinite(strip.time).all():
        ticks = np.diff(np.unique(strip.time[sample]))
        if len(ticks) and np.median(ticks) <= COARSEST_TICK:
            return strip.time
        if (slowness := _gradient(xy[sample], strip.time[sample])) is not None:
            progress.warn(
                f"The times of {strip.name} are too coarse to use point by point. "
                "A steady flight was fitted to them instead."
            )
            return (xy - xy.mean(axis=0, dtype=np.float64)) @ slowness + strip.time.mean()
    if speed is None:
        return None

    if heading is not None:
        forward = np.array([math.sin(math.radians(heading)), math.cos(math.radians(heading))])
    elif (gradient := _gradient(xy[sample], np.arange(len(strip))[sample])) is not None:
        forward = gradient / np.hypot(*gradient)
    else:
        raise InputError(
            f"{strip.name} has no usable GPS times, and its points are not in the order of "
            "scanning. Give the flight's heading as well as its speed."
        )
    source = "the points' order" if heading is None else "the given heading"
    progress.warn(
        f"{strip.name} has no usable GPS times. A steady flight at {speed:g} m/s is assumed, in "
        f"the direction of {source}, with a scanner that looks down once."
    )
    along = xy @ forward
    return (along - along.min()) / speed


def _gradient(xy: Array, values: Array) -> Array | None:
    """How `values` grow along x and y, or None if they do not follow the position."""
    offsets, change = xy - xy.mean(axis=0, dtype=np.float64), values - values.mean()
    gradient = np.linalg.lstsq(offsets, change, rcond=None)[0]
    return gradient if np.var(offsets @ gradient) > LEAST_EXPLAINED * np.var(change) else None
