"""A survey's rays, indexed in bundles: Hebel's V_R at a fraction of a byte per ray."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..kernels import inlined, kernel
from ..progress import Progress
from ..spatial.cells import Groups, group_by_cell
from ..survey import Survey

#: The most rays in a bundle. Fewer make the index larger, more make its bounds looser.
BUNDLE_RAYS = 512
#: A bundle's rays end in a cell this many pulse spacings wide, which about half fills it.
BUNDLE_SPACINGS = 14.0
_TASK_BUNDLES = 4096


@dataclass(frozen=True)
class Reach:
    """How far from itself a ray says anything."""

    radius: float  #: metres across the ray
    beyond: float  #: metres past its return
    spread: float = 0.0  #: metres added to `radius` per metre of the ray's length


@dataclass(frozen=True)
class Beams:
    """The usable rays of `survey`, in bundles that end close together."""

    survey: Survey
    bundles: Groups
    bounds: Array  #: one row of `bundle_bounds` per bundle

    @staticmethod
    def of(survey: Survey, spacing: float) -> Beams:
        """Index `survey`. Its pulse `spacing` in metres affects speed alone."""
        points = survey.points
        bundles = group_by_cell(points.xyz, BUNDLE_SPACINGS * spacing, BUNDLE_RAYS, points.usable)
        return Beams(survey, bundles, bundle_bounds(survey, bundles))

    def near(self, low: Array, high: Array, reach: Reach) -> tuple[Array, Array]:
        """The rays that may come within `reach` of the box from `low` to `high`.

        Returns their rows in the survey, and (n, 8) float32: end, direction, length and radius.
        """
        chosen = bundles_near(self.bounds, low, high, reach)
        starts, rays = self.bundles.starts, self.survey.rays
        most = int((starts[chosen + 1] - starts[chosen]).sum())
        rows, packed = np.empty(most, np.int32), np.empty((most, 8), np.float32)
        geometry = (self.survey.points.xyz, rays.direction, rays.length)
        sizes = np.array([reach.radius, reach.spread], np.float32)
        _pack(chosen, starts, self.bundles.order, *geometry, sizes, rows, packed)
        return rows, packed


def bundle_bounds(survey: Survey, bundles: Groups) -> Array:
    """(bundles, 2, 7) float32: the least and greatest end, direction and length in each bundle."""
    bounds = np.empty((len(bundles), 2, 7), np.float32)
    bounds[:, 0], bounds[:, 1] = np.inf, -np.inf
    rays = survey.rays
    geometry = bundles.order, survey.points.xyz, rays.direction, rays.length

    def bound(first: int, last: int) -> None:
        _bound(bundles.starts[first : last + 1], *geometry, bounds[first:last])

    parallel.run_chunks(bound, len(bundles), Progress(), _TASK_BUNDLES)
    return bounds


def bundles_near(bounds: Array, low: Array, high: Array, reach: Reach) -> Array:
    """The numbers of the bundles that may hold a ray within `reach` of a box. None is missed."""
    near = np.empty(len(bounds), bool)
    box = np.array([low, high], np.float64)
    _meet_box(bounds, box, float(reach.radius), float(reach.beyond), float(reach.spread), near)
    return np.flatnonzero(near)


@kernel
def _bound(
    starts: Array, order: Array, end: Array, direction: Array, length: Array, bounds: Array
) -> None:
    for bundle in range(len(bounds)):
        for column in range(7):
            least, most = bounds[bundle, 0, column], bounds[bundle, 1, column]
            for row in order[starts[bundle] : starts[bundle + 1]]:
                if column < 3:
                    value = end[row, column]
                else:
                    value = direction[row, column - 3] if column < 6 else length[row]
                least, most = min(least, value), max(most, value)
            bounds[bundle, 0, column], bounds[bundle, 1, column] = least, most


@inlined
def _where_below(first: float, last: float, slope: float, limit: float) -> tuple[float, float]:
    """The part of [first, last] in which slope * t <= limit."""
    if slope > 0:
        return first, min(last, limit / slope)
    if slope < 0:
        return max(first, limit / slope), last
    return first, last if limit >= 0 else -np.inf


@kernel
def _meet_box(
    bounds: Array, box: Array, radius: float, beyond: float, spread: float, near: Array
) -> None:
    """At t metres before their ends, a bundle's rays lie in a box that grows linearly with t."""
    for bundle in range(len(bounds)):
        longest = 1.0 * bounds[bundle, 1, 6]
        margin = radius + spread * longest + beyond
        first, last = 0.0, longest
        for axis in range(3):
            to_high = box[1, axis] + margin - bounds[bundle, 0, axis]
            to_low = bounds[bundle, 1, axis] + margin - box[0, axis]
            first, last = _where_below(first, last, -bounds[bundle, 1, 3 + axis], to_high)
            first, last = _where_below(first, last, bounds[bundle, 0, 3 + axis], to_low)
            if first > last:
                break
        near[bundle] = first <= last


@kernel
def _pack(
    chosen: Array,
    starts: Array,
    order: Array,
    end: Array,
    direction: Array,
    length: Array,
    sizes: Array,
    rows: Array,
    packed: Array,
) -> None:
    count = 0
    for bundle in chosen:
        for row in order[starts[bundle] : starts[bundle + 1]]:
            rows[count] = row
            for axis in range(3):
                packed[count, axis] = end[row, axis]
                packed[count, 3 + axis] = direction[row, axis]
            packed[count, 6] = length[row]
            packed[count, 7] = sizes[0] + sizes[1] * length[row]
            count += 1
