"""A strip's path from its scan angles, with the flight direction read from the times."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..points import Points
from .looks import Look, find_looks, forward_tilt
from .path import MAD_TO_SIGMA, NOMINAL_HEIGHT, NOMINAL_SPEED, Path, has_usable_times
from .returns import FASTEST, HIGHEST, LOWEST

#: Strips are taken as straight for about this many seconds at a time: aeroplanes, then drones.
STRETCH_SECONDS = (10.0, 1.5)
MOST_STRETCHES = 300
FEWEST_POINTS = 12
#: Flatter rays (degrees from the vertical) are left out: their tangents magnify errors.
FLATTEST_DEGREES = 65.0
#: Angles that no path explains to this many degrees are not scan angles, or not one strip's.
WORST_DEGREES = 3.0
#: The flying height is taken from the angles only if they fix it to this share.
HEIGHT_PRECISION = 0.2
#: Pitch, and roll where the producer left it out, limit any such ray to this, in degrees.
LEAST_ERROR_DEGREES = 0.5
#: A scanner's forward tilt where nothing tells it, in degrees.
UNKNOWN_TILT_DEGREES = 5.0


def path_from_angles(points: Points) -> tuple[Path, float] | None:
    """The path and its error in degrees, from an even sample of one strip."""
    if points.scan_angle is None or not points.scan_angle.any():
        return None
    angle = from_nadir(points.scan_angle.astype(float))
    keep = np.abs(angle) < FLATTEST_DEGREES
    if keep.sum() < FEWEST_POINTS:
        return None
    points, slope = points.take(keep), np.tan(np.radians(angle[keep]))
    found = None
    if points.time is not None and has_usable_times(points.time):
        for seconds in STRETCH_SECONDS:
            found = found or _by_time(points, points.time, slope, seconds)
    return found or _by_position(points.xyz.astype(float), slope)


def from_nadir(angle: Array) -> Array:
    """Degrees from straight down. Some files count from the horizon or from the zenith."""
    middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(angle)))))
    offset = 0.0 if abs(middle) < 50 else 90 * np.round(middle / 90)
    return (angle - offset + 180) % 360 - 180


def _by_time(
    points: Points, time: Array, slope: Array, seconds: float
) -> tuple[Path, float] | None:
    count = max(int(min(np.ptp(time) / seconds, len(time) / 100, MOST_STRETCHES)), 1)
    stretches = np.array_split(np.argsort(time), count)
    fits = [_stretch(points.take(rows), time[rows], slope[rows]) for rows in stretches]
    found = [fit for fit in fits if fit]
    if 2 * len(found) <= count:
        return None
    keys, xyz, errors = zip(*found)
    keys, rows = np.unique(keys, return_index=True)
    return Path(keys, np.concatenate(xyz)[rows]), float(np.median(errors))


def _stretch(points: Points, time: Array, slope: Array) -> tuple[Array, Array, float] | None:
    """Two times, the sensor's position at each, and the error in degrees."""
    xyz, middle = points.xyz.astype(float), time.mean()
    centre = xyz.mean(axis=0)
    xyz, time = xyz - centre, time - middle
    looks = find_looks(time, xyz, points.channel)
    slowness = np.mean([look.slowness for look in looks], axis=0)
    if np.ptp(time) == 0 or not np.linalg.norm(slowness) > 1 / FASTEST:
        return None
    speed = 1 / float(np.linalg.norm(slowness))
    forward = slowness * speed
    right = np.array([forward[1], -forward[0]])
    along, across = xyz[:, :2] @ forward, xyz[:, :2] @ right
    height, aside, drift, degrees = _across_track(time, across, xyz[:, 2], slope, looks)
    if degrees > WORST_DEGREES:
        return None
    ahead, height, tilt_error = _along_track(time, along, across, xyz[:, 2], looks, speed, height)
    moments = np.ptp(time) * np.array([-0.25, 0.25]) + (time.min() + time.max()) / 2
    xy = np.outer(ahead + speed * moments, forward) + np.outer(aside + drift * moments, right)
    error = np.sqrt(LEAST_ERROR_DEGREES**2 + degrees**2 + tilt_error**2)
    return middle + moments, centre + np.column_stack([xy, [height] * 2]), float(error)


