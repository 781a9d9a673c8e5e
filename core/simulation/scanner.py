"""An airborne line scanner, georeferenced by Hebel's eq. 2.1: p = s + R_N R_B R_S r_L."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .. import parallel
from ..arrays import Array
from ..points import PerPoint
from ..progress import Progress
from ..trajectory import Trajectory
from .flight import Strip, body_to_map, rotation
from .scene import Scene
from .things import centred

#: Trajectory records a second.
TRAJECTORY_RATE = 100
#: The trajectory starts and ends this long outside each strip (s).
TRAJECTORY_LEAD = 0.5


@dataclass(frozen=True)
class Returns(PerPoint):
    """What a scanner recorded, and what it really hit."""

    xyz: Array  #: float32, with range noise and georeferencing errors
    direction: Array  #: float32, from the recorded trajectory to `xyz`
    length: Array  #: float32
    time: Array
    number: Array
    count: Array
    strip: Array  #: int32
    scan_angle: Array | None  #: float32, degrees
    true_xyz: Array  #: float32, the place that was hit
    thing: Array  #: int32, or -1 for the ground


def scan(
    scene: Scene, strips: Sequence[Strip], size: tuple[float, float], seed: int, progress: Progress
) -> Returns:
    """The returns that fall inside a town of `size`, in order of time."""
    batches = []
    for strip in strips:
        scanner = _LineScanner(strip, size, scene.height_range)
        lines = math.ceil(strip.duration / scanner.period)
        step = max(parallel.CHUNK_POINTS // max(len(scanner.steps), 1), 1)
        batches += [
            (scanner, np.arange(k, min(k + step, lines) + 1)) for k in range(0, lines, step)
        ]

    def fire(number: int) -> Returns:
        scanner, lines = batches[number]
        returns = scanner.fire(scene, lines, strips, np.random.default_rng([seed, number]))
        x, y = np.abs(returns.true_xyz[:, 0]), np.abs(returns.true_xyz[:, 1])
        return returns.take((x <= size[0] / 2) & (y <= size[1] / 2))

    return Returns.concatenate(parallel.run(fire, range(len(batches)), progress))


def recorded_trajectory(strips: Sequence[Strip], name: str) -> Trajectory:
    """The flight as the navigation system saw it, with its offsets and drift."""
    columns = []
    for strip in strips:
        lead = min(TRAJECTORY_LEAD, strip.flight.turn_time / 3)
        count = math.ceil((strip.duration + 2 * lead) * TRAJECTORY_RATE)
        times = strip.start + np.linspace(-lead, strip.duration + lead, count)
        position, attitude = strip.pose(times)
        position += _position_error(strip, strips, times)
        columns.append((times, position, attitude, np.full(count, strip.number, np.int32)))
    time, xyz, attitude, number = (np.concatenate(column) for column in zip(*columns))
    return Trajectory(name, time, xyz.astype(np.float32), attitude=attitude, strip=number)


def _position_error(strip: Strip, strips: Sequence[Strip], times: Array) -> Array:
    """The strip's own offset, and the drift so far, which grows only while scanning."""
    flight, index = strip.flight, strip.number - 1
    offset = flight.strip_offsets[index] if index < len(flight.strip_offsets) else (0.0, 0.0, 0.0)
    flown = sum(earlier.duration for earlier in strips[:index]) + times - strip.start
    return np.outer(flown / sum(each.duration for each in strips), flight.drift) + offset


class _LineScanner:
    """A rotating mirror: parallel lines from left to right in equal steps of angle."""

    def __init__(
        self, strip: Strip, size: tuple[float, float], heights: tuple[float, float]
    ) -> None:
        flight = strip.flight
        self.strip = strip
        self.per_line = max(round(flight.swath / flight.spacing), 2)
        self.period = self.per_line / (flight.swath * flight.speed / flight.spacing**2)
        angles = ((np.arange(self.per_line) + 0.5) / self.per_line * 2 - 1) * flight.half_angle

        # Only the steps that can reach the town are worth firing.
        corners = list(product(centred(size[0]), centred(size[1]), heights))
        reach = strip.scan_geometry(np.array(corners))[2]
        roll = math.radians(2.2 * flight.turbulence + max(map(abs, flight.boresight)) + 0.2)
        self.steps = np.flatnonzero((angles > reach.min() - roll) & (angles < reach.max() + roll))
        self.angles = angles[self.steps]
        tilt, down = math.radians(flight.tilt), np.cos(self.angles)
        self.beams = np.stack([math.sin(tilt) * down, np.sin(self.angles), math.cos(tilt) * down])

    def fire(
        self, scene: Scene, lines: Array, strips: Sequence[Strip], rng: np.random.Generator
    ) -> Returns:
        """Scan all of `lines` but the last, whose start is the end of the one before it."""
        strip, flight = self.strip, self.strip.flight
        starts = strip.start + lines * self.period
        position, attitude = strip.pose(starts)
        to_map = body_to_map(attitude)
        times = self._per_pulse(starts[:, None, None])[:, 0]
        origins = self._per_pulse(position[:, :, None])
        recorded = actual = self._per_pulse(to_map @ self.beams)
        if any(flight.boresight):
            actual = self._per_pulse(to_map @ rotation(np.radians(flight.boresight)) @ self.beams)

        echoes = scene.cast(origins, actual, times, int(rng.integers(1 << 62)))
        line, step = np.divmod(echoes.pulse, max(len(self.steps), 1))
        origin, direction = origins.take(echoes.pulse, 0), recorded.take(echoes.pulse, 0)
        true_xyz = origin + echoes.range[:, None] * actual.take(echoes.pulse, 0)
        length = echoes.range + flight.range_noise * rng.standard_normal(len(origin))
        time = times[echoes.pulse]
        if flight.strip_offsets or any(flight.drift):
            origin += _position_error(strip, strips, time)
        if flight.plan_noise:
            origin[:, :2] += rng.normal(0, flight.plan_noise, (len(times), 2))[echoes.pulse]
        return Returns(
            xyz=(origin + length[:, None] * direction).astype(np.float32),
            direction=direction.astype(np.float32),
            length=length.astype(np.float32),
            time=time,
            number=echoes.number,
            count=echoes.count,
            strip=np.full(len(time), strip.number, np.int32),
            scan_angle=np.degrees(self.angles[step] - attitude[line, 0]).astype(np.float32),
            true_xyz=true_xyz.astype(np.float32),
            thing=echoes.thing,
        )

    def _per_pulse(self, at_starts: Array) -> Array:
        """(lines + 1, columns, steps or 1) at the lines' starts, as (pulses, columns)."""
        values = at_starts[:-1] + np.diff(at_starts, axis=0) * (self.steps / self.per_line)
        return values.transpose(0, 2, 1).reshape(-1, at_starts.shape[1])
