"""The sensor's path through one strip, fitted to planes that are known to contain the sensor.

A multi-return pulse gives two such planes, which meet in its line. The path is a smoothing spline:
a position every half second, tied together by a penalty on acceleration, so a short strip comes out
straight and a long one may curve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from ..arrays import Array
from ..kernels import kernel
from ..points import PerPoint

#: Seconds between knots. A chord this long misses a turn at 2 m/s² by 6 cm.
KNOT_SECONDS = 0.5
MOST_KNOTS = 20_000
#: What an aircraft usually does: acceleration in m/s² and climb in m/s, one sigma.
USUAL_ACCELERATION = 1.0
USUAL_CLIMB = 2.0
#: The flying height in metres where the data do not tell, and the sigma of that prior.
NOMINAL_HEIGHT = 1000.0
HEIGHT_SIGMA = 3000.0
#: Metres a second, to turn a distance along the strip into a time where there are no times.
NOMINAL_SPEED = 60.0
#: Times in longer steps than this are of no use: an aircraft flies 15 m in one.
COARSEST_SECONDS = 0.25
#: Gauss-Newton stops when no ray turns by more than this many radians.
CONVERGED = 2e-5
MOST_STEPS = 15
#: Reweightings of the linear start, which reject wrongly paired returns.
ROBUST_STARTS = 2
#: From the median absolute residual to sigma, and the Cauchy loss's width in sigmas.
MAD_TO_SIGMA = 1.4826
CAUCHY_WIDTH = 2.4

_BAND = 7  # three coordinates a knot, and the penalty reaches two knots on


@dataclass(frozen=True)
class Path:
    """Sensor positions, joined by straight lines and continued beyond both ends.

    A point's key is its time, or `axis @ xy` in a strip without usable times.
    """

    keys: Array  #: float64, increasing
    xyz: Array  #: (n, 3) float64, metres
    axis: tuple[float, float] | None = None  #: seconds per metre

    def at(self, keys: Array) -> Array:
        """The sensor's position at each of `keys`."""
        if len(self.keys) == 1:
            return np.repeat(self.xyz, len(keys), axis=0)
        left = np.clip(np.searchsorted(self.keys, keys) - 1, 0, len(self.keys) - 2)
        share = (keys - self.keys[left]) / (self.keys[left + 1] - self.keys[left])
        return self.xyz[left] + share[:, None] * (self.xyz[left + 1] - self.xyz[left])


@dataclass(frozen=True)
class SensorPlanes(PerPoint):
    """Planes that contained the sensor, each at one moment."""

    key: Array  #: float64, seconds
    xyz: Array  #: (n, 3) float64, the return that the plane passes through
    normal: Array  #: (n, 3) float64, unit
    weight: Array  #: float64, inversely proportional to the error of the plane's angle


@dataclass(frozen=True)
class Fit:
    path: Path
    residual: Array  #: radians by which each plane misses the sensor
    height: float  #: metres above the returns, median
    speed: float  #: metres a second, median


def has_usable_times(time: Array) -> bool:
    """False for times that are missing, or too coarse to say where an aircraft was."""
    if not np.isfinite(time).all():
        return False
    distinct = np.unique(time)
    return len(distinct) > 1 and bool(np.diff(distinct).min() < COARSEST_SECONDS)


def fit_path(planes: SensorPlanes, least_sigma: float) -> Fit | None:
    """The path that the planes miss by the least angles, or None if they do not fix one.

    No weighted residual is trusted beyond `least_sigma`.
    """
    first, last = planes.key.min(), planes.key.max()
    knots = int(np.clip(np.ceil((last - first) / KNOT_SECONDS), 1, MOST_KNOTS)) + 1
    keys = np.linspace(first, max(last, first + KNOT_SECONDS), knots)
    solver = _Solver(planes, keys, least_sigma)
    try:
        xyz = solver.refine(solver.start())
    except LinAlgError:
        return None
    if not np.isfinite(xyz).all():
        return None
    speed = np.linalg.norm(np.diff(xyz, axis=0), axis=1) / (keys[1] - keys[0])
    height = float(np.median(xyz[:, 2])) - solver.ground
    return Fit(Path(keys, xyz), solver.residual, height, float(np.median(speed)))


