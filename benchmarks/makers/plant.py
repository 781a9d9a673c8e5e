"""Puts houses, trees, cars and the like in the way of one survey's recorded pulses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import laspy
import numpy as np
import shapely
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from shapely.affinity import affine_transform

from ...core.arrays import Array
from ...core.codes import Truth
from .pulses import Pulses, renumber_returns, scanner_positions, unit
from .shapes import SHAPES
from .strips import BUILDING, CHANGES, TREE, add_bytes, pooled, take, untouched_truth, write_case

#: Random places that are tried for each shape.
TRIES = 6000
#: Metres between planted things, so that each is an object of its own, and of clear site round one.
SEPARATION, MARGIN = 4.0, 1.0
#: The share of a site's square metres that each survey must have a point in.
COVERAGE = 0.8
#: Of a site's heights: its floor, its level and its top, without stray returns.
SITE_QUANTILES = (0.02, 0.5, 0.99)
#: Metres: the ranging noise on a solid, and a pulse's mean free path in a crown.
RANGE_NOISE, FREE_PATH = 0.02, 1.2
#: The chance that an echo in a crown is its pulse's last.
LEAF_STOPS = 0.45
#: Metres before an echo within which a scanner cannot record another.
DEAD_ZONE = 0.5
#: Of driving cars, in metres a second.
SPEEDS = (10, 22)


@dataclass(frozen=True)
class Site:
    shape: str
    base: Array  #: x, y, z
    axes: Array  #: rows: along, across and up
    outline: shapely.Polygon
    epoch: int = 0  #: the survey that holds it
    speed: float = 0.0  #: metres a second along its length

    def is_apart_from(self, other: Site) -> bool:
        return bool(self.outline.distance(other.outline) >= SEPARATION)


def plant(
    clouds: Sequence[laspy.LasData], wanted: Mapping[str, int], seed: int, folder: Path
) -> int:
    """Write a case with up to `wanted` of each shape, and return how many found room."""
    rng = np.random.default_rng(seed)
    sites = choose_sites(clouds, wanted, rng)
    planted = [
        rescan(cloud, [site for site in sites if site.epoch == epoch], rng)
        for epoch, cloud in enumerate(clouds)
    ]
    known = [
        (s.outline, {"shape": s.shape, "kind": SHAPES[s.shape].kind, "change": CHANGES[s.epoch]})
        for s in sites
    ]
    write_case(folder, planted, known)
    return len(sites)


def plant_traffic(strip: laspy.LasData, count: int, seed: int) -> tuple[laspy.LasData, list[Site]]:
    """One strip with cars in it, every second one driving, and those cars."""
    rng = np.random.default_rng(seed)
    parked = choose_sites([strip, strip], {"car": count}, rng)
    cars = [replace(car, speed=round(rng.uniform(*SPEEDS), 1) * car.epoch) for car in parked]
    return rescan(strip, cars, rng), cars


def choose_sites(
    clouds: Sequence[laspy.LasData], wanted: Mapping[str, int], rng: np.random.Generator
) -> list[Site]:
    """Clear places that both surveys cover, given to each survey in turn."""
    land = _Land(clouds)
    sites: list[Site] = []
    for name, count in wanted.items():
        offers = land.clear_sites(name, rng)
        apart = (new for new in offers if all(new.is_apart_from(old) for old in sites))
        for site in islice(apart, count):
            sites.append(replace(site, epoch=len(sites) % 2))
    return sites


class _Land:
    """Both surveys' points, in which room is sought."""

    def __init__(self, clouds: Sequence[laspy.LasData]) -> None:
        self._xyz, self._classes = pooled(clouds)
        self._earlier_count, self._index = len(clouds[0]), cKDTree(self._xyz[:, :2])

    def clear_sites(self, name: str, rng: np.random.Generator) -> Iterator[Site]:
        """All draws are made at once, so that one shape's count does not alter the next's."""
        rows = rng.permutation(np.flatnonzero(self._classes == SHAPES[name].stands_on))[:TRIES]
        headings = rng.uniform(0, np.pi, len(rows))
        tried = (self._site(name, xy, turn) for xy, turn in zip(self._xyz[rows, :2], headings))
        return (site for site in tried if site)

    def _site(self, name: str, xy: Array, heading: float) -> Site | None:
        shape, axes = SHAPES[name], Rotation.from_rotvec([0, 0, -heading]).as_matrix()
        half = np.array(shape.size[:2]) / 2
        rows = np.array(self._index.query_ball_point(xy, np.hypot(*(half + MARGIN))))
        plan = (self._xyz[rows, :2] - xy) @ axes[:2, :2].T
        on_site = (np.abs(plan) < half + MARGIN).all(axis=1)
        rows, area = rows[on_site], np.prod(2 * (half + MARGIN))
        floor, level, top = np.quantile(self._xyz[rows, 2], SITE_QUANTILES)
        if (
            top - floor > shape.relief
            or np.mean(self._classes[rows] == shape.stands_on) < shape.clear_share
            or not _covered(plan[on_site], rows >= self._earlier_count, area)
        ):
            return None
        outline = affine_transform(shapely.box(*-half, *half), [*axes[:2, :2].T.flat, *xy])
        return Site(name, np.r_[xy, top if shape.stands_on == BUILDING else level], axes, outline)


