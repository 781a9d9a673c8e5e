"""STABLE_AREA: the operator's polygons of what is known not to have moved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..io.crs.frame import Frame
from ..io.shapes import Layer, local_polygons
from ..points import Points
from ..progress import Progress
from ..spatial.keys import cell_keys, label_keys, unpack

#: Points are inside or outside by the centres of cells of this many metres.
CELL = 1.0

Chosen = TypeVar("Chosen")


def local_area(layer: Layer | None, frame: Frame, progress: Progress) -> shapely.Geometry | None:
    """All the polygons of `layer` as one shape in `frame`, or None for no layer."""
    if layer is None:
        return None
    area = shapely.union_all(local_polygons(layer, frame, progress.still()))
    if not area.area > 0:
        raise InputError(
            f"The stable area, {layer.name}, has no polygon. Draw one around ground or roofs that "
            "did not move, or leave STABLE_AREA empty."
        )
    return area


def localised(settings: Chosen, frame: Frame, progress: Progress) -> Chosen:
    """A comparison's settings, with their `stable_area` as a shape in `frame`."""
    given: Any = settings
    if given.stable_area is None or isinstance(given.stable_area, shapely.Geometry):
        return settings
    if not given.align:
        progress.warn("The stable area is not used, as alignment is switched off.")
        return replace(given, stable_area=None)
    return replace(given, stable_area=local_area(given.stable_area, frame, progress))


def points_in(area: shapely.Geometry, points: Points, margin: float = 0.0) -> Points:
    """The usable points within `margin` metres of `area`. Raises `InputError` if there is none."""
    area = area.buffer(margin, 2) if margin else area
    found = points.take(points.usable & inside(area, points.xyz))
    if not len(found):
        raise off_the_survey(points.name)
    return found


def off_the_survey(name: str) -> InputError:
    return InputError(
        f"The stable area holds no point of {name}. Check the layer's coordinate system, draw it "
        "where both surveys have points, or leave STABLE_AREA empty."
    )


def inside(area: shapely.Geometry, xyz: Array) -> Array:
    """The mask of the points in `area`."""
    west, south, east, north = area.bounds
    x, y = xyz[:, 0], xyz[:, 1]
    mask = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    keys = cell_keys(np.column_stack([x[mask], y[mask]]), CELL)
    first, cell = label_keys(keys)
    shapely.prepare(area)
    mask[mask] = shapely.contains_xy(area, *((unpack(keys[first]) + 0.5) * CELL).T)[cell]
    return mask
