"""A candidate's outline and the likelihood of each speed, or the finding that it is no vehicle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, row_dots
from .extract import ROOF_SHARE, Candidate
from .outline import STEP, fit_ends, fit_sides
from .profile import SKEWS, fit_skews

#: Sizes as mixtures of (share, mean, sigma), the last two relative to the average. Most cars are
#: 3.7 to 5.1 m long where the average is 4.4 m; city cars are about 3.5 m; a few are oddities.
LENGTHS = ((0.85, 1.0, 0.08), (0.08, 0.78, 0.06), (0.07, 1.0, 0.2))
WIDTHS = ((0.9, 1.0, 0.055), (0.1, 1.0, 0.14))
#: The average car's width (m).
WIDTH = 1.8
#: A roof above this (m) is a van's, which is this much longer and wider and scatters more.
VAN_ROOF, VAN_LENGTH, VAN_WIDTH, VAN_SCATTER = 1.85, 1.2, 1.1, 1.4
#: A car's body is at its widest and longest between these heights (m).
WAIST = (0.3, 0.6)
#: The points on a vehicle span at least this width (m), that of a small car's roof.
NARROWEST = 1.15
#: Nothing shorter than this share of the average car is taken for one.
SHORTEST = 0.55
#: No car's roof is longer than this (m).
LONGEST_ROOF = 3.0
#: The side windows slope away within this distance of a side (m), and mirrors stick out as far.
SHOULDER = 0.2
#: The axes that are tried, a degree and a half apart.
ANGLES = np.radians(np.arange(0, 180, 1.5))
#: The most axes at which speeds are tried.
MOST_ANGLES = 7
#: A vehicle on a road points along it to this sigma (radians), unless it is one of the share that
#: turns or is parked at an angle.
ROAD_SIGMA, OFF_ROAD_SHARE = math.radians(3), 0.2
#: Speeds are tried up to this (m/s). Their prior is level in town and falls off around the second.
FASTEST, FAST = 45.0, 30.0
#: A vehicle that nearly keeps pace with the scan line is stretched more than this, and not found.
MOST_STRETCH = 5.0
#: The most points of a body that are used, which bounds the time taken on dense surveys.
MOST_POINTS = 200
#: Evidence for the sides, and for the ends, below which the outline is not a vehicle's. A good fit
#: at 10 pulses/m² gives about a hundredth, and each point on the wrong side divides that by 100.
LEAST_EVIDENCE = 1e-8
#: Heights scatter about a vehicle's profile by less than this (m); those of shrubs do not.
ROUGHEST = 0.11
#: Axes with less than this share of the best one's weight add nothing to the likelihood.
LEAST_AXIS_WEIGHT = 0.01
#: Within this distance (m) of a vehicle there are at least this many ground points for each of its
#: own. A hedge or a lean-to has ground on one side at most.
GROUND_MARGIN, LEAST_GROUND = 1.0, 0.3
#: At most this share of its points stick out beyond the `SHOULDER`, as mirrors do.
MOST_OUTSIDE = 0.05
#: A roof is level to this (m), and covers at most this share of the length, unlike a container's.
ROOF_LEVEL, MOST_ROOF = 0.2, 0.88
#: Along a van's middle, more than these shares of the points are on its roof and on its bonnet,
#: which is at least the third lower (m). A clipped shrub is rounded instead.
VAN_ROOF_SHARE, VAN_BONNET_SHARE, BONNET_DROP = 0.4, 0.1, 0.5
#: The scan line's speed is capped at this (m/s), for points that all have one time.
FASTEST_SCAN = 1000.0
#: Tried speeds are that speed over this apart, which stretches a car by about 0.1 m, but no finer
#: than a walk needs, nor coarser than the accuracy from an aircraft (m/s).
STRETCH_STEPS, FINEST_STEP, COARSEST_STEP = 40, 0.25, 1.5


@dataclass(frozen=True)
class MotionFit:
    """A vehicle as fitted in one look: one pass of the scan line over it."""

    time: float
    angle: float  #: of its axis, radians anticlockwise from x; speeds are along this
    width: float
    height: float
    sensed: Array  #: (4, 2), the corners of the stretched and skewed outline
    scan_speed: float  #: of the scan line over the ground, m/s
    speeds: Array  #: evenly spaced, with zero in the middle
    likelihood: Array  #: of each speed, 1 at the best


class _Axis(NamedTuple):
    """A way that a vehicle may lie, and where its sides then are."""

    angle: float
    right: float
    left: float
    weight: float

    @property
    def directions(self) -> Array:
        """Unit vectors forward and to the left."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cos, sin], [-sin, cos]])

    def places(self, points: Array) -> Array:
        """(2, n): how far the points are along the axis, and left of the vehicle's middle."""
        return (points[:, :2] @ self.directions.T - (0, (self.left + self.right) / 2)).T


