"""A strip's path from multi-return pulses: the line from last to first return meets the sensor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..points import Points, pair_returns
from .path import NOMINAL_SPEED, Fit, Path, SensorPlanes, fit_path, has_usable_times

#: Returns closer together than this (metres) say little about the direction.
SHORTEST_BASELINE = 1.0
#: Longer baselines (metres) get no more weight, so that no few pulses decide the fit.
FULL_BASELINE = 20.0
#: Coordinates are never better than this, in metres.
LEAST_SIGMA = 0.002
FEWEST_PULSES = 12
#: A fit is nonsense beyond these: median angle to the pulses, speed in m/s, height in metres.
WORST_DEGREES = 1.0
FASTEST = 200.0
LOWEST, HIGHEST = 5.0, 15_000.0
#: Without times a place has one ray, so the fit misses all pulses of a scanner's second look. It
#: has one if this quantile of the misses exceeds this many degrees, and that is then its error.
SECOND_LOOK_QUANTILE, SECOND_LOOK_DEGREES = 0.9, 2.0


def path_from_returns(ends: Points, ground_based: bool = False) -> tuple[Path, float] | None:
    """The path and its error in degrees, from first and last returns in file order."""
    first, last = pair_returns(ends)
    xyz = ends.xyz[last].astype(np.float64)
    line = ends.xyz[first] - xyz
    baseline = np.linalg.norm(line, axis=1)
    keep = (baseline >= SHORTEST_BASELINE) & (ground_based | (line[:, 2] > 0))
    if keep.sum() < FEWEST_PULSES:
        return None
    xyz, up, baseline = xyz[keep], line[keep] / baseline[keep, None], baseline[keep]
    time = np.zeros(len(xyz)) if ends.time is None else ends.time[last[keep]]
    if has_usable_times(time) or (ground_based and np.isfinite(time).all()):
        found = _checked(_fit(time, xyz, up, baseline), ground_based)
        if found or ground_based:
            return found
    axis = _flight_axis(xyz, up)
    fit = _fit(xyz[:, :2] @ axis, xyz, up, baseline)
    if fit is None or not (found := _checked(fit, False)):
        return None
    worst = float(np.quantile(_misses(fit), SECOND_LOOK_QUANTILE))
    degrees = worst if worst > SECOND_LOOK_DEGREES else found[1]
    return replace(fit.path, axis=(axis[0], axis[1])), degrees


def _fit(key: Array, xyz: Array, up: Array, baseline: Array) -> Fit | None:
    # Two unit normals of each line, by a formula that is regular everywhere but at z = 0 exactly.
    x, y, z = up.T
    sign = np.where(z < 0, -1.0, 1.0)
    a = -1 / (sign + z)
    one = np.column_stack([1 + sign * x * x * a, sign * x * y * a, -sign * x])
    other = np.column_stack([x * y * a, sign + y * y * a, -y])
    weight = np.minimum(baseline, FULL_BASELINE)
    planes = SensorPlanes(
        np.tile(key, 2), np.tile(xyz, (2, 1)), np.concatenate([one, other]), np.tile(weight, 2)
    )
    return fit_path(planes, LEAST_SIGMA)


def _checked(fit: Fit | None, ground_based: bool) -> tuple[Path, float] | None:
    if fit is None:
        return None
    degrees = float(np.median(_misses(fit)))
    in_the_air = ground_based or LOWEST < fit.height < HIGHEST
    if degrees > WORST_DEGREES or fit.speed > FASTEST or not in_the_air:
        return None
    return fit.path, degrees


def _misses(fit: Fit) -> Array:
    """Degrees between each pulse and its fitted ray."""
    return np.degrees(np.hypot(*fit.residual.reshape(2, -1)))


def _flight_axis(xyz: Array, up: Array) -> Array:
    """Seconds per metre along the strip: square to the direction in which the rays fan out."""
    design = np.column_stack([xyz[:, :2] - xyz[:, :2].mean(axis=0), np.ones(len(xyz))])
    fan = np.linalg.lstsq(design, up[:, :2], rcond=None)[0][:2]
    return np.linalg.svd(fan)[0][:, 1] / NOMINAL_SPEED
