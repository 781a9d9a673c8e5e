"""Groups of points that have a vehicle's size, found by geometry alone.

Neighbours are sought in place and time together. That keeps apart the forward and the backward
look of a scanner that sees each place twice in one strip, whatever its channels are called.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import cKDTree

from ..arrays import Array, group_means
from ..points import PerPoint
from ..spatial.components import connected, search_tree
from ..spatial.keys import unique_voxels

#: Heights above the ground (m). Kerbs and grass stay below the first. The body of a car is at
#: least the second high all over, and its roof at least the third. No van reaches the fourth.
GROUND_TOP, BODY_TOP, LOWEST_ROOF, HIGHEST_ROOF = 0.3, 0.6, 1.1, 3.1
#: What is taller than this (m) is more likely the lower edge of a house's roof than a van.
TALLEST_VAN = 2.75
#: At least this share of a vehicle's points are on its roof.
ROOF_SHARE = 0.1
#: A vehicle's core is this far from any point on the ground (m). Hedges, fences and bicycles
#: have none, and it parts cars that stand side by side.
CORE_MARGIN = 0.5
#: Points this many seconds apart belong to different looks, and count as a metre apart.
LOOK_GAP = 0.25
#: The least distance that links core points (m): under two margins, so it spans no gap.
LINK = 0.7
#: The greatest (m), under a car's width.
LONGEST_LINK = 1.5
#: Ground is probed at this many places, up to that far (m) from its points, for the gap between
#: scan lines. A random place is a quarter of the gap from a line, at the median; a link needs a
#: fifth more than the gap.
PROBES, PROBE_OFFSET, LINK_PER_MEDIAN = 400, LONGEST_LINK, 4.8
#: A core grows back by its margin and this share of a link, which takes in the next scan line.
REGROWTH = 0.6
#: Points closer than this (m), about a beam's footprint, are redundant.
GRAIN = 0.18
#: Height counts for this much in a link, so that a windscreen links and a wall's top does not.
HEIGHT_SCALE = 0.6
#: A point is linked to at most this many others, which reach the next scan line.
NEIGHBOURS = 16
#: Fewer high points than this are a mirror or a twig.
LEAST_ROOF_POINTS = 4
#: The depth in plan of a windscreen (m), which often gives no return.
WINDSCREEN = 0.8
#: The areas (m²) of a small car squeezed to half its length and of a van stretched threefold.
AREAS = (2.5, 40.0)
#: The least points on a vehicle: fewer do not show an outline.
LEAST_POINTS = 12
#: Sheet metal stops a pulse. Shrubs let more than this share go on.
MOST_PENETRATED = 0.35
#: How far around a car the ground is looked at, and how far its corners are from its middle (m).
SURROUNDINGS, CAR_REACH = 1.8, 2.4

_tree = partial(search_tree, leaf_points=32)  # larger leaves build faster


@dataclass(frozen=True)
class LowPoints(PerPoint):
    """One strip's returns below `HIGHEST_ROOF`."""

    xy: Array  #: (n, 2) float64
    height: Array  #: above the ground
    time: Array  #: seconds
    ended: Array  #: bool, the pulse went no farther
    lean: Array  #: (n, 2), how far the ray moves in plan for each metre that it climbs

    @property
    def place_and_time(self) -> Array:
        return np.column_stack([self.xy, self.time / LOOK_GAP])


@dataclass(frozen=True)
class Candidate:
    """What may be a vehicle, in one look of the scanner."""

    body: LowPoints
    ground: LowPoints  #: around it, in the same look
    other_looks: LowPoints  #: where pulses ended, on or around it, at other times


def find_candidates(points: LowPoints) -> Iterator[Candidate]:
    """Erode what stands above the ground, group the cores that remain, and grow them back."""
    points = _thinned(points)
    raised = points.height > GROUND_TOP
    if raised.sum() < LEAST_POINTS or raised.all():
        return
    where = points.place_and_time
    ground = _tree(where[~raised])
    core = np.flatnonzero(points.ended & (points.height > BODY_TOP))
    core = core[np.isinf(ground.query(where[core], distance_upper_bound=CORE_MARGIN)[0])]
    if not len(core):
        return
    link = max(LINK, _line_gap(ground))
    solid = np.column_stack([where[core], HEIGHT_SCALE * points.height[core]])
    group = _under_roofs(solid, points.height[core] >= LOWEST_ROOF, link)

    rows = np.flatnonzero(raised)
    reach = CORE_MARGIN + REGROWTH * link
    nearest = _tree(where[core]).query(where[rows], distance_upper_bound=reach)[1]
    owner = np.append(group, -1)[nearest]
    rows, owner = rows[owner >= 0], owner[owner >= 0]
    if not len(rows):
        return
    in_plan = _tree(points.xy)
    for number in np.flatnonzero(_have_vehicle_size(points.take(rows), owner)):
        yield _with_surroundings(points, rows[owner == number], in_plan)


