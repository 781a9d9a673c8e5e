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
#: If the looks leave more than this share of the times' spread, the scanner covers an area at once,
#: as a whole cone or a rosette does, and the middle of that area moves with the aircraft.
AREA_PATTERN_SHARE = 0.2
FEWEST_POINTS = 20
#: Points in a run so short that the aircraft's attitude is steady through it.
RUN_POINTS = 24
#: The tangent of a scanner's forward tilt before anything is known, one sigma.
USUAL_TILT = 0.15
#: Heights that vary by less than this, in metres, are noise.
LEAST_RELIEF = 0.3

_ROUNDS = 8


@dataclass(frozen=True)
class Look:
    rows: Array
    slowness: Array  #: seconds per metre, square to the scan lines and forwards


def find_looks(time: Array, xyz: Array, channel: Array) -> list[Look]:
    """One look or two. Each explains its points' times as a smooth function of position."""
    terms = _terms(xyz)
    miss: Array = time - terms @ _solve(terms, time)
    line = time - terms[:, :3] @ _solve(terms[:, :3], time)
    best, groups = np.median(np.abs(miss)) / TWO_LOOKS_GAIN, [np.arange(len(time))]
    for second in (line > 0, time > np.mean([time.min(), time.max()]), channel != channel[0]):
        spread, second = _separate(terms, time, second)
        if spread < best:
            best, groups = spread, [np.flatnonzero(~second), np.flatnonzero(second)]
    if _unexplained(terms, time, groups) > AREA_PATTERN_SHARE:
        velocity = np.polyfit(time, xyz[:, :2], 1)[0]
        return [Look(np.arange(len(time)), velocity / (velocity @ velocity + 1e-12))]
    return [Look(rows, _slowness(time[rows], xyz[rows])) for rows in groups]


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
    terms = np.stack([np.ones_like(t), t, w, w * w], axis=2)
    known = np.stack([np.linalg.qr(run)[0] for run in terms])  # numpy takes stacks only from 1.22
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


def _unexplained(terms: Array, time: Array, groups: list[Array]) -> float:
    misses = [time[k] - terms[k] @ _solve(terms[k], time[k]) for k in groups]
    return float(np.concatenate(misses).std() / (time.std() + 1e-9))


def _slowness(time: Array, xyz: Array) -> Array:
    """Height is a term, because a tilted look reaches high ground late."""
    terms = np.column_stack([np.ones(len(xyz)), xyz - xyz.mean(axis=0)])
    return _solve(terms, time, np.diag([1e-9, 1e-9, 1e-9, LEAST_RELIEF**2 * len(xyz)]))[1:3]


def _terms(xyz: Array) -> Array:
    x, y, z = ((xyz - xyz.mean(axis=0)) / (xyz.std() + 1e-9)).T
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y, z])


def _solve(terms: Array, values: Array, damping: Array | None = None) -> Array:
    damping = 1e-9 * np.eye(terms.shape[1]) if damping is None else damping
    return np.linalg.solve(terms.T @ terms + damping, terms.T @ values)
