"""A strip's path from a trajectory that the operator supplied."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..trajectory import Trajectory
from .path import Path
from .strips import Strip

#: A pause in a trajectory is bridged up to this many seconds, or this many of its usual steps.
LONGEST_PAUSE = 2.0
LONGEST_PAUSE_STEPS = 5
#: A trajectory is continued this many seconds beyond its rows.
OVERHANG = 1.0
#: The share of a strip's points that a trajectory has to cover.
LEAST_COVER = 0.99
#: Seconds kept on both sides of a strip's times, for points that the sample lacks.
MARGIN = 15.0


def path_from_trajectory(trajectory: Trajectory, strip: Strip, time: Array | None) -> Path | None:
    """The part of `trajectory` that covers the strip's sampled times, or None."""
    labels = trajectory.strip
    if trajectory.time is None:
        rows = [0] if labels is None else np.flatnonzero(labels == strip.source_id)[:1]
        return Path(np.zeros(1), trajectory.xyz[rows].astype(float), (0, 0)) if len(rows) else None
    if time is None or not len(time) or not np.isfinite(time).all():
        return None
    near = (trajectory.time >= time.min() - MARGIN) & (trajectory.time <= time.max() + MARGIN)
    # Strips may share their times, so rows that name this strip come first.
    choices = [near] if labels is None else [near & (labels == strip.number), near]
    for choice in choices:
        keys, rows = np.unique(trajectory.time[choice], return_index=True)
        if len(keys) and _cover(keys, time) >= LEAST_COVER:
            return Path(keys, trajectory.xyz[choice][rows].astype(float))
    return None


def _cover(keys: Array, time: Array) -> float:
    usual = float(np.median(np.diff(keys))) if len(keys) > 1 else 0.0
    padded = np.r_[-np.inf, keys, np.inf]
    after = np.searchsorted(padded, time)
    since, until = time - padded[after - 1], padded[after] - time
    bridged = since + until <= max(LONGEST_PAUSE, LONGEST_PAUSE_STEPS * usual)
    return float(np.mean(bridged | (np.minimum(since, until) <= OVERHANG)))
