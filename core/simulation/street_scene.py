"""One street along the x axis, and what comes and goes in it between two scans."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from numpy.random import Generator

from . import shapes
from .ground import MARGIN, Ground
from .settings import TownPlan
from .street_scanners import Profiler
from .things import ALWAYS, GONE, NEW, Motion, Presence, Solid, Thing, box, centred, pole
from .town import KnownChange

#: From the centre line (m): a lane, parked cars, the kerb, poles and trees, the building line.
LANE, PARKING, KERB, VERGE, FRONTAGE = 1.3, 3.9, 5.0, 5.6, 9.0
#: Where people walk (m from the centre line): from beside the poles to arm's length from a wall.
FOOTWAY = (6.5, 8.4)
KERB_HEIGHT = 0.12
#: Front gardens are this deep, and the ground is this wide (m).
GARDEN, WIDTH = 6.0, 44.0
#: Wires met per metre inside a mesh fence 4 cm thick: it stops about half the pulses.
MESH = 17.0
DRIVING_SPEED = 8.0  #: m/s

_LAYER_KIND = {"car": "vehicle", "van": "vehicle", "tree": "vegetation"}


@dataclass
class Street:
    length: float
    slope: float  #: rise per metre eastwards
    things: list[Thing] = field(default_factory=list)

    @property
    def ground(self) -> Ground:
        level = Ground.rolling((self.length, WIDTH), 0.0)
        x = level.corner[0] + np.arange(len(level.heights), dtype=np.float32)
        return replace(level, heights=level.heights + np.float32(self.slope) * x[:, None])

    @property
    def changes(self) -> list[KnownChange]:
        """Driving vehicles are not listed."""
        return [
            KnownChange.of(thing, index, _LAYER_KIND.get(thing.kind, "other"), thing.kind)
            for index, thing in enumerate(self.things)
            if thing.changed and thing.motion is None
        ]

    def add(
        self,
        kind: str,
        solids: list[Solid],
        xy: tuple[float, float],
        yaw: float = 0.0,
        when: Presence = ALWAYS,
    ) -> None:
        """Stand a thing on the road or the pavement."""
        z = self.slope * xy[0] + KERB_HEIGHT * (abs(xy[1]) > KERB)
        self.things.append(Thing(kind, solids, (*xy, z), yaw, *when))


def build_street(plan: TownPlan, rng: Generator) -> Street:
    """A street as long as the town is wide. People and furniture change as often as cars do."""
    street = Street(plan.size[0], plan.slope)
    for side in (-1, 1):
        _pavement(street, side)
        _frontage(street, side, rng)
        _verge(street, side, plan, rng)
        _parked(street, side, plan, rng)
        _people(street, side, plan, rng)
    return street


def driving(
    street: Street, count: int, scanner: Profiler, epoch: int, start: float, rng: Generator
) -> list[Thing]:
    """Up to `count` cars in the far lane, each timed to meet the scanner that left at `start`."""
    cars = []
    for x in islice(_eastings(street, rng, 20, 30), count):
        met = (x + math.copysign(street.length / 2, scanner.speed)) / scanner.speed
        motion = Motion(start + met, DRIVING_SPEED, window=1.0)
        place = x, LANE, street.slope * x
        cars.append(Thing("car", _car(rng), place, math.pi, epoch == 0, epoch == 1, motion))
    return cars


def _eastings(street: Street, rng: Generator, least: float, most: float) -> Iterator[float]:
    """Eastings `least` to `most` metres apart."""
    x = rng.uniform(3, 3 + least) - street.length / 2
    while x < street.length / 2 - 3:
        yield x
        x += rng.uniform(least, most)


def _random_presence(share: float, rng: Generator) -> Presence:
    changes, is_new = rng.random() < share, bool(rng.random() < 0.5)
    return (NEW if is_new else GONE) if changes else ALWAYS


def _pavement(street: Street, side: int) -> None:
    length, depth = street.length + 2 * MARGIN, WIDTH / 2 + MARGIN - KERB
    rise = abs(street.slope) * length / 2 + 1
    top = (-street.slope, 0.0, 1.0, 0.0)
    slab = Solid(centred(length), centred(depth), (-rise, rise), [top])
    street.add("pavement", [slab], (0.0, side * (KERB + depth / 2)))


def _frontage(street: Street, side: int, rng: Generator) -> None:
    """Terraced houses on the building line, and others behind a fence or a hedge."""
    west, plot = -street.length / 2 - MARGIN, side
    while west < street.length / 2 + MARGIN:
        width, back = rng.uniform(9, 15), GARDEN * (plot % 2)
        x = west + width / 2
        house = shapes.house(rng, width, 9.0, rng.uniform(6, 13))
        street.add("house", [*house, *_balconies(width, side)], (x, side * (FRONTAGE + back + 4.5)))
        if back:
            kind, solids = _boundary(plot // 2 % 3, width)
            street.add(kind, solids, (x, side * (FRONTAGE + 0.4 * (kind == "hedge"))))
        west, plot = west + width, plot + 1


def _balconies(width: float, side: int) -> list[Solid]:
    y = centred(0.8, -side * 4.9)
    return [Solid(centred(2.0, share * width), y, (3.6, 4.6)) for share in (-0.25, 0.25)]


def _boundary(sort: int, width: float) -> tuple[str, list[Solid]]:
    if sort == 0:
        posts = np.linspace(-width / 2, width / 2, 5)
        return "fence", [box(width, 0.04, 1.8, density=MESH), *(_bar(x, 0.07, 1.9) for x in posts)]
    if sort == 1:
        bars = (_bar(x, 0.025, 1.6) for x in np.arange(-width / 2, width / 2, 0.13))
        return "fence", [box(width, 0.04, 1.45, 1.4), box(width, 0.04, 0.2, 0.15), *bars]
    return "hedge", [box(width, 0.8, 1.5, density=4.0)]


def _bar(x: float, side: float, top: float) -> Solid:
    return Solid(centred(side, x), centred(side), (-0.3, top))


def _verge(street: Street, side: int, plan: TownPlan, rng: Generator) -> None:
    """Trees, lamps, signs, bollards and bins along the kerb."""
    for number, x in enumerate(_eastings(street, rng, 2.5, 4.0), start=side):
        kind = ("tree", "bollard", "sign", "bin", "lamp")[number % 5]
        share = {
            "tree": plan.changed_trees,
            "bin": plan.changed_cars,
            "sign": plan.changed_cars / 2,
        }
        if kind == "tree":
            solids = shapes.tree(rng, rng.uniform(2.0, 3.0), rng.uniform(2.6, 3.2))
        else:
            solids = {
                "bollard": [pole(0.05, 1.0)],
                "sign": [Solid(centred(0.6), centred(0.04), (2.0, 2.6)), pole(0.035, 2.6)],
                "bin": [box(0.6, 0.7, 1.1, -0.1)],
                "lamp": shapes.street_lamp(),
            }[kind]
        yaw = math.pi * (side < 0) + (kind in ("sign", "bin")) * rng.uniform(-0.8, 0.8)
        street.add(
            kind, solids, (x, side * VERGE), yaw, _random_presence(share.get(kind, 0.0), rng)
        )


def _parked(street: Street, side: int, plan: TownPlan, rng: Generator) -> None:
    for x in _eastings(street, rng, 6.2, 7.0):
        if rng.random() < plan.parked_cars + plan.changed_cars / 2:
            kind, solids = ("van", _van(rng)) if rng.random() < 0.2 else ("car", _car(rng))
            yaw = math.pi * (side > 0) + rng.normal(0, 0.03)
            street.add(
                kind, solids, (x, side * PARKING), yaw, _random_presence(plan.changed_cars, rng)
            )


def _people(street: Street, side: int, plan: TownPlan, rng: Generator) -> None:
    """Nobody stands still from one scan to the next, so an unchanged street has none."""
    for x in _eastings(street, rng, 1.5, 6.0):
        if rng.random() < 2 * plan.changed_cars:
            place = x, side * rng.uniform(*FOOTWAY)
            street.add(
                "pedestrian",
                _person(rng),
                place,
                rng.uniform(0, math.tau),
                _random_presence(1, rng),
            )


def _car(rng: Generator) -> list[Solid]:
    solids = shapes.car(rng)
    return [*solids, *_wheels(solids[0])]


def _van(rng: Generator) -> list[Solid]:
    length, top = rng.uniform(4.8, 5.5), rng.uniform(2.0, 2.6)
    screen = (1.0, 0.0, 0.8, length / 2 + 0.8 * 1.1)
    body = Solid(centred(length), centred(1.95), (0.3, top), [screen])
    return [body, *_wheels(body)]


def _wheels(body: Solid) -> list[Solid]:
    tyre, axle = 0.32, body.x[1] - 0.85
    wheels = []
    for x in (-axle, axle):
        room = tyre * math.sqrt(2)
        cuts = [(a, 0.0, c, room + a * x + c * tyre) for a in (-1.0, 1.0) for c in (-1.0, 1.0)]
        for y in (body.y[0] + 0.11, body.y[1] - 0.11):
            wheels.append(Solid(centred(2 * tyre, x), centred(0.2, y), (0.0, 2 * tyre), cuts))
    return wheels


def _person(rng: Generator) -> list[Solid]:
    """A trunk with arms, a head, and legs in mid-stride."""
    top, stride = rng.uniform(1.55, 1.9), rng.uniform(0, 0.2)
    hip, neck = 0.5 * top, 0.87 * top
    trunk = Solid(centred(0.3), centred(0.52), (hip - 0.15, neck + 0.05), ellipsoid=True)
    head = Solid(centred(0.2), centred(0.17), (neck, top), ellipsoid=True)
    legs = [Solid(centred(0.14, k * stride), centred(0.14, k * 0.1), (0, hip)) for k in (-1, 1)]
    return [trunk, head, *legs]
