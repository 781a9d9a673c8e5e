"""The outlines of many objects at once.

Most changed things are convex, and their hulls are made together in compiled code. Only the rest
are traced one by one.
"""

from __future__ import annotations

import numpy as np
import shapely

from ..arrays import Array
from ..spatial.components import nearest_in_group
from ..spatial.keys import rows_by_label
from ..spatial.outlines import GAP_RADIUS, outline, regularise

#: An object's true edge lies this many spacings beyond the hull of its points, on average.
HULL_MARGIN = 0.18
#: A hull with this many square spacings, or more, could hold a courtyard.
LARGE_HULL = 100.0
#: A convex outline that fills this share of a rectangle is a rectangle with worn corners.
BOX_SHARE = 0.85
#: A hull is simplified by this many spacings, too little to show. Mitres are cut at this ratio.
HULL_TOLERANCE, MITRE_LIMIT = 1 / 8, 1.5
#: Walls are straightened over the jitter of their points: this many spacings, or metres if more.
WALL_SPACINGS, WALL_METRES = 1.5, 0.3
#: A hull spans a bay if it is further from its points than this share of the gaps that are closed.
BAY_SHARE = 0.75


def outlines(xy: Array, label: Array, spacing: Array, covered: Array) -> Array:
    """A polygon for each label, given its `spacing` and the area of the cells it has `covered`."""
    rows = rows_by_label(label)
    # A line string holds points far more cheaply than a multipoint, but needs two of them.
    order = np.concatenate([np.append(group, group[0]) for group in rows])
    hulls = shapely.convex_hull(shapely.linestrings(xy[order], indices=label[order]))
    area = shapely.area(hulls)
    is_filled = (area < LARGE_HULL * spacing**2) | (covered >= area)
    is_convex = (area > spacing**2) & is_filled & _has_no_bay(hulls, xy, label, spacing)

    plain = shapely.simplify(hulls, HULL_TOLERANCE * spacing)
    shapes = shapely.buffer(
        plain, HULL_MARGIN * spacing, join_style="mitre", mitre_limit=MITRE_LIMIT
    )
    for each in np.flatnonzero(~is_convex):
        shapes[each] = outline(xy[rows[each]], spacing[each])
    return shapes


def squared(shapes: Array, spacing: Array) -> Array:
    """`shapes` with straight walls and square corners, as buildings and vehicles have."""
    boxes = shapely.oriented_envelope(shapes)
    share = shapely.area(shapes) / shapely.area(boxes)
    # Shrink each box until it has the area of its shape.
    inset = shapely.area(boxes) * (1 - share) / shapely.length(boxes)
    result = shapely.buffer(boxes, -inset, join_style="mitre")
    for each in np.flatnonzero(share < BOX_SHARE):
        result[each] = regularise(shapes[each], max(WALL_SPACINGS * spacing[each], WALL_METRES))
    return result


def _has_no_bay(hulls: Array, xy: Array, label: Array, spacing: Array) -> Array:
    """Whether each hull stays near its own points all the way round."""
    gap = GAP_RADIUS * spacing
    rim, owner = shapely.get_coordinates(shapely.segmentize(hulls, gap), return_index=True)
    away, _ = nearest_in_group(rim, owner, xy, label)
    return np.bincount(owner, away > BAY_SHARE * gap[owner], len(hulls)) == 0
