"""The skew of a vehicle, read from its heights.

A vehicle's left half mirrors its right, so its windscreen and the ends of its roof run square to
its sides unless it moved. Every point on a slope measures that angle, where the outline has only
the few points at its corners.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Array
from ..kernels import kernel

#: The skews that are tried: Yao's alpha, anticlockwise from square, in radians.
SKEW_STEP = math.radians(1.25)
SKEWS = SKEW_STEP * np.arange(-48, 49)
#: No skew is known better than this (radians), however well it fits: the profile is coarser than
#: a car's creases, and a car leans with the road's camber.
SKEW_SIGMA = math.radians(1.0)
#: The likelihood left to any skew, for a load, an open door or a neighbour's branches.
LOPSIDED = 0.002
#: The least sigma of heights about the profile (m): a good scanner's range noise.
LEAST_ROUGHNESS = 0.015
#: Misfits come in patches, so two points count as one independent measurement.
WEIGHT = 0.5
#: A dip is this deep (m), between points that are within the second of its line along the vehicle.
DIP, DIP_LANE = 0.25, 0.3
#: The greatest share of a top's points that pass through its windows.
MOST_GLASS = 0.2
#: The profile has a knot for this many points, and between these numbers of knots: enough for a
#: bonnet, a windscreen and a roof, and no finer than their creases.
KNOT_POINTS, FEWEST_KNOTS, MOST_KNOTS = 4, 4, 16
#: It is reweighted this many times, starting from this variance (m²), which suits any vehicle.
ITERATIONS, FIRST_VARIANCE = 4, 0.04
#: The weight that ties a knot to each neighbour. It is faint, and only bridges gaps.
TIE = 0.005


def fit_skews(along: Array, across: Array, height: Array) -> tuple[Array, float]:
    """The likelihood of each of `SKEWS`, and the sigma of the heights (m) at the best."""
    top = ~_through_glass(along, across, height)
    fits = _fit_each(along[top], across[top], height[top], np.tan(SKEWS))
    likelihood = np.exp(WEIGHT * (fits[:, 0] - fits[:, 0].max()))
    likelihood = gaussian_filter1d(likelihood, SKEW_SIGMA / SKEW_STEP)
    return likelihood / likelihood.max() + LOPSIDED, float(fits[fits[:, 0].argmax(), 1])


def _through_glass(along: Array, across: Array, height: Array) -> Array:
    """A vehicle rises to its roof and falls again, so a point in a dip is inside it.

    Something with more dips than `MOST_GLASS` is just rough, and keeps them.
    """
    higher = (height - height[:, None] > DIP) & (np.abs(across - across[:, None]) < DIP_LANE)
    ahead = along > along[:, None]
    dips = (higher & ahead).any(axis=1) & (higher & ~ahead).any(axis=1)
    return dips & (dips.sum() <= MOST_GLASS * len(dips))


@kernel
def _fit_each(along: Array, across: Array, height: Array, shears: Array) -> Array:
    fits, square = np.empty((len(shears), 2)), np.empty(len(along))
    work = np.empty((4, len(along)))
    for s in range(len(shears)):
        for p in range(len(along)):
            square[p] = along[p] + shears[s] * across[p]
        fits[s, 0], fits[s, 1] = _profile(square, across, height, work)
    return fits


@kernel
def _profile(along: Array, across: Array, height: Array, work: Array) -> tuple[float, float]:
    """The log likelihood and sigma of height = f(along) + c across², with Student's t errors.

    They have 3 degrees of freedom. f is a broken line with even knots from the first point to the
    last, so only the skew counts.
    """
    count = len(along)
    knots = min(count // KNOT_POINTS + 1, MOST_KNOTS)
    if knots < FEWEST_KNOTS:
        return 0.0, LEAST_ROUGHNESS
    back, front = np.inf, -np.inf
    for at in along:
        back, front = min(back, at), max(front, at)
    scale = (knots - 1 - 1e-9) / (front - back + 1e-9)
    weight, diagonal, upper, f = work[0], work[1], work[2], work[3]
    camber, variance, product = 0.0, FIRST_VARIANCE, 1.0
    for p in range(count):
        weight[p] = 1.0
    for _ in range(ITERATIONS):
        for k in range(knots):
            diagonal[k], upper[k], f[k] = (2 * TIE if 0 < k < knots - 1 else TIE), -TIE, 0.0
        for p in range(count):
            at = (along[p] - back) * scale
            k, z = int(at), weight[p] * (height[p] - camber * across[p] ** 2)
            share = at - k
            diagonal[k] += weight[p] * (1 - share) ** 2
            diagonal[k + 1] += weight[p] * share**2
            upper[k] += weight[p] * share * (1 - share)
            f[k] += (1 - share) * z
            f[k + 1] += share * z
        for k in range(1, knots):  # Thomas's algorithm
            ratio = upper[k - 1] / diagonal[k - 1]
            diagonal[k] -= ratio * upper[k - 1]
            f[k] -= ratio * f[k - 1]
        f[knots - 1] /= diagonal[knots - 1]
        for k in range(knots - 2, -1, -1):
            f[k] = (f[k] - upper[k] * f[k + 1]) / diagonal[k]

        squares, pull, leverage, product, used = 0.0, 0.0, 0.1, 1.0, variance
        for p in range(count):
            at = (along[p] - back) * scale
            k, bend = int(at), across[p] ** 2
            residual = height[p] - camber * bend - f[k] - (at - k) * (f[k + 1] - f[k])
            spread = 1 + residual**2 / (3 * used)
            weight[p], product = 1 / spread, product * spread
            squares += weight[p] * residual**2
            pull += weight[p] * residual * bend
            leverage += weight[p] * bend**2
        camber += pull / leverage
        variance = max(4 / 3 * squares / (count - knots), LEAST_ROUGHNESS**2)
    return -(count - knots) / 2 * math.log(used) - 2 * math.log(product), math.sqrt(variance)