def speed_prior(speeds: Array) -> Array:
    """The probability of each of `speeds`, for a vehicle that drives."""
    density = np.exp(-((speeds / FAST) ** 4))
    return density / density.sum()


def measure(candidate: Candidate, length: float, road_angle: float | None) -> MotionFit | None:
    """Fit a vehicle whose kind is `length` long on average, on a road at `road_angle` if known."""
    middle, time = candidate.body.xy.mean(axis=0), float(candidate.body.time.mean())
    body, past = _centred_points(candidate, middle, time)
    roof = float(np.sort(body[:, 3])[int((1 - ROOF_SHARE) * len(body))])
    width_prior, length_prior = _size_priors(length, roof > VAN_ROOF)

    sides = fit_sides(body, past, ANGLES, width_prior)
    if sides[:, 0].max() < LEAST_EVIDENCE:
        return None
    axes = _likely_axes(sides, road_angle)
    if not _stands_like_a_vehicle(body, past, axes[0], roof):
        return None
    skews, roughness = _skews(body, candidate.body.lean[0], axes[0])
    if roughness > ROUGHEST:
        return None

    slowness = _slowness(body)
    scan_speed = 1 / max(float(np.hypot(*slowness)), 1 / FASTEST_SCAN)
    speeds = _speeds(scan_speed)
    ends = np.stack([fit_ends(body, past, *axis[:3], speeds, length_prior) for axis in axes])
    shapes = [
        axis.weight * _skew_likelihood(axis, axes[0], speeds, slowness, skews) for axis in axes
    ]
    joint = ends[..., 0] * shapes
    a, v = np.unravel_index((joint * speed_prior(speeds)).argmax(), joint.shape)
    evidence, back, front = ends[a, v]
    if evidence < LEAST_EVIDENCE or front - back < SHORTEST * length or not joint[a, v]:
        return None
    likelihood = joint.sum(axis=0)
    return MotionFit(
        time=time,
        angle=axes[a].angle,
        width=axes[a].left - axes[a].right,
        height=roof,
        sensed=middle + _sensed_corners(axes[a], back, front, float(speeds[v]), slowness),
        scan_speed=scan_speed,
        speeds=speeds,
        likelihood=likelihood / likelihood.max(),
    )


def _centred_points(candidate: Candidate, middle: Array, time: float) -> tuple[Array, Array]:
    """`body` and `past`, as `outline` describes them."""
    own, ground = candidate.body, candidate.ground
    body = np.column_stack([own.xy - middle, own.time - time, own.height])
    # A slanting pulse lands under a vehicle or beyond its shadow. What counts is where its ray
    # passed closest at the height of the waist.
    xy, lean = ground.xy - middle, ground.lean
    closest = -row_dots(xy, lean) / (row_dots(lean, lean) + 1e-9)
    climb = np.clip(ground.height + closest, *WAIST) - ground.height
    past = np.column_stack([xy + climb[:, None] * lean, ground.time - time])
    if len(body) > MOST_POINTS:
        rng, share = np.random.default_rng(0), MOST_POINTS / len(body)
        body, past = (points[rng.random(len(points)) < share] for points in (body, past))
    return body, past


@lru_cache(maxsize=8)
def _size_priors(length: float, van: bool) -> tuple[Array, Array]:
    """The densities of the width and the length."""

    def density(mixture: tuple[tuple[float, float, float], ...], average: float) -> Array:
        share, mean, sigma = np.array(mixture).T * [[1], [average], [average]]
        sigma = sigma * (VAN_SCATTER if van else 1)
        z = (np.arange(0, 2 * average, STEP)[:, None] - mean) / sigma
        return np.exp(-(z**2) / 2) @ (share / sigma) / math.sqrt(2 * math.pi)

    longer, wider = (VAN_LENGTH, VAN_WIDTH) if van else (1.0, 1.0)
    return density(WIDTHS, WIDTH * wider), density(LENGTHS, length * longer)


def _road_prior(road_angle: float | None) -> Array:
    if road_angle is None:
        return np.ones(len(ANGLES))
    off = (ANGLES - road_angle + math.pi / 2) % math.pi - math.pi / 2
    along = np.exp(-((off / ROAD_SIGMA) ** 2) / 2)
    return OFF_ROAD_SHARE / len(ANGLES) + (1 - OFF_ROAD_SHARE) * along / along.sum()


