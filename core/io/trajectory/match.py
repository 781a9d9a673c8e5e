"""Choose the columns, CRS and time base that put a trajectory near the survey's points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...dates import WEEKLY
from ...errors import InputError
from ...progress import Progress
from ..crs.frame import Frame
from ..crs.georeference import Georeference
from ..text.table import TrajectoryTable
from .clocks import clock_shifts, covered, leap_seconds, unwrapped
from .interpret import ColumnsByRole, Interpretation, column_roles, interpretations_of
from .sample import SurveySample

#: A sensor is at most this many metres to the side of its points, plus twice its height above
#: them (a ray 63 degrees from the vertical), and never further than the longest range.
_GROUND_RANGE, _LONGEST_RANGE = 1_000.0, 15_000.0
#: Metres that the positions of a scanner that stands still may differ by.
_STATIONARY = 0.5
#: Beyond this a number in a table is a filler or damage.
_LARGEST = 1e12


class NoOverlap(InputError):
    """A trajectory has no rows at the points' times. Among several, that is no fault."""


@dataclass(frozen=True)
class Match:
    """One table as it fits the points."""

    roles: ColumnsByRole  #: its complete rows, in order of time
    positions: Interpretation
    time: Array | None  #: None for a scanner that stood still
    shifts: Sequence[float] = (0.0,)  #: seconds to add to `time`; one per week that it covers
    note: str = ""  #: how its clock was converted


def match(
    table: TrajectoryTable,
    frame: Frame,
    cloud: Georeference,
    sample: SurveySample | None,
    progress: Progress,
) -> Match:
    """The likeliest way to read `table` that fits. Raises `InputError` if none does."""
    nearest, failure = np.inf, None
    for roles in column_roles(table):
        try:
            for candidate in _candidates(table, roles, frame, cloud, sample, progress):
                progress.check()
                distances = [
                    _distance_to_points(candidate, shift, frame, sample)
                    for shift in candidate.shifts
                ]
                fitting = [s for s, (_, fits) in zip(candidate.shifts, distances) if fits]
                if fitting:
                    return replace(candidate, shifts=fitting)
                nearest = min(nearest, *(metres for metres, _ in distances))
        except InputError as error:
            failure = failure or error
    if failure and nearest == np.inf:
        raise failure
    distance = f"{nearest / 1000:,.1f} km" if nearest < 2e7 else "far"
    remedy = "export it in the cloud's CRS" if frame.crs_wkt else "set the CRS of the cloud's layer"
    raise InputError(
        f"{table.name} lies {distance} from {sample.name if sample else 'the survey'}. It is "
        f"another survey's, or in another CRS: choose the right trajectory, or {remedy}."
    )


def _candidates(
    table: TrajectoryTable,
    roles: ColumnsByRole,
    frame: Frame,
    cloud: Georeference,
    sample: SurveySample | None,
    progress: Progress,
) -> Iterator[Match]:
    roles = _complete_rows(roles, table.name, progress)
    point_time = None if sample is None else sample.points.time
    if "time" not in roles or len(roles["z"][0].values) == 1 or (sample and point_time is None):
        for positions in interpretations_of(roles, table.crs_wkt, frame, cloud):
            yield _stationary(table.name, roles, positions, frame, sample)
        return
    overlaps = False
    for column in roles["time"]:
        time = unwrapped(np.nan_to_num(column.values, posinf=0, neginf=0))
        if "utc" in column.heading.lower() and time.max() < WEEKLY:
            time = time + leap_seconds(point_time)
        order = np.argsort(time, kind="stable")
        ordered, time = _rows(roles, order), time[order]
        for note, shifts in [("", [0.0])] if point_time is None else clock_shifts(time, point_time):
            overlaps = True
            for positions in interpretations_of(ordered, table.crs_wkt, frame, cloud):
                yield Match(ordered, positions, time, shifts, note)
    if not overlaps and sample is not None and point_time is not None:
        time = roles["time"][0].values
        raise NoOverlap(
            f"{table.name} misses the times of {sample.name}: it runs from {time.min():,.1f} to "
            f"{time.max():,.1f} s and the points from {point_time.min():,.1f} to "
            f"{point_time.max():,.1f} s, and no GPS time base reconciles them. Choose the "
            "trajectory of this survey, or leave it out."
        )


def _complete_rows(roles: ColumnsByRole, name: str, progress: Progress) -> ColumnsByRole:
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


def _rows(roles: ColumnsByRole, rows: Array) -> ColumnsByRole:
    if len(rows) == len(roles["z"][0].values) and (np.diff(rows) > 0).all():
        return roles
    return {role: [replace(c, values=c.values[rows]) for c in each] for role, each in roles.items()}


def _stationary(
    name: str,
    roles: ColumnsByRole,
    positions: Interpretation,
    frame: Frame,
    sample: SurveySample | None,
) -> Match:
    """One position for the whole cloud, or one for each point source id."""
    count = len(positions.z)
    ids = roles["strip"][0].values if "strip" in roles else np.empty(0)
    if len(np.unique(ids)) == count > 1 and "time" not in roles:
        if sample is not None and not np.isin(sample.points.source_id, ids).any():
            raise InputError(
                f"{name} has no times, and its station numbers are not the point source ids of "
                f"{sample.name}. Add a time column, or number the stations as the cloud does."
            )
        return Match(roles, positions, None)
    xyz = positions.local(frame, slice(None, None, max(count // 1000, 1)))
    if not np.isfinite(xyz).all() or np.ptp(xyz, axis=0).max() <= _STATIONARY:
        return Match(roles, positions, None)
    if "time" in roles and sample is not None:
        raise InputError(
            f"{sample.name} has no GPS times, so its points cannot be placed along {name}. "
            "Export the cloud with times, or leave the trajectory out."
        )
    raise InputError(
        f"{name} has {count:,} positions but no column of times. Name it 'time'; or, for a "
        "scanner on a tripod, add a column 'station' with each position's point source id."
    )


def _distance_to_points(
    found: Match, shift: float, frame: Frame, sample: SurveySample | None
) -> tuple[float, bool]:
    """The usual distance from the points to the sensor in plan, and whether it can be right."""
    count = len(found.positions.z)
    if sample is None or found.time is None:
        sensor = found.positions.local(frame, slice(None, None, max(count // 1000, 1)))
        offset = sensor - (0 if sample is None else np.median(sample.points.xyz, axis=0))
        offset = offset[[np.argmin(np.nan_to_num(np.hypot(*offset[:, :2].T), nan=np.inf))]]
    else:
        time = np.asarray(sample.points.time) - shift
        inside = covered(found.time, time)
        after = np.minimum(np.searchsorted(found.time, time[inside]), count - 1)
        before = np.maximum(after - 1, 0)
        later = found.time[after] - time[inside] < time[inside] - found.time[before]
        offset = found.positions.local(frame, np.where(later, after, before))
        offset -= sample.points.xyz[inside]
    if not np.isfinite(offset).all():
        return np.inf, False
    aside, above = np.median(np.hypot(*offset[:, :2].T)), abs(np.median(offset[:, 2]))
    reach = _GROUND_RANGE + 2 * above if sample else _LONGEST_RANGE
    return float(aside), bool(aside <= min(reach, _LONGEST_RANGE) and above <= _LONGEST_RANGE)