def _thinned(points: LowPoints) -> LowPoints:
    """One point for each `GRAIN` in each look, so that a crowded scan line has no more weight."""
    where = np.column_stack([points.place_and_time, points.height])
    return points.take(
        unique_voxels((where - where.min(axis=0)) / (GRAIN, GRAIN, 1, GRAIN), 1.0)[0]
    )


def _line_gap(ground: cKDTree) -> float:
    """A little more than the distance between scan lines, which may be many times the spacing."""
    rng = np.random.default_rng(0)
    places = ground.data[rng.integers(ground.n, size=PROBES)]
    places[:, :2] += rng.uniform(-PROBE_OFFSET, PROBE_OFFSET, (len(places), 2))
    return min(LINK_PER_MEDIAN * float(np.median(ground.query(places)[0])), LONGEST_LINK)


def _with_surroundings(points: LowPoints, members: Array, in_plan: cKDTree) -> Candidate:
    body = points.take(members[points.ended[members]])
    middle = body.xy.mean(axis=0)
    reach = np.linalg.norm(body.xy - middle, axis=1).max()
    radius = reach + SURROUNDINGS * max(reach / CAR_REACH, 1)  # a shadow stretches with its car
    near = np.array(in_plan.query_ball_point(middle, radius))
    time, near_ended = points.time[near], points.ended[near]
    same = (time > body.time.min() - LOOK_GAP) & (time < body.time.max() + LOOK_GAP)
    ground = same & near_ended & (points.height[near] <= GROUND_TOP)
    return Candidate(body, points.take(near[ground]), points.take(near[~same & near_ended]))


def _under_roofs(where: Array, high: Array, link: float) -> Array:
    """The number of the roof that each point belongs to, or -1.

    A roof is `high` points within `link` of each other. A lower point goes to the roof that it
    reaches with the shortest longest step, which parts cars with no ground showing between them.
    """
    count = len(where)
    distance, other = _tree(where).query(where, NEIGHBOURS, distance_upper_bound=link + WINDSCREEN)
    one, slot = np.nonzero(np.isfinite(distance))
    other, distance = other[one, slot], distance[one, slot] + 1e-6  # zero would mean no edge
    on_roof = high[one] & high[other] & (distance <= link)
    roof = connected(count, one[on_roof], other[on_roof])
    seeds = np.flatnonzero(np.bincount(roof)[roof] >= LEAST_ROOF_POINTS)
    # With every seed tied to one root, the spanning tree falls into one branch for each seed.
    edges = np.append(one, seeds), np.append(other, np.full(len(seeds), count))
    graph = coo_matrix((np.append(distance, np.full(len(seeds), 1e-9)), edges), (count + 1,) * 2)
    branch = connected(count, *minimum_spanning_tree(graph)[:count, :count].nonzero())
    roof_of_branch = np.full(count, -1)
    roof_of_branch[branch[seeds]] = roof[seeds]
    return roof_of_branch[branch]


def _have_vehicle_size(points: LowPoints, group: Array) -> Array:
    """For each group, whether it is as high, as large and as solid as a vehicle."""
    mean = partial(group_means, group)
    x, y = (column - mean(column)[group] for column in points.xy.T)
    # An evenly filled parallelogram has this area, however it is sheared.
    area = 12 * np.sqrt(np.maximum(mean(x * x) * mean(y * y) - mean(x * y) ** 2, 0))
    return (
        (np.bincount(group) >= LEAST_POINTS)
        & (mean(points.height >= LOWEST_ROOF) > ROOF_SHARE)
        & (mean(points.height > TALLEST_VAN) < ROOF_SHARE)
        & (mean(~points.ended) <= MOST_PENETRATED)
        & (area > AREAS[0])
        & (area < AREAS[1])
    )
