"""Set aside what would spoil the comparison of a map: slips, copies and needless detail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from ..spatial.polygons import mended, shape_tree
from .model import BuildingMap

#: No building is longer, in metres.
LONGEST_BUILDING = 2000.0
#: Two footprints that share this much of the larger are one building, entered twice.
COPY_OVERLAP = 0.9
#: A footprint with more vertices than this, and than this many a metre, was traced, not drawn.
MOST_VERTICES, MOST_PER_METRE = 200, 2.0
#: It is simplified by each of these metres in turn until it has no more: all far below eaves.
DETAILS = (0.1, 0.2, 0.4)
#: Metres beyond the survey from which a footprint can be moved onto it, at the largest shift.
_REACH = 20.0
#: Footprints that a message names.
_NAMED = 5


def screened(plan: BuildingMap, bounds: Array, progress: Progress) -> tuple[BuildingMap, Array]:
    """The map to compare, and for each footprint the row whose verdict it takes.

    What is set aside becomes empty, so that rows keep their numbers. `bounds` are the survey's
    south-west and north-east corners.
    """
    count = len(plan.footprints)
    shapes = np.array([*plan.footprints, *plan.others], object)
    shapes[_too_long(shapes, plan, bounds, progress)] = shapely.Polygon()

    for detail in DETAILS:
        most = np.maximum(MOST_VERTICES, MOST_PER_METRE * shapely.length(shapely.envelope(shapes)))
        rough = shapely.get_num_coordinates(shapes) > most
        shapes[rough] = mended(shapely.simplify(shapes[rough], detail, preserve_topology=False))

    original = originals(shapes)
    is_copy = original != np.arange(len(shapes))
    shapes[is_copy] = shapely.Polygon()
    if len(copies := np.flatnonzero(is_copy[:count])):
        progress.warn(
            f"Footprints of {plan.name} that repeat another: {_listed(copies, plan)}. "
            "Each building is compared and listed once."
        )
    kept = replace(plan, footprints=list(shapes[:count]), others=list(shapes[count:]))
    return kept, original[:count]


def originals(shapes: Array) -> Array:
    """For each valid shape, the first row that has the same outline, or nearly."""
    area, first = shapely.area(shapes), np.arange(len(shapes))
    inner = shapely.point_on_surface(shapes)
    row, other = shape_tree(shapes).query(inner, "intersects")
    row, other = np.maximum(row, other)[row != other], np.minimum(row, other)[row != other]
    shared = shapely.area(shapely.intersection(shapes[row], shapes[other]))
    same = shared > COPY_OVERLAP * np.maximum(area[row], area[other])
    np.minimum.at(first, row[same], other[same])
    while (first != first[first]).any():
        first = first[first]
    return first


def _too_long(shapes: Array, plan: BuildingMap, bounds: Array, progress: Progress) -> Array:
    """The rows that reach the survey and cannot be buildings, as when a vertex has slipped."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    near = shapely.intersects(shapely.box(*bounds.ravel()).buffer(_REACH), shapely.envelope(parts))
    west, south, east, north = shapely.bounds(parts).T
    length = np.where(near, np.maximum(east - west, north - south), 0)
    rows = np.unique(owner[length > LONGEST_BUILDING])
    own = rows[rows < len(plan.footprints)]
    if len(own) and 2 * len(rows) >= len(np.unique(owner[near])):
        raise InputError(
            f"{plan.name} has a polygon {length.max():,.0f} m long, which is no building. "
            "Choose a layer of building footprints, and check its CRS."
        )
    if len(own):
        progress.warn(
            f"Footprints of {plan.name} that are over {LONGEST_BUILDING:,.0f} m long, as when a "
            f"vertex has slipped: {_listed(own, plan)}. They are left out as unobserved, so a roof "
            "there is listed as new. Mend them in the map."
        )
    return rows


def _listed(rows: Array, plan: BuildingMap) -> str:
    names = [
        f"{plan.id_of(row)} (feature {row + 1})" if plan.ids else f"feature {row + 1}"
        for row in rows[:_NAMED].tolist()
    ]
    more = f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
    return ", ".join(names) + more
