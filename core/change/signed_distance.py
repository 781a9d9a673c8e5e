"""Did a pulse pass through a surface, or land on it farther along?

On a slope the pulses beside a point end above and below it, though nothing changed. So such a pulse
is compared with the point's own survey where it ended: surface with surface, as Hebel's equation
3.12 does, and as accurately as the heights, whatever the spacing.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, row_dots
from ..codes import Surface
from ..evidence.surround import SURROUND_SPACINGS, Surround
from ..spatial.cells import rows_near
from ..spatial.components import search_tree
from ..spatial.pca import planes_of_neighbours
from ..surfaces.foliage import FACET_POINTS
from .point_evidence import PointEvidence
from .scales import Scales

#: Few roofs or slopes are steeper than this, rise over run. A pulse that ends deeper has passed.
STEEPEST = 1.5
#: A facet gives a distance if it fits to within these metres, plus this share of the spacing.
FIT_METRES, FIT_SPACINGS = 0.05, 0.08
#: A facet is a wall if its normal rises less than this: from 60 degrees.
WALL_NORMAL = 0.5
#: A facet speaks for the surface up to this many spacings from its nearest point.
FACET_REACH = 2.0
#: A return that is nearer to a point than this share of the tolerance lies on its surface. It is
#: the cosine of 45 degrees, since the tolerance is a height.
TOUCHING = 0.7


def may_have_passed(surface: Array, surround: Surround, scales: Scales) -> Array:
    """Whether pulses came by on all four sides of each point, and ended beyond it on average."""
    tolerance, within = scales.tolerance, SURROUND_SPACINGS * scales.half_width
    # Foliage is no surface that could be followed uphill.
    uphill = 2 * tolerance + STEEPEST * np.minimum(surround.gap, within)
    uphill *= surface[:, None] != Surface.VEGETATION
    chosen = surround.seen_through(tolerance - uphill, 0.0, within)
    depth, nearness = surround.depth[chosen], 1 / np.maximum(surround.gap[chosen], 0.01)
    chosen[chosen] = row_dots(depth, nearness) > tolerance * nearness.sum(axis=1)
    return chosen


def passed_under(evidence: PointEvidence, rows: Array, surround: Surround, scales: Scales) -> Array:
    """Whether all four of those pulses ended under the surface of each of `rows`."""
    chosen = np.ones(len(rows), bool)
    point, side = np.nonzero(surround.depth <= scales.tolerance + STEEPEST * surround.gap)
    if len(point):
        ends = surround.end[point, side]
        aside = np.hypot(*(ends - evidence.xyz[rows[point]])[:, :2].T).astype(np.float64)
        reach = aside + scales.tolerance + FACET_REACH * scales.own
        near = rows_near(evidence.xyz, evidence.usable & evidence.is_last, rows[point], reach)
        is_deep = surround.depth[point, side] > scales.tolerance
        chosen[point[~_is_under(ends, evidence.xyz[near], is_deep, scales)]] = False
    return chosen


def _is_under(ends: Array, own: Array, is_deep: Array, scales: Scales) -> Array:
    """Whether each of `ends` lies under the surface of the points `own`.

    Where no facet tells, it does if it touches nothing and `is_deep` along its ray.
    """
    if len(own) < FACET_POINTS:
        return is_deep
    away, found = search_tree(own).query(ends, FACET_POINTS)
    facets, tolerance = planes_of_neighbours(own, found), scales.tolerance
    fits = facets.misfit < FIT_METRES + FIT_SPACINGS * scales.own
    rise = facets.normal[:, 2]
    distance = row_dots(facets.centre - ends, facets.normal)
    tells = fits & (rise >= WALL_NORMAL) & (away[:, 0] <= tolerance + FACET_REACH * scales.own)
    is_under = (fits & (distance > tolerance * np.maximum(rise, WALL_NORMAL))) | (~tells & is_deep)
    return is_under & (away[:, 0] > TOUCHING * tolerance)
