"""How well a heading and a speed explain a vehicle's outline.

A point taken at time t on a vehicle that drives at speed v lies v t farther along than on the
vehicle at rest. Taking that away from every point undoes the stretch and the skew of Yao's eq. 8.
At the right speed, what is left is a rectangle of a vehicle's size that holds the body's points
and none of the pulses that went past it.

`body` is (n, 4): x, y, time and height. `past` is (m, 3): x, y and time. Both are about the body's
middle. A `prior` is a density over sizes, sampled at every `STEP` from zero.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..kernels import kernel

#: An edge is tried at this many places, this far apart (m), from `INSET` steps inside the outermost
#: point. They reach over a whole bonnet, because dark paint and glass often give no return.
PLACES, STEP, INSET = 36, 0.075, 6
#: A point may be this far (m) on the wrong side of an edge, give or take the second: the beam has
#: a footprint, and the points on a door or a tailgate all lie on the edge itself.
EDGE_MARGIN, EDGE_SIGMA = 0.08, 0.04
#: The chance that a point is on the wrong side of an edge by any distance.
STRAY = 0.01
#: How far the corners of a rounded end are set back (m). Square ends are as likely.
ROUNDING = 0.3
#: An edge this unlikely has six points on its wrong side, and is dropped.
NEGLIGIBLE = 1e-12
#: An edge lies within `SLACK` (m) of the outermost point unless an end is dark or hidden. That
#: makes farther places less likely, by a factor e for each `SLACK`, down to the share `HIDDEN`.
SLACK, HIDDEN = 0.25, 0.05

_UNSEEN = np.clip(np.exp(1 - (np.arange(PLACES) - INSET) * STEP / SLACK), HIDDEN, 1.0)
_FINE, _REACH = 8, 3  # table entries in a step, and the steps over which an edge is blurred
_INSIDE = np.array(
    [
        STRAY + (1 - STRAY) * ndtr((k * STEP / _FINE + EDGE_MARGIN) / EDGE_SIGMA)
        for k in range(-_FINE * _REACH, _FINE * _REACH + 1)
    ]
)


@kernel
def _edge(inside: Array, outside: Array, sign: float, chance: Array) -> tuple[float, int]:
    """Fill `chance` with the likelihood of an edge at each place along `sign` times the axis.

    Returns the first place, and how many are worth looking at. Outside points count only on their
    own side of zero.
    """
    first = -np.inf
    for at in inside:
        first = max(first, sign * at - INSET * STEP)
    for k in range(PLACES):
        chance[k] = _UNSEEN[k]
    for at in inside:
        fine = math.floor((sign * at - first) * (_FINE / STEP) + 0.5)
        for k in range(fine // _FINE + _REACH + 1):
            chance[k] *= _INSIDE[max(k * _FINE - fine + _FINE * _REACH, 0)]
    count = PLACES
    for at in outside:
        fine = math.floor((sign * at - first) * (_FINE / STEP) + 0.5)
        for k in range(max(fine // _FINE - _REACH + 1, 0), count if sign * at > 0 else 0):
            chance[k] *= _INSIDE[max(fine - k * _FINE + _FINE * _REACH, 0)]
        while count > INSET and chance[count - 1] < NEGLIGIBLE:
            count -= 1
    return first, count


@kernel
def _extent(inside: Array, outside: Array, prior: Array, work: Array) -> tuple[float, float, float]:
    """The evidence for two edges a size from `prior` apart, and their mean places."""
    high, highs = _edge(inside, outside, 1.0, work[0])
    low, lows = _edge(inside, outside, -1.0, work[1])
    least = round((high + low) / STEP)
    total = sum_high = sum_low = 0.0
    for k in range(highs):
        if work[0, k] < NEGLIGIBLE:
            continue
        for m in range(max(-least - k, 0), min(len(prior) - least - k, lows)):
            weight = work[0, k] * work[1, m] * prior[least + k + m]
            total, sum_high, sum_low = total + weight, sum_high + weight * k, sum_low + weight * m
    if total < 1e-200:
        return 0.0, -low, high
    return total * STEP**2, -low - STEP * sum_low / total, high + STEP * sum_high / total


@kernel
def fit_sides(body: Array, past: Array, angles: Array, prior: Array) -> Array:
    """For each axis, anticlockwise from x: the evidence, and the right and left side's places.

    Driving moves points along the sides, so the sides give the heading whatever the speed.
    """
    fits, work = np.empty((len(angles), 3)), np.empty((2, PLACES))
    inside, outside = np.empty(len(body)), np.empty(len(past))
    for a in range(len(angles)):
        cos, sin = math.cos(angles[a]), math.sin(angles[a])
        back, front, count = np.inf, -np.inf, 0
        for p in range(len(body)):
            along = cos * body[p, 0] + sin * body[p, 1]
            back, front = min(back, along), max(front, along)
            inside[p] = cos * body[p, 1] - sin * body[p, 0]
        corner = min((front - back) / 4, 1.0)  # skewed or rounded ends leave room for pulses
        for p in range(len(past)):
            if back + corner < cos * past[p, 0] + sin * past[p, 1] < front - corner:
                outside[count] = cos * past[p, 1] - sin * past[p, 0]
                count += 1
        fits[a, 0], fits[a, 1], fits[a, 2] = _extent(inside, outside[:count], prior, work)
    return fits


@kernel
def fit_ends(
    body: Array, past: Array, angle: float, right: float, left: float, speeds: Array, prior: Array
) -> Array:
    """For each speed along the axis `angle`: the evidence, and the back and front at time zero.

    `right` and `left` are where `fit_sides` put the sides.
    """
    cos, sin, half = math.cos(angle), math.sin(angle), (left - right) / 2
    # Rows of along, time and roundness, for the body and for the pulses past its ends.
    sets, counts = np.empty((2, 3, len(body) + len(past))), np.zeros(2, np.int64)
    for s in range(2):
        points = past if s else body
        for p in range(len(points)):
            across = abs(cos * points[p, 1] - sin * points[p, 0] - (left + right) / 2)
            if s == 0 or across < half - EDGE_MARGIN - EDGE_SIGMA:
                n = counts[s]
                sets[s, 0, n], sets[s, 1, n] = cos * points[p, 0] + sin * points[p, 1], points[p, 2]
                sets[s, 2, n] = min(across / half, 1.0) ** 3
                counts[s] += 1

    fits, work = np.zeros((len(speeds), 3)), np.empty((2, PLACES))
    rest = np.empty((2, sets.shape[2]))
    for v in range(len(speeds)):
        for rounding in (0.0, ROUNDING):
            for s in range(2):
                for p in range(counts[s]):
                    at = sets[s, 0, p] - speeds[v] * sets[s, 1, p]
                    rest[s, p] = at + math.copysign(rounding * sets[s, 2, p], at)
            evidence, back, front = _extent(rest[0, : counts[0]], rest[1, : counts[1]], prior, work)
            if evidence / 2 >= fits[v, 0]:
                fits[v, 1], fits[v, 2] = back, front
            fits[v, 0] += evidence / 2
    return fits
