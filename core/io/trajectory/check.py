"""Correct a trajectory's height datum and leap seconds by the points, or refuse it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..crs.frame import Frame
from ..crs.geokeys import ELLIPSOID
from ..crs.georeference import Georeference
from .clocks import LEAP_SECONDS, covered
from .interpret import GNSS
from .sample import Probes, position_at

#: Metres. The geoid is nowhere further from the ellipsoid than 107; less than 2 is a lever arm.
LEAST_DATUM_SHIFT, MOST_DATUM_SHIFT = 2.0, 115.0
#: Degrees by which pulses miss the sensor: noise, worth a warning, and another flight altogether.
_GOOD_MISS, _POOR_MISS, _WRONG_MISS = 0.1, 1.0, 5.0
#: Metres: between a scanner and the antenna or centre that the trajectory follows.
_LEVER_ARM = 2.0
#: A correction has to leave no more than this share of the misfit.
_GAIN = 0.6
_FEWEST = 30
#: Metres above the road: where scanners on vehicles and backpacks are, and the usual height.
_MOUNTED, _USUAL_MOUNT = (-1.0, 8.0), 2.0
#: Scan angles are rounded and variously defined. They fix a flying height only to this share.
_SCAN_ANGLE_ERROR = 0.08
#: Degrees: narrower angles say nothing of the height, and wider ones are counted from elsewhere.
_NARROWEST_SCAN_ANGLE, _WIDEST_SCAN_ANGLE = 8.0, 60.0


@dataclass(frozen=True)
class Track:
    """A trajectory that is near the points, and what is known about its heights."""

    name: str
    time: Array
    xyz: Array
    ellipsoidal: bool


@dataclass(frozen=True)
class _Fit:
    """How the multi-return pulses meet a trajectory."""

    degrees: float  #: the median miss
    metres: float
    lift: float  #: the height to add that makes the miss least
    lifted_degrees: float


def corrections(
    track: Track,
    probes: Probes,
    frame: Frame,
    cloud: Georeference,
    ground_based: bool,
    progress: Progress,
) -> tuple[float, float]:
    """The seconds and the metres of height to add to `track`."""
    fit = _fit_pulses(track, probes, 0.0)
    if fit is not None:
        return _by_pulses(track, probes, fit, progress)

    geoid = _geoid_height(frame) if track.ellipsoidal and cloud.height_datum != ELLIPSOID else 0.0
    clearance = _clearance(track, probes)
    sweep = None if ground_based else _sweep(track, probes)
    lift = 0.0
    if ground_based and clearance is not None:
        if not _MOUNTED[0] < clearance < _MOUNTED[1]:
            by_geoid = geoid and _MOUNTED[0] < clearance - geoid < _MOUNTED[1]
            lift = -geoid if geoid and by_geoid else _USUAL_MOUNT - clearance
            _announce_lift(track, probes, lift, "the ground beneath it", progress)
    elif sweep is not None and (lift := _by_scan_angles(sweep)):
        _announce_lift(track, probes, lift, "the scan angles", progress)
    elif geoid and cloud.height_datum not in ("", "unknown"):
        lift = -geoid
        _announce_lift(track, probes, lift, "the EGM96 geoid", progress)
    elif geoid != 0:
        progress.warn(
            f"{track.name} seems to have ellipsoidal heights, and nothing in {probes.name} shows "
            "whether its own are. They are used as they are; if the cloud's are above sea level, "
            "export the trajectory in the cloud's datum."
        )
    if clearance is not None and clearance + lift < _MOUNTED[0] - _LEVER_ARM:
        raise InputError(
            f"{track.name} runs {-clearance - lift:,.0f} m under the points of {probes.name}. "
            "Export it with the same height datum and unit as the cloud."
        )
    if sweep is not None and (miss := _scan_angle_miss(sweep, lift)) > _WRONG_MISS:
        progress.warn(
            f"The scan angles of {probes.name} differ by {miss:.0f}° from the rays to "
            f"{track.name}. Check its times, CRS and height unit, or run again without it."
        )
    return 0.0, lift


def _by_pulses(track: Track, probes: Probes, fit: _Fit, progress: Progress) -> tuple[float, float]:
    delay = 0.0
    if fit.lifted_degrees > _POOR_MISS:
        tries = [(s, _fit_pulses(track, probes, s)) for n in LEAP_SECONDS for s in (n, -n)]
        found = [(other.lifted_degrees, s, other) for s, other in tries if other is not None]
        if found and min(degrees for degrees, _, _ in found) < _POOR_MISS / 2:
            _, delay, fit = min(found, key=lambda each: each[0])
            progress.warn(
                f"{track.name} fits the pulses of {probes.name} once {delay:+.0f} s is added to "
                "its times, which is the difference between UTC and GPS time. That is done."
            )
    helps = fit.degrees > _GOOD_MISS and fit.lifted_degrees < min(_GAIN * fit.degrees, _POOR_MISS)
    if helps and abs(fit.lift) > LEAST_DATUM_SHIFT:
        _announce_lift(track, probes, fit.lift, "the pulses", progress)
        return delay, fit.lift
    if fit.degrees > _POOR_MISS and fit.metres > _LEVER_ARM:
        fault = f"The pulses of {probes.name} miss {track.name} by {fit.degrees:.1f}°."
        if fit.degrees > _WRONG_MISS:
            raise InputError(
                f"{fault} It is another flight's, or its times or CRS are not the cloud's. "
                "Choose the right trajectory, or leave it out."
            )
        progress.warn(f"{fault} Check its times and CRS, or run again without it.")
    return delay, 0.0


def _announce_lift(
    track: Track, probes: Probes, lift: float, evidence: str, progress: Progress
) -> None:
    if abs(lift) > MOST_DATUM_SHIFT:
        raise InputError(
            f"Judged by {evidence}, {track.name} is {abs(lift):,.0f} m too "
            f"{'low' if lift > 0 else 'high'} for {probes.name}, more than any height datum "
            "explains. Check whether one is in feet and the other in metres."
        )
    progress.warn(
        f"{track.name} has another height datum than {probes.name} (ellipsoidal against "
        f"orthometric). Judged by {evidence}, it is moved by {lift:+.1f} m."
    )


def _fit_pulses(track: Track, probes: Probes, delay: float) -> _Fit | None:
    """Each pulse's line passes through the sensor. None if there are too few pulses to tell."""
    inside = covered(track.time, probes.pulse_time - delay)
    if inside.sum() < _FEWEST:
        return None
    line = probes.pulse_line[inside]
    length = np.linalg.norm(line, axis=1)
    along = line / length[:, None]
    sensor = position_at(probes.pulse_time[inside] - delay, track.time, track.xyz)
    offset = sensor - probes.pulse_end[inside]
    miss, per_metre = np.cross(offset, along), np.cross([0.0, 0.0, 1.0], along)
    lift, weight = 0.0, length**2
    for _ in range(8):
        pull = np.sum(weight * np.sum(miss * per_metre, axis=1))
        lift = float(-pull / (np.sum(weight * np.sum(per_metre**2, axis=1)) + 1e-9))
        error = np.linalg.norm(miss + lift * per_metre, axis=1) * length
        weight = length**2 / (1 + (error / (2 * np.median(error) + 1e-9)) ** 2)

    def degrees(height: float) -> float:
        across = np.linalg.norm(miss + height * per_metre, axis=1)
        ahead = np.sum(offset * along, axis=1) + height * along[:, 2]
        return math.degrees(np.median(np.arctan2(across, ahead)))

    return _Fit(degrees(0), float(np.median(np.linalg.norm(miss, axis=1))), lift, degrees(lift))