def _covered(xy: Array, is_later: Array, area: float) -> bool:
    cells = np.floor(xy) @ [1, 1j]
    both, *each = (len(np.unique(part)) for part in (cells, cells[is_later], cells[~is_later]))
    return both >= area and min(each) >= COVERAGE * both


def rescan(cloud: laspy.LasData, sites: Sequence[Site], rng: np.random.Generator) -> laspy.LasData:
    """What the same pulses would have recorded with `sites` in their way, with `truth`."""
    xyz, scanner = cloud.xyz, scanner_positions(cloud)
    pulses = Pulses.of(np.asarray(cloud.gps_time), cloud.return_number)
    start, end, time = scanner[pulses.last], xyz[pulses.last], cloud.gps_time[pulses.last]

    stop, found = np.full(len(start), np.inf), [np.empty((0, 3))]
    for site in sites:
        hit, at, stopped = _echoes(site, start, end, time, rng)
        np.minimum.at(stop, hit[stopped], at[stopped])
        found.append(np.c_[hit, at, np.full(len(hit), SHAPES[site.shape].point_class)])
    echoes = np.vstack(found)
    hit, at, classes = echoes[echoes[:, 1] <= stop[echoes[:, 0].astype(np.int64)]].T
    hit = hit.astype(np.int64)

    ranges = np.linalg.norm(xyz - scanner, axis=1)
    kept = np.flatnonzero(ranges < stop[pulses.of_point] - DEAD_ZONE)
    pulse = np.r_[pulses.of_point[kept], hit]
    order = np.lexsort((np.r_[ranges[kept], at], pulse))
    result = take(cloud, np.r_[kept, pulses.last[hit]][order])
    new = start[hit] + at[:, None] * unit(end[hit] - start[hit])
    result.x, result.y, result.z = np.r_[xyz[kept], new][order].T
    result.classification = np.append(cloud.classification[kept], classes).astype(np.uint8)[order]
    renumber_returns(result, pulse[order], hit)
    truth = np.r_[untouched_truth(cloud)[kept], np.full(len(hit), Truth.CHANGED, np.uint8)]
    add_bytes(result, truth=truth[order])
    return result


def _echoes(
    site: Site, start: Array, end: Array, time: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The pulses that return from a planted thing, their ranges, and whether they end there."""
    shape, reach = SHAPES[site.shape], np.linalg.norm(end - start, axis=1)
    overhead = time[np.linalg.norm(end - site.base, axis=1).argmin()]
    base = site.base + site.speed * (time - overhead)[:, None] * site.axes[0]
    enter, leave = shape.span((start - base) @ site.axes.T, unit(end - start) @ site.axes.T)
    hit = np.flatnonzero((enter < leave) & (enter < reach))
    noise = rng.normal(0, RANGE_NOISE, len(hit))
    if shape.point_class != TREE:
        return hit, enter[hit] + noise, np.ones(len(hit), bool)
    at = enter[hit] + rng.exponential(FREE_PATH, len(hit))
    in_crown = at < np.minimum(leave, reach)[hit]
    return hit[in_crown], at[in_crown], rng.random(in_crown.sum()) < LEAF_STOPS
