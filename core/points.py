"""A survey's returns as plain arrays, in the job's local frame: metres, z up, near the origin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from .arrays import Array
from .codes import Asprs
from .dates import survey_date

Table = TypeVar("Table", bound="PerPoint")


class PerPoint:
    """Base of the dataclasses whose array fields all have one row per point."""

    def take(self: Table, rows: Array | slice) -> Table:
        """The chosen rows (indices, a mask or a slice); other fields are kept."""
        if isinstance(rows, slice):
            return self._with({name: a[rows] for name, a in self._arrays().items()})
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return self._with({name: a.take(index, axis=0) for name, a in self._arrays().items()})

    @staticmethod
    def concatenate(parts: Sequence[Table]) -> Table:
        """The rows of all `parts`. An optional array that some part lacks becomes None."""
        joined: dict[str, Array | None] = {}
        for name in parts[0]._arrays():
            columns = [getattr(part, name) for part in parts]
            joined[name] = None if any(c is None for c in columns) else np.concatenate(columns)
        return parts[0]._with(joined)

    def _arrays(self: Any) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def _with(self: Any, arrays: dict[str, Any]) -> Any:
        return replace(self, **arrays)


@dataclass(frozen=True)
class Points(PerPoint):
    """Returns and what was recorded with them. Arrays are C-contiguous; None means not recorded."""

    name: str  #: what messages call this survey, usually its file name
    xyz: Array  #: (n, 3) float32, metres
    return_number: Array  #: uint8, from 1
    return_count: Array  #: uint8, the returns of the same pulse; 1 where not recorded
    classification: Array  #: uint8, the producer's ASPRS class
    usable: Array  #: bool, False for noise and withheld points
    source_id: Array  #: uint16, the producer's strip or station number, or 0
    channel: Array  #: uint8, the scanner channel
    time: Array | None = None  #: float64, seconds as stored
    scan_angle: Array | None = None  #: float32, degrees as stored
    origin: Array | None = None  #: (n, 3) float32, the sensor's position if the file has it
    colour: Array | None = None  #: (n, 3) uint8, red, green and blue
    raster_cell: float | None = None  #: metres, if these are a raster's cells and not returns
    known_date: float | None = None  #: the `date` of points whose times were dropped

    @staticmethod
    def from_xyz(xyz: Array, name: str = "points", **recorded: Any) -> Points:
        """Single, unclassified returns at `xyz`, except for the fields given in `recorded`."""
        count = len(xyz)
        defaults = {
            "return_number": np.ones(count, np.uint8),
            "return_count": np.ones(count, np.uint8),
            "classification": np.zeros(count, np.uint8),
            "usable": np.ones(count, bool),
            "source_id": np.zeros(count, np.uint16),
            "channel": np.zeros(count, np.uint8),
        }
        return Points(name, np.ascontiguousarray(xyz, np.float32), **{**defaults, **recorded})

    def __len__(self) -> int:
        return len(self.xyz)

    @property
    def is_last(self) -> Array:
        """True where the pulse ended."""
        return self.return_number >= self.return_count

    @property
    def date(self) -> float | None:
        """When they were recorded, as a decimal year, if the times tell."""
        return self.known_date if self.time is None else survey_date(self.time)

    def without_ray_data(self) -> Points:
        """Without the columns that a comparison has no use for once the rays are found."""
        dropped: dict[str, Any] = dict.fromkeys(("time", "scan_angle", "origin", "colour"))
        return replace(self, known_date=self.date, **dropped)


def has_building_class(points: Points) -> bool:
    return bool((points.usable & (points.classification == Asprs.BUILDING)).any())


def with_noise(points: Points) -> Points:
    """With what the producer called noise `usable`, to be judged afresh."""
    called_noise = np.isin(points.classification, (Asprs.LOW_NOISE, Asprs.HIGH_NOISE))
    return replace(points, usable=points.usable | called_noise)


def joined_date(parts: Sequence[Points]) -> float | None:
    """The median of the dates of `parts`, each counted by its points."""
    dated = sorted((date, len(part)) for part in parts if (date := part.date))
    counts = np.cumsum([count for _, count in dated], dtype=np.int64)
    return dated[int(np.searchsorted(counts, counts[-1] / 2))][0] if dated else None


def pair_returns(ends: Points) -> tuple[Array, Array]:
    """The rows of the first and of the last return of each pulse that has both.

    Where times are absent or shared by several pulses, neighbours in the file are paired. If the
    file is not in recording order those pairs are wrong, and the fit's checks reject them.
    """
    time = np.zeros(len(ends)) if ends.time is None else np.nan_to_num(ends.time)
    order = np.lexsort((time, ends.channel))
    time, channel = time[order], ends.channel[order]
    number, count = ends.return_number[order], ends.return_count[order]
    same = (time[1:] == time[:-1]) & (channel[1:] == channel[:-1])
    alone = ~np.r_[False, same][:-1] & ~np.r_[same, False][1:]
    same &= count[1:] == count[:-1]
    forward = np.flatnonzero(same & (number[:-1] == 1) & (number[1:] > 1))
    backward = np.flatnonzero(same & alone & (number[:-1] > 1) & (number[1:] == 1))
    return order[np.r_[forward, backward + 1]], order[np.r_[forward + 1, backward]]
