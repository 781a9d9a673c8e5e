"""Two scans of a street from the ground."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import shapely

from .. import parallel
from ..arrays import Array
from ..progress import Progress
from ..trajectory import Trajectory
from .airborne import NAMES, START_TIMES
from .result import Epoch, Simulation
from .scanner import Returns
from .scene import Scene
from .settings import SimulationSettings
from .street_scanners import Profiler, Pulses, Scanner, Tripod
from .street_scene import Street, build_street, driving
from .truth import truth_codes

#: A position error turns once round in this many metres of driving, as satellites come and go.
ERROR_WAVELENGTH = 150.0
#: Its rise above the horizontal, radians.
ERROR_ELEVATION = 0.5
#: A vehicle's trajectory has this many rows. It drives straight, so more would add nothing.
TRAJECTORY_ROWS = 1000


@dataclass(frozen=True)
class Scans:
    """How the street is scanned. By default the later drive is a little to the left."""

    before: Scanner = field(default_factory=Profiler)
    after: Scanner = field(default_factory=lambda: Profiler(speed=6.1, lane=-0.9))
    #: Metres by which every later position is wrong. Its direction turns along the street, so no
    #: rigid alignment removes it.
    registration_error: float = 0.1
    range_noise: float = 0.015  #: metres, one sigma


def simulate_street(
    settings: SimulationSettings, progress: Progress, scans: Scans | None = None
) -> Simulation:
    """Build a street as long as `settings.town` is wide, change it, and scan it twice."""
    street = build_street(settings.town, np.random.default_rng([settings.seed, 0]))
    return scan_street(street, settings, scans or Scans(), progress)


def scan_street(
    street: Street, settings: SimulationSettings, scans: Scans, progress: Progress
) -> Simulation:
    """Scan any `street` twice. Of the town's plan, only the traffic and the weather count."""
    plan, rngs = settings.town, [np.random.default_rng([settings.seed, k]) for k in (1, 2)]
    for k, scanner in enumerate((scans.before, scans.after)):
        if isinstance(scanner, Profiler):
            street.things += driving(street, plan.driving, scanner, k, START_TIMES[k], rngs[k])
    ground = street.ground
    scenes = [Scene(ground, street.things, bool(k), plan.in_leaf[k], plan.wind) for k in (0, 1)]
    errors = (0.0, scans.registration_error)
    drives = [
        Drive(scanner, street, START_TIMES[k], errors[k], rngs[k].uniform(0, math.tau))
        for k, scanner in enumerate((scans.before, scans.after))
    ]

    def survey(k: int, share: Progress) -> Epoch:
        seed = int(rngs[k].integers(1 << 62))
        fire = partial(drives[k].fire, scenes[k], scans.range_noise, seed)
        returns = Returns.concatenate(parallel.run_chunks(fire, drives[k].count, share))
        views = drives[1 - k].views
        truth = truth_codes(returns.true_xyz, returns.thing, scenes[k], scenes[1 - k], views)
        trajectory = drives[k].trajectory(NAMES[k])
        return Epoch.of(returns, trajectory, truth, scenes[k], settings.classified)

    before = survey(0, progress.part(0, 0.5, "Making the earlier scan"))
    after = survey(1, progress.part(0.5, 1, "Making the later scan"))
    road = shapely.LineString([(-street.length / 2, 0), (street.length / 2, 0)])
    return Simulation(before, after, street.things, street.changes, [road])


@dataclass(frozen=True)
class Drive:
    """One scan: a scanner on the sloping street, with its position error."""

    scanner: Scanner
    street: Street
    start: float  #: seconds
    error: float  #: metres
    phase: float  #: the error's bearing in the middle of the street, radians

    @property
    def count(self) -> int:
        return self.scanner.count(self.street.length)

    def fire(self, scene: Scene, noise: float, seed: int, first: int, stop: int) -> Returns:
        pulses = self._pulses(np.arange(first, stop))
        echoes = scene.cast(pulses.origin, pulses.direction, pulses.time, seed + first)
        if not self.scanner.echoes:
            echoes = echoes.take(echoes.number == 1)
        origin, direction, time, strip = (column[echoes.pulse] for column in pulses)
        rng = np.random.default_rng([seed, first])
        length = echoes.range + noise * rng.standard_normal(len(time))
        return Returns(
            xyz=(self._recorded(origin) + length[:, None] * direction).astype(np.float32),
            direction=direction.astype(np.float32),
            length=length.astype(np.float32),
            time=time,
            number=echoes.number,
            count=echoes.count if self.scanner.echoes else echoes.number,
            strip=strip.astype(np.int32),
            scan_angle=None,
            true_xyz=(origin + echoes.range[:, None] * direction).astype(np.float32),
            thing=echoes.thing,
        )

    def trajectory(self, name: str) -> Trajectory:
        """A tripod's is a table of its stations, without times."""
        pulses = self._pulses(np.linspace(0, self.count - 1, TRAJECTORY_ROWS).astype(np.int64))
        xyz, strip = self._recorded(pulses.origin).astype(np.float32), pulses.strip.astype(np.int32)
        if isinstance(self.scanner, Tripod):
            return Trajectory(name, None, xyz, strip=strip).take(np.diff(strip, prepend=0) > 0)
        return Trajectory(name, pulses.time, xyz, strip=strip)

    def views(self, xyz: Array) -> Iterator[tuple[Array, Array]]:
        for origin, in_view in self.scanner.views(self._on_slope(xyz, -1), self.street.length):
            yield self._on_slope(origin), in_view

    def _pulses(self, numbers: Array) -> Pulses:
        pulses = self.scanner.fire(numbers, self.street.length)
        # The scanner leans with the road.
        direction = self._on_slope(pulses.direction)
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return Pulses(
            self._on_slope(pulses.origin), direction, self.start + pulses.time, pulses.strip
        )

    def _on_slope(self, xyz: Array, sign: int = 1) -> Array:
        """From heights over the road to true heights, or back."""
        return xyz + np.outer(xyz[:, 0], [0, 0, sign * self.street.slope])

    def _recorded(self, origin: Array) -> Array:
        bearing = self.phase + math.tau * origin[:, 0] / ERROR_WAVELENGTH
        level, rise = math.cos(ERROR_ELEVATION), np.full(len(origin), math.sin(ERROR_ELEVATION))
        unit = np.column_stack([level * np.cos(bearing), level * np.sin(bearing), rise])
        return origin + self.error * unit
