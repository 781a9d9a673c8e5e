"""Scanners on the ground: a profiler and a spinning head on a vehicle, and a tripod."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Union

import numpy as np

from ..arrays import Array

#: The scanner's height over the road on a vehicle's roof, and on a tripod (m).
ROOF_HEIGHT, TRIPOD_HEIGHT = 2.4, 1.6
#: A spinning scanner's view is taken from this many places along its drive.
_VIEWS = 12
#: The scanner's position when it faced each of some points, and which were in its field of view.
View = tuple[Array, Array]


class Pulses(NamedTuple):
    """Pulses in the street's frame: x along it, z up from the road under the scanner."""

    origin: Array
    direction: Array
    time: Array  #: seconds from the start
    strip: Array  #: from 1


@dataclass(frozen=True)
class Profiler:
    """One beam that turns in an upright plane while the vehicle drives (Xiao 2015, fig. 4)."""

    step: float = 0.25  #: degrees between pulses
    line_rate: float = 100.0  #: turns a second
    speed: float = 7.0  #: m/s; negative drives west
    yaw: float = 0.0  #: degrees by which the scan plane is turned from square across the street
    lane: float = -1.3  #: metres left of the centre line
    echoes = True

    def count(self, length: float) -> int:
        return round(length / abs(self.speed) * self.line_rate * 360 / self.step)

    def fire(self, pulse: Array, length: float) -> Pulses:
        turns = pulse * self.step / 360
        time, angle, yaw = turns / self.line_rate, 2 * math.pi * turns, math.radians(self.yaw)
        level = np.sin(angle)
        direction = np.column_stack([-math.sin(yaw) * level, math.cos(yaw) * level, -np.cos(angle)])
        x = self.speed * time - math.copysign(length / 2, self.speed)
        return Pulses(_at(x, self.lane, ROOF_HEIGHT), direction, time, np.ones_like(pulse))

    def views(self, xyz: Array, length: float) -> list[View]:
        x = xyz[:, 0] + (xyz[:, 1] - self.lane) * math.tan(math.radians(self.yaw))
        return [(_at(x, self.lane, ROOF_HEIGHT), np.abs(x) <= length / 2)]


@dataclass(frozen=True)
class Spinner:
    """A fan of beams that turns about the vertical, ten times a second, on a driving vehicle."""

    step: float = 0.2  #: degrees between the firings of a beam
    beams: int = 64
    elevations: tuple[float, float] = (-25.0, 3.0)  #: degrees, of the lowest and highest beam
    sweeps: int = 1
    start: float = 0.0  #: metres east of the street's middle
    speed: float = 7.0
    lane: float = -1.3
    echoes = False
    _RATE = 10.0

    def count(self, length: float) -> int:
        return self.sweeps * self.beams * round(360 / self.step)

    def fire(self, pulse: Array, length: float) -> Pulses:
        turns = pulse / self.beams * self.step / 360
        elevation = np.radians(np.linspace(*self.elevations, self.beams))[pulse % self.beams]
        time = turns / self._RATE
        origin = _at(self.start + self.speed * time, self.lane, ROOF_HEIGHT)
        return Pulses(origin, _direction(2 * math.pi * turns, elevation), time, np.ones_like(pulse))

    def views(self, xyz: Array, length: float) -> list[View]:
        end = self.start + self.speed * self.sweeps / self._RATE
        places = np.linspace(self.start, end, min(self.sweeps, _VIEWS) + 2)[1:-1]
        return [_view(xyz, _at(x, self.lane, ROOF_HEIGHT), self.elevations) for x in places]


@dataclass(frozen=True)
class Tripod:
    """A panorama in equal steps of angle from each of some stations in the road."""

    step: float = 0.2  #: degrees
    stations: tuple[tuple[float, float], ...] = ((-12.0, -1.3), (12.0, 0.0))
    elevations: tuple[float, float] = (-55.0, 60.0)
    echoes = False
    _SECONDS, _PAUSE = 60.0, 300.0

    @property
    def _grid(self) -> tuple[int, int]:
        return round(360 / self.step), round((self.elevations[1] - self.elevations[0]) / self.step)

    def count(self, length: float) -> int:
        return len(self.stations) * math.prod(self._grid)

    def fire(self, pulse: Array, length: float) -> Pulses:
        station, own = np.divmod(pulse, math.prod(self._grid))
        column, row = np.divmod(own, self._grid[1])
        angles = np.radians([(column + 0.5) * self.step, self.elevations[0] + row * self.step])
        time = station * self._PAUSE + own * self._SECONDS / math.prod(self._grid)
        x, y = np.array(self.stations)[station].T
        return Pulses(_at(x, y, TRIPOD_HEIGHT), _direction(*angles), time, station + 1)

    def views(self, xyz: Array, length: float) -> list[View]:
        return [_view(xyz, _at(x, y, TRIPOD_HEIGHT), self.elevations) for x, y in self.stations]


Scanner = Union[Profiler, Spinner, Tripod]


def _at(x: Array | float, y: Array | float, z: float) -> Array:
    return np.column_stack(np.broadcast_arrays(x, y, z))


def _direction(azimuth: Array, elevation: Array) -> Array:
    level = np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def _view(xyz: Array, origin: Array, elevations: tuple[float, float]) -> View:
    line = xyz - origin
    elevation = np.degrees(np.arctan2(line[:, 2], np.hypot(line[:, 0], line[:, 1])))
    in_view = (elevation >= elevations[0]) & (elevation <= elevations[1])
    return np.repeat(origin, len(xyz), axis=0), in_view
