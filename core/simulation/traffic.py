"""Driving vehicles, each timed to be at its place just as a strip's scan line gets there."""

from __future__ import annotations

import math
from itertools import cycle, zip_longest

import numpy as np
from numpy.random import Generator

from . import shapes
from .flight import Strip
from .settings import TownPlan
from .streets import LANE, Streets
from .things import Motion, Thing
from .town import Town

#: The distance between vehicles in a lane (m), enough that stretched images do not touch.
HEADWAY = 20.0
#: Lanes stay empty this far from a junction's middle (m), which is for turning.
JUNCTION = 11.0
#: A turning vehicle's path (m) and speed (m/s): 0.4 g sideways.
TURN_RADIUS, TURN_SPEED = 9.0, 6.0
#: The longest that a vehicle keeping pace with the scan line is followed, either way (s).
LONGEST_WINDOW = 3.0

#: x, y, yaw and whether the vehicle turns.
_Place = tuple[float, float, float, bool]


def traffic(town: Town, plan: TownPlan, strip: Strip, later: bool, rng: Generator) -> list[Thing]:
    """Up to `plan.driving` vehicles: west-east, south-north and turning, in turn."""
    places = _places(town.streets, rng)[: plan.driving]
    if not places:
        return []
    positions = [town.ground.under(x, y) for x, y, _, _ in places]
    times, _, angles = strip.scan_geometry(np.array(positions) + np.array([0.0, 0.0, 1.0]))
    speeds = [speed for speed, _ in zip(cycle(plan.driving_speeds), places)]
    vehicles = []
    for k, speed in zip(rng.permutation(len(places)), speeds):
        _, _, yaw, turns = places[k]
        if abs(angles[k]) > strip.flight.half_angle:
            continue
        speed, turn_rate = (TURN_SPEED, TURN_SPEED / TURN_RADIUS) if turns else (speed, 0.0)
        overtaking = abs(strip.flight.speed - speed * math.sin(strip.heading + yaw))
        window = min(0.1 + 4.0 / max(overtaking, 0.1), LONGEST_WINDOW)
        motion = Motion(float(times[k]), speed, window, turn_rate)
        vehicles.append(Thing("car", shapes.car(rng), positions[k], yaw, not later, later, motion))
    return vehicles


def _places(streets: Streets, rng: Generator) -> list[_Place]:
    """Every place for a vehicle, driving on the right, with the three sorts interleaved."""
    along: list[_Place] = [
        (x, y - way * LANE, math.pi * (way < 0), False)
        for y in streets.ys
        for way in (-1, 1)
        for x in _slots(streets.size[0], streets.xs, way)
    ]
    across: list[_Place] = [
        (x + way * LANE, y, way * math.pi / 2, False)
        for x in streets.xs
        for way in (-1, 1)
        for y in _slots(streets.size[1], streets.ys, way)
    ]
    turning: list[_Place] = [
        (x, y, (rng.integers(4) + 0.5) * math.pi / 2, True) for x in streets.xs for y in streets.ys
    ]
    sorts = [[sort[k] for k in rng.permutation(len(sort))] for sort in (along, across, turning)]
    return [place for three in zip_longest(*sorts) for place in three if place]


def _slots(length: float, junctions: tuple[float, ...], way: int) -> list[float]:
    slots = way * np.arange(8 - length / 2, length / 2 - 8, HEADWAY)
    return [at for at in slots.tolist() if min(abs(at - each) for each in junctions) > JUNCTION]
