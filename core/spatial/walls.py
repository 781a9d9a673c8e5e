"""The straight walls that best explain a traced ring. Places are complex numbers, x + iy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import kernel

#: What one more wall must save in squared misfit along the outline, in cubed tolerances.
WALL_COST = 0.6
#: A wall that follows neither main direction costs as much as this many that do.
OBLIQUE_COST = 2.5
#: The longest wall fitted in one piece, in samples; it keeps the fit linear in the perimeter.
LONGEST_WALL = 150
#: How sharply a wall's vote for the main direction falls off: by half at seven degrees.
VOTE_SHARPNESS = 6.0


class Wall(NamedTuple):
    samples: list[complex]
    direction: complex  #: a unit vector, either way along the wall

    @property
    def centre(self) -> complex:
        return sum(self.samples) / len(self.samples)


def fit_walls(
    ring: Array, tolerance: float, axes: list[complex], favourite: complex | None
) -> tuple[list[complex], complex]:
    """The corners of the simplest chain of walls along a closed ring, and its main direction.

    That is the ring's own, one of `axes`, or the `favourite`, which starts a wall's cost ahead.
    """
    points = _samples(ring, tolerance / 2)
    cost = 2 * WALL_COST * tolerance**2  # the samples are half a tolerance apart
    _, starts, directions = _cheapest_chain(points, 1 + 0j, cost, 0.99 * cost)
    trials = [(axis, 0.0) for axis in (_main_direction(starts, directions), *axes)]
    fits = []
    for axis, bonus in trials + ([(favourite, cost)] if favourite else []):
        total, starts, directions = _cheapest_chain(points, axis, cost, OBLIQUE_COST * cost)
        fits.append((total - bonus, axis, starts.tolist(), directions.tolist()))
    _, axis, starts, directions = min(fits, key=lambda fit: fit[0])
    places = points.tolist()
    walls = [Wall(places[a:b], along) for a, b, along in zip(starts, starts[1:], directions)]
    return _corners(_merged(walls, tolerance), tolerance), axis


def _samples(ring: Array, step: float) -> Array:
    """Evenly spaced points round a closed ring, from its remotest corner."""
    along = np.append(0, np.cumsum(abs(ring[1:] - ring[:-1])))
    count = max(round(along[-1] / step), 12)
    start = along[abs(ring - ring[1:].mean()).argmax()]
    return np.interp(
        (start + (np.arange(count) + 0.5) * along[-1] / count) % along[-1], along, ring
    )


def _main_direction(starts: Array, directions: Array) -> complex:
    """The unit vector that most walls follow or are square to. Long walls tell it best."""
    turns, weights = directions**4, (starts[1:] - starts[:-1]) ** 2.0
    longest = turns[np.argsort(weights)[-32:], None]
    votes = np.exp(VOTE_SHARPNESS * (turns / longest).real) * weights
    mean = complex(votes[votes.sum(axis=1).argmax()] @ turns)
    return (mean / abs(mean)) ** 0.25 if mean else 1 + 0j


def _merged(pieces: list[Wall], tolerance: float) -> list[Wall]:
    """The walls, with those joined that only continue each other."""

    def in_line(one: Wall, other: Wall) -> bool:
        if one.direction != other.direction:
            return False
        a, b = (wall.samples[-1] - wall.samples[0] for wall in (one, other))
        step = ((other.centre - one.centre) / one.direction).imag
        return (a * b.conjugate()).real > 0 and abs(step) < tolerance / 2

    walls: list[Wall] = []
    for wall in pieces:
        joins = walls and in_line(walls[-1], wall)
        walls.append(Wall(walls.pop().samples + wall.samples, wall.direction) if joins else wall)
    if len(walls) > 1 and in_line(walls[-1], walls[0]):
        walls[0] = Wall(walls.pop().samples + walls[0].samples, walls[0].direction)
    return walls


def _corners(walls: list[Wall], tolerance: float) -> list[complex]:
    corners = []
    for one, other in zip(walls, walls[1:] + walls[:1]):
        p, u, q, v = one.centre, one.direction, other.centre, other.direction
        joint, sine = (one.samples[-1] + other.samples[0]) / 2, (v / u).imag
        crossing = p - u * ((q - p) / v).imag / sine if abs(sine) > 1e-6 else math.inf
        reach = (2 if abs(sine) > 0.9 else 1.2) * tolerance  # a sharp corner would be a spike
        if abs(crossing - joint) <= reach:
            corners.append(crossing)
        else:  # a step between the two
            corners += [p + u * ((joint - p) / u).real, q + v * ((joint - q) / v).real]
    return corners


@kernel
def _cheapest_chain(
    points: Array, axis: complex, square_cost: float, oblique_cost: float
) -> tuple[float, Array, Array]:
    """Dynamic programming over where walls end: the least sum of squared misfits and wall costs.

    Returns it, the row at which each wall starts (and the last ends), and the walls' directions.
    """
    count = len(points)
    cheapest = np.zeros(count + 1)
    previous = np.zeros(count + 1, np.int64)
    heading = np.zeros(count + 1, np.complex128)
    for stop in range(1, count + 1):
        cheapest[stop] = math.inf
        total, squares, norms, angle = 0j, 0j, 0.0, 0.0
        for start in range(stop - 1, max(stop - LONGEST_WALL, 0) - 1, -1):
            z = (points[start] - points[stop - 1]) * axis.conjugate()
            total, squares, norms = total + z, squares + z * z, norms + z.real**2 + z.imag**2
            share = 1.0 / (stop - start)
            spread = norms - (total.real**2 + total.imag**2) * share  # Sxx + Syy
            stretch = squares - total * total * share  # Sxx - Syy + 2i Sxy
            square = (spread - abs(stretch.real)) / 2 + square_cost
            oblique = (spread - math.sqrt(stretch.real**2 + stretch.imag**2)) / 2 + oblique_cost
            if cheapest[start] + min(square, oblique) < cheapest[stop]:
                cheapest[stop], previous[stop] = cheapest[start] + min(square, oblique), start
                angle = math.atan2(stretch.imag if oblique < square else 0.0, stretch.real) / 2
        heading[stop] = axis * complex(math.cos(angle), math.sin(angle))

    starts = np.zeros(count + 1, np.int64)
    directions = np.zeros(count + 1, np.complex128)
    first, stop = count, count
    while stop > 0:
        starts[first], directions[first] = stop, heading[stop]
        first, stop = first - 1, previous[stop]
    return cheapest[count], starts[first:], directions[first + 1 :]