def _likely_axes(sides: Array, road_angle: float | None) -> list[_Axis]:
    """The best axis, then the others near it that have some weight, thinned evenly if many."""
    weights = sides[:, 0] * _road_prior(road_angle)
    best, count = int(weights.argmax()), len(ANGLES)
    near = best + np.arange(-count // 8, count // 8)  # 22.5 degrees either way
    likely = near[weights[near % count] > LEAST_AXIS_WEIGHT * weights[best]]
    likely = likely[(likely - best) % math.ceil(len(likely) / MOST_ANGLES) == 0]
    axes = []
    for index in sorted(likely.tolist(), key=lambda index: index != best):
        _, right, left = sides[index % count].tolist()
        if not 0 <= index < count:  # beyond the half turn that `ANGLES` covers, the sides swap
            right, left = -left, -right
        axes.append(_Axis(math.pi * index / count, right, left, weights[index % count]))
    return axes


def _stands_like_a_vehicle(body: Array, past: Array, axis: _Axis, roof: float) -> bool:
    """Whether it has ground beside it, fills its width, and has a level roof and a bonnet."""
    (along, across), half = axis.places(body), (axis.left - axis.right) / 2
    near = np.abs(along).max() + GROUND_MARGIN, half + GROUND_MARGIN
    beside = np.count_nonzero((near > np.abs(axis.places(past)).T).all(axis=1))
    outside = np.mean(np.abs(across) > half + SHOULDER)
    if beside < LEAST_GROUND * len(body) or outside > MOST_OUTSIDE or np.ptp(across) < NARROWEST:
        return False
    if roof <= VAN_ROOF and np.ptp(along) < LONGEST_ROOF:
        return True  # it may be all that a dark car returns
    level = along[body[:, 3] > roof - ROOF_LEVEL]
    if np.ptp(level) > MOST_ROOF * np.ptp(along):
        return False
    drop = np.append(roof - body[np.abs(across) < half / 2, 3], 0.0)  # never empty
    on_roof, on_bonnet = np.mean(drop < ROOF_LEVEL), np.mean(drop > BONNET_DROP)
    return bool(roof <= VAN_ROOF or (on_roof > VAN_ROOF_SHARE and on_bonnet > VAN_BONNET_SHARE))


def _skews(body: Array, lean: Array, axis: _Axis) -> tuple[Array, float]:
    """`fit_skews` of the top as seen along the rays, when it has one height at each place."""
    along, across = axis.places(body)
    top = np.abs(across) < (axis.left - axis.right) / 2 - SHOULDER
    along = along - (axis.directions[0] @ lean) * body[:, 3]
    return fit_skews(along[top], across[top], body[top, 3])


def _slowness(body: Array) -> Array:
    """Seconds per metre along x and y: the scan line's velocity over the square of its speed."""
    terms = np.column_stack([body[:, :2], body[:, 3], np.ones(len(body))])
    return np.linalg.lstsq(terms, body[:, 2], rcond=None)[0][:2]


def _speeds(scan_speed: float) -> Array:
    """The speeds that are tried, evenly spaced about zero."""
    step = min(max(scan_speed / STRETCH_STEPS, FINEST_STEP), COARSEST_STEP)
    return step * np.arange(-int(FASTEST / step), int(FASTEST / step) + 1)


def _skew_likelihood(
    axis: _Axis, best: _Axis, speeds: Array, slowness: Array, skews: Array
) -> Array:
    """Yao's eq. 8 gives each speed a stretch and a skew; `skews` were measured against `best`."""
    along, across = axis.directions @ slowness
    shrink = 1 - speeds * along
    possible = np.abs(shrink) > 1 / MOST_STRETCH
    skew = axis.angle - best.angle - np.arctan(speeds * across / np.where(possible, shrink, 1))
    return possible * np.interp(skew, SKEWS, skews)


def _sensed_corners(axis: _Axis, back: float, front: float, speed: float, slowness: Array) -> Array:
    """A corner c is met at the time t = slowness . (c + v t), by when it has driven v t."""
    at_rest = [[back, axis.right], [front, axis.right], [front, axis.left], [back, axis.left]]
    corners, velocity = np.array(at_rest) @ axis.directions, speed * axis.directions[0]
    return corners + np.outer(corners @ slowness / (1 - velocity @ slowness), velocity)
