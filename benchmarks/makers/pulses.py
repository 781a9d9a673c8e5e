"""Which returns make up a pulse, and where the scanner was."""

from __future__ import annotations

from dataclasses import dataclass

import laspy
import numpy as np

from ...core.arrays import Array

#: Metres between a pulse's first and last return for their line to point at the scanner.
LEAST_BASELINE = 3.0
#: Rounds of reweighting in the fit of a flight line, and the median misses that halve a weight.
FIT_ROUNDS, CAUCHY_SCALE = 6, 2
#: The limit of point format 1.
MOST_RETURNS = 7


@dataclass(frozen=True)
class Pulses:
    order: Array  #: rows by time, and then by return number
    of_point: Array  #: each point's pulse
    first: Array  #: each pulse's first row
    last: Array

    @staticmethod
    def of(time: Array, return_number: Array) -> Pulses:
        order = np.lexsort((np.asarray(return_number), time))
        _, of_point, counts = np.unique(time, return_inverse=True, return_counts=True)
        ends = np.cumsum(counts, dtype=np.int64)
        return Pulses(order, of_point, order[ends - counts], order[ends - 1])


def scanner_positions(cloud: laspy.LasData) -> Array:
    """For each point. A strip is taken to be flown straight and at one speed."""
    xyz, time, number = cloud.xyz, np.asarray(cloud.gps_time), np.asarray(cloud.return_number)
    positions = np.empty_like(xyz)
    for strip in np.unique(cloud.point_source_id):
        rows = np.asarray(cloud.point_source_id) == strip
        centre, seconds = xyz[rows].mean(axis=0), time[rows] - time[rows].mean()
        start, velocity = _flight_line(xyz[rows] - centre, seconds, number[rows])
        positions[rows] = centre + start + seconds[:, None] * velocity
    return positions


def _flight_line(xyz: Array, seconds: Array, number: Array) -> tuple[Array, Array]:
    """The position at time 0 and the velocity that pass nearest to the pulses' own lines."""
    pulses = Pulses.of(seconds, number)
    long = np.linalg.norm(xyz[pulses.first] - xyz[pulses.last], axis=1) > LEAST_BASELINE
    if long.sum() < 3:  # two equations each, for six unknowns
        raise ValueError("A strip has too few pulses with several returns. Leave it out.")
    top, time = xyz[pulses.first[long]], seconds[pulses.first[long]]
    line = top - xyz[pulses.last[long]]
    # `sideways @ v` is `line` x v, which is zero for the way from a pulse's top to the scanner.
    sideways = np.cross(np.eye(3), line[:, None])
    design = np.concatenate([sideways, sideways * time[:, None, None]], axis=2)
    target, trust = np.cross(line, top), np.ones((len(top), 1))
    for _ in range(FIT_ROUNDS):
        rows = (design * trust[..., None]).reshape(-1, 6)
        start, velocity = np.linalg.lstsq(rows, (target * trust).ravel(), None)[0].reshape(2, 3)
        to_scanner = unit(start + np.outer(time, velocity) - top)
        metres = np.linalg.norm(np.cross(line, to_scanner), axis=1, keepdims=True)
        trust = 1 / np.hypot(1, metres / (CAUCHY_SCALE * np.median(metres)))
    return start, velocity


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


def renumber_returns(cloud: laspy.LasData, pulse: Array, altered: Array) -> None:
    """Count the returns of the `altered` pulses anew. `cloud` is sorted by `pulse` and range."""
    _, first, which, counts = np.unique(pulse, True, True, True)
    rows = np.isin(pulse, altered)
    for name, values in (
        ("return_number", np.arange(len(pulse)) - first[which] + 1),
        ("number_of_returns", counts[which]),
    ):
        cloud[name] = np.where(rows, np.minimum(values, MOST_RETURNS), cloud[name])
