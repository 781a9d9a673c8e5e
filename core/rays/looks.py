"""The looks of a scanner: scan lines that sweep the ground ahead of, below or behind the aircraft.

Two-channel and conical scanners have two looks, which pass each place seconds apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

#: There are two looks if they explain the times this many times better than one. Halving any single
#: look already gives a factor of two.
TWO_LOOKS_GAIN = 3.5
FEWEST_POINTS = 20
#: Points in a run so short that the aircraft's attitude is steady through it.
RUN_POINTS = 24
#: The tangent of a scanner's forward tilt before anything is known, one sigma.
USUAL_TILT = 0.15

_ROUNDS = 8


@dataclass(frozen=True)
class Look:
    rows: Array
    slowness: Array  #: seconds per metre, square to the scan lines and forwards


def find_looks(time: Array, xy: Array, channel: Array) -> list[Look]:
    """One look or two. Each explains its points' times as a smooth function of position."""
    terms = _quadratic(xy)
    miss = time - terms @ _solve(terms, time)
    line = time - terms[:, :3] @ _solve(terms[:, :3], time)
    best, groups = np.median(np.abs(miss)) / TWO_LOOKS_GAIN, [np.arange(len(time))]
    for second in (line > 0, time > np.mean([time.min(), time.max()]), channel != channel[0]):
        spread, second = _separate(terms, time, second)
        if spread < best:
            best, groups = spread, [np.flatnonzero(~second), np.flatnonzero(second)]
    return [Look(rows, _slowness(time[rows], xy[rows])) for rows in groups]


def forward_tilt(time: Array, along: Array, across: Array, z: Array) -> tuple[float, float]:
    """The tangent of one look's tilt, and its standard error.

    A tilted look meets a roof later than the ground below it. Within short runs of points, what
    time and the place on the scan line do not explain of `along` is that lag.
    """
    runs = len(time) // RUN_POINTS
    if runs < 2:
        return 0.0, USUAL_TILT
    rows = np.argsort(time)[: runs * RUN_POINTS].reshape(runs, RUN_POINTS)
    t, w, u, h = (v[rows] - v[rows].mean(axis=1, keepdims=True) for v in (time, across, along, z))
    known = np.linalg.qr(np.stack([np.ones_like(t), t, w, w * w], axis=2))[0]
    both = np.stack([u, h], axis=2)
    lag, height = (both - known @ (known.swapaxes(1, 2) @ both)).reshape(-1, 2).T
    relief = height @ height + 1e-9
    tilt = -(height @ lag) / relief
    variance = (np.mean((lag + tilt * height) ** 2) + 0.05**2) / relief
    share = USUAL_TILT**2 / (USUAL_TILT**2 + variance)
    return float(share * tilt), float(np.sqrt(share * variance))


def _separate(terms: Array, time: Array, second: Array) -> tuple[float, Array]:
    """Fit two looks and give each point to the nearer, in turns. Returns the median miss too."""
    for turn in range(_ROUNDS):
        if not FEWEST_POINTS <= second.sum() <= len(second) - FEWEST_POINTS:
            return np.inf, second
        used = (
            terms[:, :3] if turn < 2 else terms
        )  # planes first: curves would cling to a bad start
        one, other = (abs(time - used @ _solve(used[k], time[k])) for k in (~second, second))
        settled, second = turn >= 2 and np.array_equal(second, other < one), other < one
        if settled:
            break
    if not FEWEST_POINTS <= second.sum() <= len(second) - FEWEST_POINTS:
        return np.inf, second
    return float(np.median(np.minimum(one, other))), second


def _slowness(time: Array, xy: Array) -> Array:
    terms = np.column_stack([np.ones(len(xy)), xy - xy.mean(axis=0)])
    return _solve(terms, time)[1:]


def _quadratic(xy: Array) -> Array:
    x, y = ((xy - xy.mean(axis=0)) / (xy.std() + 1e-9)).T
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])


def _solve(terms: Array, values: Array) -> Array:
    return np.linalg.solve(terms.T @ terms + 1e-9 * np.eye(terms.shape[1]), terms.T @ values)
