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
from .sample import SurveySample, position_at

#: Metres. The geoid is nowhere further from the ellipsoid than 107; less than 2 is a lever arm.
LEAST_DATUM_SHIFT, MOST_DATUM_SHIFT = 2.0, 115.0
#: Degrees by which pulses miss the sensor: noise, worth a warning, and another flight altogether.
_GOOD_MISS, _POOR_MISS, _WRONG_MISS = 0.1, 1.0, 5.0
#: Metres: between a scanner and the antenna or centre that the trajectory follows.
_LEVER_ARM = 2.0
#: A correction has to leave no more than this share of the misfit.
_MOST_MISFIT_LEFT = 0.6
_FEWEST_POINTS = 30
#: Metres above the road: where scanners on vehicles and backpacks are, and the usual height.
_MOUNTING_HEIGHTS, _USUAL_MOUNTING_HEIGHT = (-1.0, 8.0), 2.0
#: Scan angles are rounded and variously defined. They fix a flying height only to this share.
_SCAN_ANGLE_ERROR = 0.08
#: Degrees: narrower angles say nothing of the height, and wider ones are counted from elsewhere.
_NARROWEST_SCAN_ANGLE, _WIDEST_SCAN_ANGLE = 8.0, 60.0
#: Metres in plan within which points count as beneath the sensor.
_BENEATH = 15.0


@dataclass(frozen=True)
class Track:
    """A trajectory that is near the points, and what is known about its heights."""

    name: str
    time: Array
    xyz: Array
    ellipsoidal: bool


@dataclass(frozen=True)
class _PulseFit:
    """How closely the lines of multi-return pulses pass the trajectory."""

    degrees: float  #: the median miss
    metres: float
    dz: float  #: the height to add that makes the miss least
    corrected_degrees: float


def corrections(
    track: Track,
    sample: SurveySample,
    frame: Frame,
    cloud: Georeference,
    ground_based: bool,
    progress: Progress,
) -> tuple[float, float]:
    """The seconds and the metres of height to add to `track`."""
    fit = _fit_pulses(track, sample, 0.0)
    if fit is not None:
        return _corrections_from_pulses(track, sample, fit, progress)

    geoid = _geoid_height(frame) if track.ellipsoidal and cloud.height_datum != ELLIPSOID else 0.0
    clearance = _clearance(track, sample)
    geometry = None if ground_based else _scan_geometry(track, sample)
    dz = 0.0
    if ground_based and clearance is not None:
        if not _MOUNTING_HEIGHTS[0] < clearance < _MOUNTING_HEIGHTS[1]:
            by_geoid = geoid and _MOUNTING_HEIGHTS[0] < clearance - geoid < _MOUNTING_HEIGHTS[1]
            dz = -geoid if geoid and by_geoid else _USUAL_MOUNTING_HEIGHT - clearance
            _announce_height_shift(track, sample, dz, "the ground beneath it", progress)
    elif geometry is not None and (dz := _height_shift_from_scan_angles(geometry)):
        _announce_height_shift(track, sample, dz, "the scan angles", progress)
    elif geoid and cloud.height_datum not in ("", "unknown"):
        dz = -geoid
        _announce_height_shift(track, sample, dz, "the EGM96 geoid", progress)
    elif geoid != 0:
        progress.warn(
            f"{track.name} seems to have ellipsoidal heights, and nothing in {sample.name} shows "
            "whether its own are. They are used as they are; if the cloud's are above sea level, "
            "export the trajectory in the cloud's datum."
        )
    if clearance is not None and clearance + dz < _MOUNTING_HEIGHTS[0] - _LEVER_ARM:
        raise InputError(
            f"{track.name} runs {-clearance - dz:,.0f} m under the points of {sample.name}. "
            "Export it with the same height datum and unit as the cloud."
        )
    if geometry is not None and (miss := _scan_angle_miss(geometry, dz)) > _WRONG_MISS:
        progress.warn(
            f"The scan angles of {sample.name} differ by {miss:.0f}° from the rays to "
            f"{track.name}. Check its times, CRS and height unit, or run again without it."
        )
    return 0.0, dz


def _corrections_from_pulses(
    track: Track, sample: SurveySample, fit: _PulseFit, progress: Progress
) -> tuple[float, float]:
    dt = 0.0
    if fit.corrected_degrees > _POOR_MISS:
        tries = [(s, _fit_pulses(track, sample, s)) for n in LEAP_SECONDS for s in (n, -n)]
        found = [(other.corrected_degrees, s, other) for s, other in tries if other is not None]
        if found and min(degrees for degrees, _, _ in found) < _POOR_MISS / 2:
            _, dt, fit = min(found, key=lambda each: each[0])
            progress.warn(
                f"{track.name} fits the pulses of {sample.name} once {dt:+.0f} s is added to "
                "its times, which is the difference between UTC and GPS time. That is done."
            )
    helps = fit.degrees > _GOOD_MISS and fit.corrected_degrees < min(
        _MOST_MISFIT_LEFT * fit.degrees, _POOR_MISS
    )
    if helps and abs(fit.dz) > LEAST_DATUM_SHIFT:
        _announce_height_shift(track, sample, fit.dz, "the pulses", progress)
        return dt, fit.dz
    if fit.degrees > _POOR_MISS and fit.metres > _LEVER_ARM:
        fault = f"The pulses of {sample.name} miss {track.name} by {fit.degrees:.1f}°."
        if fit.degrees > _WRONG_MISS:
            raise InputError(
                f"{fault} It is another flight's, or its times or CRS are not the cloud's. "
                "Choose the right trajectory, or leave it out."
            )
        progress.warn(f"{fault} Check its times and CRS, or run again without it.")
    return dt, 0.0


