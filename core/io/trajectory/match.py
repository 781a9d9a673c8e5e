"""Find the reading of a table, and the clock, that put the sensor near the points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..crs.frame import Frame
from ..crs.georeference import Georeference
from ..text.table import TrajectoryTable
from .clocks import LEAP_SECONDS, WEEK, clock_shifts, covered, unwrapped
from .interpret import Reading, Roles, readings_of, roles_of
from .sample import Probes

#: A sensor is at most this many metres to the side of its points, plus twice its height above
#: them (a ray 63 degrees from the vertical), and never further than the longest range.
_GROUND_RANGE, _LONGEST_RANGE = 1_000.0, 15_000.0
#: Metres that the positions of a scanner that stands still may differ by.
_STANDING = 0.5
#: Beyond this a number in a table is a filler or damage.
_LARGEST = 1e12


class NoOverlap(InputError):
    """A trajectory has no rows at the points' times. Among several, that is no fault."""


@dataclass(frozen=True)
class Match:
    """One table as it fits the points."""

    roles: Roles  #: its whole rows, in order of time
    reading: Reading
    time: Array | None  #: None for a scanner that stood still
    shifts: Sequence[float] = (0.0,)  #: seconds to add to `time`; one per week that it covers
    note: str = ""  #: how its clock was converted


def match(
    table: TrajectoryTable,
    frame: Frame,
    cloud: Georeference,
    probes: Probes | None,
    progress: Progress,
) -> Match:
    """The likeliest way to read `table` that fits. Raises `InputError` if none does."""
    nearest, failure = np.inf, None
    for roles in roles_of(table):
        try:
            for candidate in _candidates(table, roles, frame, cloud, probes, progress):
                progress.check()
                misses = [_miss(candidate, shift, frame, probes) for shift in candidate.shifts]
                fitting = [s for s, (_, fits) in zip(candidate.shifts, misses) if fits]
                if fitting:
                    return replace(candidate, shifts=fitting)
                nearest = min(nearest, *(metres for metres, _ in misses))
        except InputError as error:
            failure = failure or error
    if failure and nearest == np.inf:
        raise failure
    distance = f"{nearest / 1000:,.1f} km" if nearest < 2e7 else "far"
    remedy = "export it in the cloud's CRS" if frame.crs_wkt else "set the CRS of the cloud's layer"
    raise InputError(
        f"{table.name} lies {distance} from {probes.name if probes else 'the survey'}. It is "
        f"another survey's, or in another CRS: choose the right trajectory, or {remedy}."
    )


def _candidates(
    table: TrajectoryTable,
    roles: Roles,
    frame: Frame,
    cloud: Georeference,
    probes: Probes | None,
    progress: Progress,
) -> Iterator[Match]:
    roles = _whole_rows(roles, table.name, progress)
    point_time = None if probes is None else probes.spread.time
    if "time" not in roles or len(roles["z"][0].values) == 1 or (probes and point_time is None):
        for reading in readings_of(roles, table.crs_wkt, frame, cloud):
            yield _standing(table.name, roles, reading, frame, probes)
        return
    overlaps = False
    for column in roles["time"]:
        time = unwrapped(np.nan_to_num(column.values, posinf=0, neginf=0))
        if "utc" in column.heading.lower() and time.max() < 2 * WEEK:
            time = time + LEAP_SECONDS[-1]
        order = np.argsort(time, kind="stable")
        ordered, time = _rows(roles, order), time[order]
        for note, shifts in [("", [0.0])] if point_time is None else clock_shifts(time, point_time):
            overlaps = True
            for reading in readings_of(ordered, table.crs_wkt, frame, cloud):
                yield Match(ordered, reading, time, shifts, note)
    if not overlaps and probes is not None and point_time is not None:
        time = roles["time"][0].values
        raise NoOverlap(
            f"{table.name} misses the times of {probes.name}: it runs from {time.min():,.1f} to "
            f"{time.max():,.1f} s and the points from {point_time.min():,.1f} to "
            f"{point_time.max():,.1f} s, and no GPS time base reconciles them. Choose the "
            "trajectory of this survey, or leave it out."
        )


def _whole_rows(roles: Roles, name: str, progress: Progress) -> Roles:
    """The rows that have a time and a position."""
    plan = ("x", "y") if {"x", "y"} <= roles.keys() else ("latitude", "longitude")
    needed = [roles[role][0].values for role in ("time", *plan, "z") if role in roles]
    whole = np.all([np.abs(values) < _LARGEST for values in needed], axis=0)
    if not whole.any():
        raise InputError(f"{name} has no row with a time and a position. Export it again.")
    if whole.all():
        return roles
    progress.warn(f"{name} has {np.sum(~whole):,} row(s) with values missing. They are left out.")
    return _rows(roles, np.flatnonzero(whole))


def _rows(roles: Roles, rows: Array) -> Roles:
    if len(rows) == len(roles["z"][0].values) and (np.diff(rows) > 0).all():
        return roles
    return {role: [replace(c, values=c.values[rows]) for c in each] for role, each in roles.items()}


def _standing(
    name: str, roles: Roles, reading: Reading, frame: Frame, probes: Probes | None
) -> Match:
    """One position for the whole cloud, or one for each point source id."""
    count = len(reading.z)
    ids = roles["strip"][0].values if "strip" in roles else np.empty(0)
    if len(np.unique(ids)) == count > 1 and "time" not in roles:
        if probes is not None and not np.isin(probes.spread.source_id, ids).any():
            raise InputError(
                f"{name} has no times, and its station numbers are not the point source ids of "
                f"{probes.name}. Add a time column, or number the stations as the cloud does."
            )
        return Match(roles, reading, None)
    xyz = reading.local(frame, slice(None, None, max(count // 1000, 1)))
    if not np.isfinite(xyz).all() or np.ptp(xyz, axis=0).max() <= _STANDING:
        return Match(roles, reading, None)
    if "time" in roles and probes is not None:
        raise InputError(
            f"{probes.name} has no GPS times, so its points cannot be placed along {name}. "
            "Export the cloud with times, or leave the trajectory out."
        )
    raise InputError(
        f"{name} has {count:,} positions but no column of times. Name it 'time'; or, for a "
        "scanner on a tripod, add a column 'station' with each position's point source id."
    )


def _miss(found: Match, shift: float, frame: Frame, probes: Probes | None) -> tuple[float, bool]:
    """The usual distance from the points to the sensor in plan, and whether it can be right."""
    count = len(found.reading.z)
    if probes is None or found.time is None:
        sensor = found.reading.local(frame, slice(None, None, max(count // 1000, 1)))
        offset = sensor - (0 if probes is None else np.median(probes.spread.xyz, axis=0))
        offset = offset[[np.argmin(np.nan_to_num(np.hypot(*offset[:, :2].T), nan=np.inf))]]
    else:
        time = np.asarray(probes.spread.time) - shift
        inside = covered(found.time, time)
        after = np.minimum(np.searchsorted(found.time, time[inside]), count - 1)
        before = np.maximum(after - 1, 0)
        later = found.time[after] - time[inside] < time[inside] - found.time[before]
        offset = found.reading.local(frame, np.where(later, after, before))
        offset -= probes.spread.xyz[inside]
    if not np.isfinite(offset).all():
        return np.inf, False
    aside, above = np.median(np.hypot(*offset[:, :2].T)), abs(np.median(offset[:, 2]))
    reach = _GROUND_RANGE + 2 * above if probes else _LONGEST_RANGE
    return float(aside), bool(aside <= min(reach, _LONGEST_RANGE) and above <= _LONGEST_RANGE)
