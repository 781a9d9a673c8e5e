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


def passed_through(
    evidence: PointEvidence, rows: Array, surround: Surround, scales: Scales
) -> Array:
    """Whether the nearest pulses on all four sides of each of `rows` ended under its surface."""
    tolerance, within = scales.tolerance, SURROUND_SPACINGS * scales.half_width
    slack = STEEPEST * np.minimum(surround.gap, within)
    # Foliage is no surface that could be followed uphill.
    uphill = np.where(evidence.surface[rows, None] == Surface.VEGETATION, 0, 2 * tolerance + slack)
    chosen = surround.seen_through(tolerance - uphill, 0.0, within)
    asked = np.flatnonzero(chosen)
    depth, nearness = surround.depth[asked], 1 / np.maximum(surround.gap[asked], 0.01)
    chosen[asked] = row_dots(depth, nearness) > tolerance * nearness.sum(axis=1)

    point, side = np.nonzero(chosen[:, None] & (surround.depth <= tolerance + slack))
    if len(point):
        reach = np.full(len(point), within + FACET_REACH * scales.own)
        near = rows_near(evidence.xyz, evidence.usable & evidence.is_last, rows[point], reach)
        is_deep = surround.depth[point, side] > tolerance
        is_under = _is_under(surround.end[point, side], evidence.xyz[near], is_deep, scales)
        chosen[point[~is_under]] = False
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
