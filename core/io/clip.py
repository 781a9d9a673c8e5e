"""An `Extent` in the coordinates of a cloud or a job."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from ..arrays import Array
from ..errors import InputError
from .crs.frame import Frame
from .crs.georeference import METRES_PER_DEGREE, Georeference
from .source import CloudSource, Extent

#: Points along each side of the rectangle, which another CRS bends.
_SIDE_POINTS = 16


class OutsideExtent(InputError):
    """A cloud has no point in the extent."""

    @staticmethod
    def of(name: str, extent: Extent) -> OutsideExtent:
        return OutsideExtent(
            f"{name} has no points in the extent ({extent}). Check the extent and its CRS."
        )


def outline(extent: Extent, place: Georeference) -> shapely.Polygon:
    """The rectangle in `place`. If either has no CRS, both are taken to have the same."""
    return _outline(extent, place.crs_wkt)


@lru_cache(maxsize=16)
def _outline(extent: Extent, crs_wkt: str) -> shapely.Polygon:
    own, place = Georeference.of(extent.crs), Georeference.of(crs_wkt)
    if extent.crs and own.crs is None:
        raise InputError(f'The CRS of the extent, "{extent.crs}", is unknown. Give an EPSG code.')
    box = shapely.box(*extent.bounds)
    if own.crs is None or place.crs is None or own.same_place(place):
        return box
    ring = shapely.get_coordinates(shapely.segmentize(box, box.length / (4 * _SIDE_POINTS)))
    try:
        transformer = Transformer.from_crs(own.crs, place.crs, always_xy=True)
        ring = np.column_stack(transformer.transform(ring[:, 0], ring[:, 1], errcheck=True))
    except ProjError as error:
        raise InputError(
            f"The extent ({extent}) has no place in {place.crs.name}. Check it and its CRS."
        ) from error
    return shapely.Polygon(ring)


def local_outline(extent: Extent, frame: Frame) -> shapely.Polygon:
    shape = outline(extent, frame.georeference)
    if frame.projection:
        shape = shapely.segmentize(shape, shape.length / (4 * _SIDE_POINTS))
    return frame.geometry_to_local(shape)


def box_to_read(extent: Extent, place: Georeference) -> Array:
    """(2, 2): the lowest and highest corners, in `place`, of the extent with its margin."""
    box = np.reshape(outline(extent, place).bounds, (2, 2))
    margin = np.full(2, extent.margin / place.units[0])
    if place.is_geographic:
        narrowing = max(math.cos(math.radians(np.abs(box[:, 1]).max())), 0.01)
        margin = extent.margin / METRES_PER_DEGREE / np.array([narrowing, 1])
    return np.array([box[0] - margin, box[1] + margin])


def inside(shape: shapely.Polygon, xy: Array) -> Array:
    """Which points lie in `shape`. Of two rectangles with a common side, only one has a point."""
    west, south, east, north = shape.bounds
    x, y = xy[..., 0], xy[..., 1]
    chosen = (x >= west) & (x < east) & (y >= south) & (y < north)
    if not shape.equals(shape.envelope):
        chosen[chosen] = shapely.contains_xy(shapely.Polygon(shape.exterior), x[chosen], y[chosen])
    return chosen


def touches(boxes: Array, box: Array) -> Array:
    """Which `boxes`, each of a lowest and a highest corner, are not known to be clear of `box`."""
    return ~((boxes[..., 0, :2] > box[1]) | (boxes[..., 1, :2] < box[0])).any(axis=-1)


def may_touch(item: Any, source: CloudSource) -> bool:
    """False if what a virtual point cloud says of a tile puts it clear of the source's extent."""
    if source.extent is None:
        return True
    try:
        stated = item["properties"]
        code = stated.get("proj:epsg") and f"EPSG:{stated['proj:epsg']}"
        crs = source.crs_wkt or stated.get("proj:wkt2") or stated.get("proj:code") or code or ""
        bounds = np.array(stated["proj:bbox"], np.float64).reshape(2, -1)[:, [0, 1]]
        box = _box_for(source.extent, str(crs))
    except (KeyError, IndexError, TypeError, AttributeError, ValueError):
        return True
    return box is None or bool(touches(bounds, box))


@lru_cache(maxsize=16)
def _box_for(extent: Extent, crs: str) -> Array | None:
    """None if only the tile itself can tell its CRS."""
    place = Georeference.of(crs)
    return None if extent.crs and place.crs is None else box_to_read(extent, place)
