"""The solids of houses, trees and cars, drawn at random within everyday sizes."""

from __future__ import annotations

import math

from numpy.random import Generator

from .things import Solid, box, centred, pole, roof

#: Walls reach this far below the ground at a building's middle, so that slopes leave no gap (m).
FOUNDATION = 1.5
#: How far a roof overhangs the walls, which are what a map shows (m).
EAVES = 0.3
#: Leaves met per metre of crown. In leaf one pulse in four or so reaches the ground; bare, most.
IN_LEAF, BARE, EVERGREEN = 0.9, 0.22, 1.2
#: The same within a layer of leaves, which is this many metres thick and this far above the next.
LAYER, LAYER_THICKNESS, LAYER_STEP = 9.0, 0.5, 1.5
#: The mean and standard deviation of a car's length (m), from small hatchbacks to estates.
CAR_LENGTH = (4.4, 0.3)


def house(rng: Generator, length: float, width: float, eaves: float) -> list[Solid]:
    """Walls under a gabled or hipped roof with a chimney, or now and then a flat roof."""
    walls = box(length, width, eaves, -FOUNDATION)
    style, pitch, along = rng.random(), rng.uniform(28, 45), rng.uniform(-0.15, 0.15)
    if style < 0.12:
        return [walls]
    top = roof(length + 2 * EAVES, width + 2 * EAVES, eaves, pitch, hipped=style > 0.7)
    chimney = Solid(centred(0.6, along * length), centred(0.6, 0.7), (eaves, top.z[1] + 0.4))
    return [walls, top, chimney]


def shed(rng: Generator) -> list[Solid]:
    length, width = rng.uniform(3.6, 4.4), rng.uniform(3.4, 3.8)
    return [box(length, width, 2.5, -FOUNDATION), roof(length + 0.2, width + 0.2, 2.5, 15)]


def tree(rng: Generator, radius: float, clearance: float) -> list[Solid]:
    """A lobed crown within `radius` of its trunk, whose lowest leaves are `clearance` up."""
    evergreen = rng.random() < 0.2
    depth = radius * (rng.uniform(2.4, 3.0) if evergreen else rng.uniform(1.7, 2.2))
    vigour = rng.uniform(0.7, 1.3)
    density, bare = (EVERGREEN, EVERGREEN) if evergreen else (IN_LEAF, BARE)

    def foliage(x: float, y: float, z: float, across: float, up: float, share: float) -> Solid:
        spans = centred(across, x), centred(across, y), centred(up, z)
        return Solid(*spans, (), True, density * vigour * share, bare * vigour * share, True)

    middle = clearance + depth / 2
    solids = [foliage(0, 0, middle, 1.7 * radius, depth, 0.8), pole(0.06 * radius, middle)]
    for lobe in range(0 if evergreen else 5):
        angle, reach = 2 * math.pi * (lobe + rng.random()) / 5, 0.55 * radius
        x, y, z = reach * math.cos(angle), reach * math.sin(angle), rng.uniform(-0.2, 0.3) * depth
        solids.append(foliage(x, y, middle + z, 0.9 * radius, 0.8 * radius, 0.6))
    return solids


def layered_tree(radius: float, clearance: float) -> list[Solid]:
    """A cone of flat layers, each of which is smooth close up and stops most pulses."""
    layers = []
    for k, share in enumerate((1.0, 0.8, 0.6, 0.35)):
        across, up = (
            centred(2 * radius * share),
            centred(LAYER_THICKNESS, clearance + k * LAYER_STEP),
        )
        layers.append(Solid(across, across, up, (), True, LAYER, None, True))
    return [*layers, pole(0.06 * radius, layers[-1].z[0])]


def thicket(radius: float, height: float) -> list[Solid]:
    """Young trees that fill a circle from the ground up."""
    across = centred(2 * radius)
    return [Solid(across, across, (0.0, height), (), True, IN_LEAF, BARE, True)]


def car(rng: Generator) -> list[Solid]:
    """A body with rounded corners and a cabin with sloping glass, facing along x."""
    length, width = rng.normal(*CAR_LENGTH), rng.uniform(1.7, 1.9)
    waist, top = rng.uniform(0.85, 1.0), rng.uniform(1.4, 1.65)
    corner = (length + width) / 2 - 0.2
    corners = [(a, b, 0.0, corner) for a in (-1.0, 1.0) for b in (-1.0, 1.0)]
    bonnet = (0.2, 0.0, 1.0, waist + 0.2 * length / 4)
    body = Solid(centred(length), centred(width), (0.2, waist), [*corners, bonnet])
    back, front = -length * rng.choice([0.33, 0.48]), length / 4
    glass = [(1.0, 0.0, 1.5, front + 1.5 * waist), (-1.0, 0.0, 0.9, 0.9 * waist - back)]
    glass += [(0.0, side, 0.35, width / 2 + 0.35 * waist) for side in (-1.0, 1.0)]
    return [body, Solid((back, front), centred(width), (waist, top), glass)]


def street_lamp() -> list[Solid]:
    return [pole(0.08, 6.0), Solid(centred(0.3), (-1.2, 0.0), (5.9, 6.1))]
