"""Two airborne surveys of a town."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..progress import Progress
from .flight import Strip, plan_strips
from .result import Epoch, Simulation
from .scanner import recorded_trajectory, scan
from .scene import Scene
from .settings import SimulationSettings
from .town import build_town
from .traffic import traffic
from .truth import truth_codes

#: When the two surveys start, in seconds of their GPS weeks.
START_TIMES = (120_000.0, 380_000.0)
NAMES = ("before", "after")


def simulate(settings: SimulationSettings, progress: Progress) -> Simulation:
    """Build a town, change it, and fly over it before and after. The seed fixes everything."""
    plan, flights = settings.town, (settings.flight, settings.later_flight or settings.flight)
    town_rng, *rngs = (np.random.default_rng([settings.seed, stream]) for stream in range(3))
    town = build_town(plan, town_rng, progress.part(0, 0.1, "Building the town"))
    strips = [plan_strips(flights[k], plan.size, START_TIMES[k], rngs[k]) for k in (0, 1)]
    for k in (0, 1) if plan.driving else ():
        for strip in strips[k]:
            progress.check()
            town.things += traffic(town, plan, strip, bool(k), rngs[k])
    grounds = town.ground, town.later_ground
    scenes = []
    for k in (0, 1):
        progress.check()
        crowns = plan.in_leaf[k], plan.wind, 1.0 if k else 1 - plan.growth, plan.twigs
        scenes.append(Scene(grounds[k], town.things, bool(k), *crowns))

    def survey(k: int, share: Progress) -> Epoch:
        returns = scan(scenes[k], strips[k], plan.size, int(rngs[k].integers(1 << 62)), share)
        views = partial(_viewpoints, strips[1 - k], share)
        truth = truth_codes(returns.true_xyz, returns.thing, scenes[k], scenes[1 - k], views)
        trajectory = recorded_trajectory(strips[k], NAMES[k])
        return Epoch.of(returns, trajectory, truth, scenes[k], settings.classified)

    before = survey(0, progress.part(0.1, 0.55, "Flying the earlier survey"))
    after = survey(1, progress.part(0.55, 1, "Flying the later survey"))
    roads = [] if plan.empty else town.streets.centre_lines()
    return Simulation(before, after, town.things, town.changes, roads)


def _viewpoints(
    strips: Sequence[Strip], progress: Progress, xyz: Array
) -> Iterator[tuple[Array, Array]]:
    for strip in strips:
        progress.check()
        near = np.abs(xyz @ strip.right - strip.offset) < strip.flight.swath
        origins, in_view = np.zeros_like(xyz), np.zeros(len(xyz), bool)
        if near.any():
            _, origins[near], angles = strip.scan_geometry(xyz[near])
            in_view[near] = np.abs(angles) <= strip.flight.half_angle
        yield origins, in_view