def _sensor_offsets(track: Track, probes: Probes, later: float = 0.0) -> tuple[Array, Array]:
    """Which probes the track covers, and the way from each of those to the sensor."""
    time = np.asarray(probes.spread.time)
    inside = covered(track.time, time)
    return inside, position_at(time[inside] + later, track.time, track.xyz) - probes.spread.xyz[
        inside
    ]


def _clearance(track: Track, probes: Probes) -> float | None:
    """The height of the sensor over the lowest points within 15 m of it, if there are any."""
    offset = _sensor_offsets(track, probes)[1]
    near = np.hypot(offset[:, 0], offset[:, 1]) < 15
    return float(np.quantile(offset[near, 2], 0.8)) if near.sum() >= _FEWEST else None


def _sweep(track: Track, probes: Probes) -> Array | None:
    """Rows: the size of the scan angles, and the sensor's offset along, across and above the track.

    None if too few points have an angle that can be one from the vertical.
    """
    if probes.spread.scan_angle is None:
        return None
    inside, offset = _sensor_offsets(track, probes)
    ahead = _sensor_offsets(track, probes, 0.2)[1] - _sensor_offsets(track, probes, -0.2)[1]
    east, north = ahead[:, :2].T / np.maximum(np.hypot(ahead[:, 0], ahead[:, 1]), 1e-9)
    along = np.abs(offset[:, 0] * east + offset[:, 1] * north)
    across = np.abs(offset[:, 0] * north - offset[:, 1] * east)
    angle = np.abs(probes.spread.scan_angle[inside])
    sweep = np.array([angle, along, across, offset[:, 2]])[:, angle < _WIDEST_SCAN_ANGLE]
    return sweep if sweep.shape[1] >= max(_FEWEST, 0.9 * len(angle)) else None


def _by_scan_angles(sweep: Array) -> float:
    """The height to add for a scanner that sweeps straight across; 0 unless it is beyond doubt."""
    angle, along, across, above = sweep[:, sweep[0] > _NARROWEST_SCAN_ANGLE]
    if len(angle) < _FEWEST:
        return 0.0
    height = across / np.tan(np.radians(angle))
    low, lift, high = np.quantile(height - above, [0.25, 0.5, 0.75])
    least = max(_SCAN_ANGLE_ERROR * np.median(height), 2 * (high - low), LEAST_DATUM_SHIFT)
    level = np.median(along) < 0.1 * np.median(height)
    return float(lift) if level and least < abs(lift) <= MOST_DATUM_SHIFT else 0.0


def _scan_angle_miss(sweep: Array, lift: float) -> float:
    """Degrees, whether the angles are those across the track or those from the vertical."""
    angle, along, across, above = sweep
    asides = across, np.hypot(along, across)
    return min(
        float(np.median(np.abs(np.degrees(np.arctan2(aside, above + lift)) - angle)))
        for aside in asides
    )


def _geoid_height(frame: Frame) -> float | None:
    """Sea level above the ellipsoid at the origin, to a metre or two; None if PROJ has no grid."""
    if not frame.crs_wkt:
        return None
    try:
        to_sea_level = Transformer.from_crs("EPSG:4979", "EPSG:4326+5773", always_xy=True)
        longitude, latitude = frame.to_world(np.zeros(2), Georeference.of(GNSS))
        height = to_sea_level.transform(longitude, latitude, 0.0)[2]
    except ProjError:
        return None
    return -height if math.isfinite(height) and height else None