def _across_track(
    time: Array, across: Array, z: Array, slope: Array, looks: list[Look]
) -> tuple[float, float, float, float]:
    """The sensor's height, its place and speed to the right, and the angles' misfit in degrees."""
    member = np.zeros((len(time), len(looks)))
    for column, look in enumerate(looks):
        member[look.rows, column] = 1
    terms, degrees, gradient = _fit_slopes(np.column_stack([across, time, member]), z, slope, 1)
    if gradient:
        # The gradient's sign tells which side is positive; not every producer follows the standard.
        return 1 / abs(gradient), -terms[2:].mean() / terms[0], -terms[1] / terms[0], degrees
    spread = float(np.degrees(np.arctan(slope).std()))
    return NOMINAL_HEIGHT, -NOMINAL_HEIGHT * float(slope.mean()), 0.0, spread


def _along_track(
    time: Array,
    along: Array,
    across: Array,
    z: Array,
    looks: list[Look],
    speed: float,
    height: float,
) -> tuple[float, float, float]:
    """The sensor's place along the track at time 0, its height, and the error in degrees."""
    places, errors = [], []
    for look in looks:
        t, u, w, h = (values[look.rows] for values in (time, along, across, z))
        tilt, error = forward_tilt(t, u, w, h)
        if len(looks) == 1:  # its angles lie in its tilted plane, and so gave the slant range
            height /= np.hypot(1, tilt)
        places.append(np.mean(u - speed * t - (height - h) * tilt))
        errors.append(error)
    return float(np.mean(places)), height, float(np.degrees(np.mean(errors)))


def _by_position(xyz: Array, slope: Array) -> tuple[Path, float] | None:
    """Without times: the sensor flew above the line on the ground where the angle is zero."""
    centre = xyz.mean(axis=0)
    xyz = xyz - centre
    design = np.column_stack([xyz[:, :2], np.ones(len(xyz))])
    terms, degrees, gradient = _fit_slopes(design, xyz[:, 2], slope, 2)
    if not gradient or degrees > WORST_DEGREES:
        return None
    right = terms[:2] / np.linalg.norm(terms[:2])
    forward = np.array([-right[1], right[0], 0])
    above = centre + np.r_[-right * terms[2], 1] / abs(gradient)
    axis = forward / NOMINAL_SPEED
    track = np.array([above, above + NOMINAL_SPEED * forward])
    return Path(track @ axis, track, (axis[0], axis[1])), float(
        np.hypot(degrees, UNKNOWN_TILT_DEGREES)
    )


def _fit_slopes(design: Array, z: Array, slope: Array, places: int) -> tuple[Array, float, float]:
    """Fit the angles' tangents, reduced to height 0. The first `places` columns are in metres.

    Returns the terms, the misfit in degrees, and the gradient, which is one over the flying
    height, or 0 if the angles do not fix that.
    """
    inverse = np.linalg.pinv(design.T @ design)
    gradient = 0.0
    for _ in range(3):
        reduced = slope * (1 - z * gradient)
        terms = inverse @ (design.T @ reduced)
        gradient = min(float(np.linalg.norm(terms[:places])), 1 / LOWEST)
    miss = reduced - design @ terms
    error = miss.std() * np.sqrt(np.trace(inverse[:places, :places]))
    degrees = float(np.degrees(MAD_TO_SIGMA * np.median(np.abs(miss) / (1 + slope**2))))
    fixed = 1 / HIGHEST < gradient < 1 / LOWEST and error < HEIGHT_PRECISION * gradient
    return terms, degrees, gradient if fixed else 0.0
