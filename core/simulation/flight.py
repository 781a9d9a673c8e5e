"""Flight lines, and the aircraft's position and attitude along them.

Attitude is as in an SBET file. The body's x is forward, y right and z down, and
Rz(heading) Ry(pitch) Rx(roll) turns the body's axes into north, east and down.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ..arrays import Array
from .settings import Flight

#: The share of a swath that is counted on to be covered; the rest overlaps its neighbours.
USABLE_SWATH = 0.85
#: At turbulence 1: sideways and up (m), then roll, pitch and heading (radians).
TURBULENCE = np.array([0.8, 0.5, *np.radians([1.0, 0.25, 0.5])])
#: The period of each of those (s).
TURBULENCE_PERIODS = np.array([23.0, 17.0, 7.0, 9.0, 13.0])
#: The most that the nose is turned into a side wind (radians).
CRAB = math.radians(5)
#: The aircraft's attitude hardly changes in this time (s).
POSE_STEP = 0.02

_NED_TO_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@dataclass(frozen=True)
class Strip:
    """One straight run over the town. Distances are from the town's middle."""

    number: int  #: from 1
    flight: Flight
    heading: float  #: of the track, radians
    crab: float
    offset: float  #: of the track, to the right
    run: tuple[float, float]  #: where along the track the scanner starts and stops
    start: float  #: seconds
    phases: Array

    @property
    def forward(self) -> Array:
        return np.array([math.sin(self.heading), math.cos(self.heading), 0.0])

    @property
    def right(self) -> Array:
        return np.array([math.cos(self.heading), -math.sin(self.heading), 0.0])

    @property
    def duration(self) -> float:
        return (self.run[1] - self.run[0]) / self.flight.speed

    def pose(self, times: Array) -> tuple[Array, Array]:
        """The scanner's true position, and its roll, pitch and heading, at each time."""
        elapsed = (times - self.start)[:, None]
        waves = np.sin(2 * math.pi * elapsed / TURBULENCE_PERIODS + self.phases)
        wobble = self.flight.turbulence * TURBULENCE * waves
        position = (self.run[0] + self.flight.speed * elapsed) * self.forward
        position += (self.offset + wobble[:, :1]) * self.right
        position[:, 2] = self.flight.height + wobble[:, 1]
        attitude = wobble[:, 2:] + np.array([0.0, 0.0, self.heading + self.crab])
        attitude[:, 2] %= 2 * math.pi
        return position, attitude

    def scan_geometry(self, xyz: Array) -> tuple[Array, Array, Array]:
        """For each point: the time the scan plane passes it, the sensor's position, the angle."""
        tilt = math.radians(self.flight.tilt)
        knots = self.start + np.arange(0, self.duration + POSE_STEP, POSE_STEP)
        positions, attitudes = self.pose(knots)
        to_map = body_to_map(attitudes)
        normals = to_map @ np.array([math.cos(tilt), 0.0, -math.sin(tilt)])
        reached = np.einsum("ni,ni->n", normals, positions)
        times = np.full(len(xyz), knots[len(knots) // 2])
        for _ in range(4):  # the aircraft turns slowly, so each round gains about a digit
            k = np.clip(np.rint((times - self.start) / POSE_STEP), 0, len(knots) - 1).astype(int)
            ahead = np.einsum("ni,ni->n", normals.take(k, 0), xyz) - reached[k]
            times = knots[k] + ahead / (self.flight.speed * math.cos(tilt))
        position = positions.take(k, 0) + np.outer(ahead / math.cos(tilt), self.forward)
        lines = xyz - position
        sideways = np.einsum("ni,ni->n", to_map[k, :, 1], lines)
        return times, position, np.arcsin(sideways / np.sqrt(np.einsum("ni,ni->n", lines, lines)))


def rotation(angles: Array) -> Array:
    """Rz(yaw) Ry(pitch) Rx(roll) for each roll, pitch and yaw in radians."""
    return Rotation.from_euler("xyz", angles).as_matrix()


def body_to_map(attitude: Array) -> Array:
    """R_N of Hebel's eq. 2.1, into east, north and up."""
    return _NED_TO_ENU @ rotation(attitude)


def plan_strips(
    flight: Flight, size: tuple[float, float], start: float, rng: Generator
) -> list[Strip]:
    """The strips that cover a town of `size` once in each pass, in the order they are flown."""
    strips: list[Strip] = []
    side = rng.choice([-1, 1])  # kept, so that a pass back looks from the other side
    for turn in range(flight.passes):
        heading = math.radians(flight.heading + turn * (90 if flight.cross else 180))
        east, north = abs(math.sin(heading)), abs(math.cos(heading))
        length, width = size[0] * east + size[1] * north, size[0] * north + size[1] * east
        crab = rng.choice([-1, 1]) * rng.uniform(0.4, 1) * CRAB * min(flight.turbulence, 1)
        ahead = flight.height * math.tan(math.radians(flight.tilt))
        for offset in _offsets(flight.swath * USABLE_SWATH, width, side * rng.uniform(0.2, 0.8)):
            half_run = length / 2 + run_margin(flight, abs(offset) + width / 2)
            run = (-ahead - half_run, -ahead + half_run)
            track = offset - ahead * math.sin(crab)
            phases = rng.uniform(0, 2 * math.pi, len(TURBULENCE))
            strips.append(Strip(len(strips) + 1, flight, heading, crab, track, run, start, phases))
            start += strips[-1].duration + flight.turn_time
    return strips


def run_margin(flight: Flight, sideways: float) -> float:
    """How far early or late a place may be scanned (m), from crab, pitch and its own height."""
    tilt = math.radians(flight.tilt)
    pitching = flight.turbulence * TURBULENCE[3] * flight.height / math.cos(tilt) ** 2
    return float(2 + 1.2 * CRAB * min(sideways, flight.swath / 2) + pitching + 25 * math.tan(tilt))


def _offsets(swath: float, width: float, lean: float) -> list[float]:
    """Tracks that cover `width`, shifted by the share `lean` (-1 to 1) of what is spare."""
    count = math.ceil(width / swath)
    shift = lean * (count * swath - width) / 2
    return [(k - (count - 1) / 2) * swath + shift for k in range(count)]