def _announce_height_shift(
    track: Track, sample: SurveySample, dz: float, evidence: str, progress: Progress
) -> None:
    if abs(dz) > MOST_DATUM_SHIFT:
        raise InputError(
            f"Judged by {evidence}, {track.name} is {abs(dz):,.0f} m too "
            f"{'low' if dz > 0 else 'high'} for {sample.name}, more than any height datum "
            "explains. Check whether one is in feet and the other in metres."
        )
    progress.warn(
        f"{track.name} has another height datum than {sample.name} (ellipsoidal against "
        f"orthometric). Judged by {evidence}, it is moved by {dz:+.1f} m."
    )


def _fit_pulses(track: Track, sample: SurveySample, dt: float) -> _PulseFit | None:
    """Each pulse's line passes through the sensor. None if there are too few pulses to tell."""
    inside = covered(track.time, sample.pulse_time - dt)
    if inside.sum() < _FEWEST_POINTS:
        return None
    line = sample.pulse_line[inside]
    length = np.linalg.norm(line, axis=1)
    along = line / length[:, None]
    sensor = position_at(sample.pulse_time[inside] - dt, track.time, track.xyz)
    offset = sensor - sample.pulse_end[inside]
    miss, per_metre = np.cross(offset, along), np.cross([0.0, 0.0, 1.0], along)
    dz, weight = 0.0, length**2
    for _ in range(8):
        pull = np.sum(weight * np.sum(miss * per_metre, axis=1))
        dz = float(-pull / (np.sum(weight * np.sum(per_metre**2, axis=1)) + 1e-9))
        error = np.linalg.norm(miss + dz * per_metre, axis=1) * length
        weight = length**2 / (1 + (error / (2 * np.median(error) + 1e-9)) ** 2)

    def degrees(height: float) -> float:
        across = np.linalg.norm(miss + height * per_metre, axis=1)
        ahead = np.sum(offset * along, axis=1) + height * along[:, 2]
        return math.degrees(np.median(np.arctan2(across, ahead)))

    return _PulseFit(degrees(0), float(np.median(np.linalg.norm(miss, axis=1))), dz, degrees(dz))


def _sensor_offsets(track: Track, sample: SurveySample, later: float = 0.0) -> tuple[Array, Array]:
    """Which sample points the track covers, and the vector from each to the sensor."""
    time = np.asarray(sample.points.time)
    inside = covered(track.time, time)
    sensor = position_at(time[inside] + later, track.time, track.xyz)
    return inside, sensor - sample.points.xyz[inside]


def _clearance(track: Track, sample: SurveySample) -> float | None:
    """The height of the sensor over the lowest points beneath it, if there are any."""
    offset = _sensor_offsets(track, sample)[1]
    near = np.hypot(offset[:, 0], offset[:, 1]) < _BENEATH
    return float(np.quantile(offset[near, 2], 0.8)) if near.sum() >= _FEWEST_POINTS else None


def _scan_geometry(track: Track, sample: SurveySample) -> Array | None:
    """Rows: the size of the scan angles, and the sensor's offset along, across and above the track.

    None if too few points have an angle that can be one from the vertical.
    """
    if sample.points.scan_angle is None:
        return None
    inside, offset = _sensor_offsets(track, sample)
    ahead = _sensor_offsets(track, sample, 0.2)[1] - _sensor_offsets(track, sample, -0.2)[1]
    east, north = ahead[:, :2].T / np.maximum(np.hypot(ahead[:, 0], ahead[:, 1]), 1e-9)
    along = np.abs(offset[:, 0] * east + offset[:, 1] * north)
    across = np.abs(offset[:, 0] * north - offset[:, 1] * east)
    angle = np.abs(sample.points.scan_angle[inside])
    geometry = np.array([angle, along, across, offset[:, 2]])[:, angle < _WIDEST_SCAN_ANGLE]
    return geometry if geometry.shape[1] >= max(_FEWEST_POINTS, 0.9 * len(angle)) else None


def _height_shift_from_scan_angles(geometry: Array) -> float:
    """The height to add for a scanner that sweeps straight across; 0 unless it is beyond doubt."""
    angle, along, across, above = geometry[:, geometry[0] > _NARROWEST_SCAN_ANGLE]
    if len(angle) < _FEWEST_POINTS:
        return 0.0
    height = across / np.tan(np.radians(angle))
    low, dz, high = np.quantile(height - above, [0.25, 0.5, 0.75])
    least = max(_SCAN_ANGLE_ERROR * np.median(height), 2 * (high - low), LEAST_DATUM_SHIFT)
    level = np.median(along) < 0.1 * np.median(height)
    return float(dz) if level and least < abs(dz) <= MOST_DATUM_SHIFT else 0.0


def _scan_angle_miss(geometry: Array, dz: float) -> float:
    """Degrees, whether the angles are those across the track or those from the vertical."""
    angle, along, across, above = geometry
    asides = across, np.hypot(along, across)
    return min(
        float(np.median(np.abs(np.degrees(np.arctan2(aside, above + dz)) - angle)))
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