class _Solver:
    """Robust Gauss-Newton on the knots' positions."""

    def __init__(self, planes: SensorPlanes, keys: Array, least_sigma: float) -> None:
        self.planes, self.least_sigma = planes, least_sigma
        self.knots, self.step = len(keys), keys[1] - keys[0]
        self.place = (planes.key - keys[0]) / self.step
        self.centre = planes.xyz.mean(axis=0)
        self.ground = float(self.centre[2])
        self.residual = np.zeros(len(planes.key))
        self.penalty = self._penalty()

    def start(self) -> Array:
        """The path nearest to the planes in metres: linear, but biased towards the returns."""
        xyz = np.tile(self.centre + np.array([0, 0, NOMINAL_HEIGHT]), (self.knots, 1))
        xyz += self._step(xyz, np.inf, self.least_sigma, NOMINAL_HEIGHT)
        for _ in range(ROBUST_STARTS):
            sigma = self._sigma(xyz, NOMINAL_HEIGHT)
            xyz += self._step(xyz, CAUCHY_WIDTH * sigma, sigma, NOMINAL_HEIGHT)
        return xyz

    def refine(self, xyz: Array) -> Array:
        """Minimise angles, which have no such bias."""
        before = np.full_like(self.residual, np.inf)
        for _ in range(MOST_STEPS):
            sigma = self._sigma(xyz, 0.0)
            if np.abs(self.residual - before).mean() < CONVERGED:
                break
            before = self.residual.copy()
            step = self._step(xyz, CAUCHY_WIDTH * sigma, sigma, 0.0)
            # Angles are linear in the inverse of the height: a long step down overshoots.
            height, rise = max(xyz[:, 2].mean() - self.ground, 1.0), step[:, 2].mean()
            xyz = xyz + step / (1 + max(-rise, 0.0) / height)
        return xyz

    def _sigma(self, xyz: Array, fixed_range: float) -> float:
        self._equations(xyz, 0.0, fixed_range)
        scaled = np.abs(self.residual) * self.planes.weight
        middle = len(scaled) // 2
        return max(MAD_TO_SIGMA * np.partition(scaled, middle)[middle], self.least_sigma)

    def _equations(self, xyz: Array, width: float, fixed_range: float) -> tuple[Array, Array]:
        band, right = np.zeros((_BAND, xyz.size)), np.zeros(xyz.size)
        planes = self.planes
        observed = (self.place, planes.xyz, planes.normal, planes.weight)
        _add_planes(*observed, xyz, width, fixed_range, band, right, self.residual)
        return band, right

    def _step(self, xyz: Array, width: float, sigma: float, fixed_range: float) -> Array:
        band, right = self._equations(xyz, width, fixed_range)
        band, right = band / sigma**2 + self.penalty, right / sigma**2
        flat = xyz.ravel()
        right -= self.penalty[0] * flat
        for offset in (3, 6):
            right[:-offset] -= self.penalty[offset, :-offset] * flat[offset:]
            right[offset:] -= self.penalty[offset, :-offset] * flat[:-offset]
        band[0] += 1e-10
        band[0, 2::3] += 1 / HEIGHT_SIGMA**2 / self.knots
        step = solveh_banded(band[: xyz.size], right, lower=True, check_finite=False)
        return step.reshape(-1, 3)

    def _penalty(self) -> Array:
        """The lower band of the priors on acceleration and climb."""
        band = np.zeros((3, self.knots, 3))
        bend = 1 / (USUAL_ACCELERATION * self.step**2) ** 2
        for knot, (own, next_) in enumerate([(1, -2), (4, -2), (1, 0)]):
            band[0, knot : self.knots - 2 + knot] += own * bend
            band[1, knot : self.knots - 2 + knot] += next_ * bend
        band[2, : self.knots - 2] += bend
        climb = 1 / (USUAL_CLIMB * self.step) ** 2 / self.knots
        band[0, :-1, 2] += climb
        band[0, 1:, 2] += climb
        band[1, :-1, 2] -= climb
        full = np.zeros((_BAND, 3 * self.knots))
        full[::3] = band.reshape(3, -1)
        return full


@kernel
def _add_planes(
    place: Array,
    xyz: Array,
    normal: Array,
    weight: Array,
    path: Array,
    width: float,
    fixed_range: float,
    band: Array,
    right: Array,
    residual: Array,
) -> None:
    """Add each plane to the banded normal equations, with a Cauchy loss of `width`.

    A `fixed_range` above zero stands in for every range, which makes the problem linear. A `width`
    of zero only fills `residual`.
    """
    ray, slope = np.empty(3), np.empty(6)
    for row in range(len(place)):
        knot = min(int(place[row]), len(path) - 2)
        share = place[row] - knot
        miss, square = 0.0, 1e-6
        for k in range(3):
            ray[k] = (1 - share) * path[knot, k] + share * path[knot + 1, k] - xyz[row, k]
            miss += ray[k] * normal[row, k]
            square += ray[k] * ray[k]
        length = fixed_range if fixed_range > 0 else np.sqrt(square)
        residual[row] = miss / length
        if width == 0:
            continue
        turn = 0.0 if fixed_range > 0 else miss / square
        for k in range(3):
            gradient = (normal[row, k] - turn * ray[k]) / length
            slope[k], slope[k + 3] = (1 - share) * gradient, share * gradient
        robust_weight = weight[row] ** 2 / (1 + (residual[row] * weight[row] / width) ** 2)
        for k in range(6):
            right[3 * knot + k] -= robust_weight * slope[k] * residual[row]
            for other in range(k, 6):
                band[other - k, 3 * knot + k] += robust_weight * slope[k] * slope[other]
