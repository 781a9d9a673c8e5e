"""Polygon helpers: tracing a mask, the morphological opening, repair and grouping."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from .components import connected

_POLYGON = int(shapely.GeometryType.POLYGON)


def trace(mask: Array) -> Array:
    """The polygons of the true cells of `mask[x, y]`; cell (i, j) spans i to i + 1, j to j + 1."""
    return trace_labels(mask)[0]


def trace_labels(label: Array) -> tuple[Array, Array]:
    """`trace` of the non-zero cells, and each polygon's label. Labels must not share an edge."""
    padded = np.pad(label > 0, 1).astype(np.int8)
    edges = np.concatenate([_edges(padded), _edges(padded.T)[..., ::-1]]).astype(float)
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(edges)))
    i, j = shapely.get_coordinates(shapely.point_on_surface(faces)).astype(np.int64).T
    filled = label[i, j] > 0
    return faces[filled], label[i, j][filled]


def _edges(padded: Array) -> Array:
    """The straight stretches of boundary that run along y, as pairs of corners."""
    side = np.diff(padded, axis=0)
    i, j = np.nonzero(np.diff(side, axis=1))
    corners = np.column_stack([i, j])
    starts = np.flatnonzero(side[i, j + 1])
    return np.stack([corners[starts], corners[starts + 1]], axis=1)


def shape_tree(shapes: Array | Sequence[shapely.Geometry]) -> shapely.STRtree:
    """Built on a copy, as shapely 2.0.0 makes the array that it is given read-only."""
    return shapely.STRtree(np.array(shapes, object))


def polygons_of(shapes: shapely.Geometry | Array) -> Array:
    """The single polygons in `shapes`, without the lines and points that overlays leave."""
    # A copy, as shapely 2.0.0 cannot take apart a read-only array, such as a tree's.
    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))
    return parts[(shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)]


def wide_parts(shape: shapely.Geometry, width: float) -> Array:
    """The polygons left when all that is narrower than `width` is cut away. Corners stay sharp."""
    if width <= 0:
        return polygons_of(shape)
    cores = shapely.buffer(shape, -width / 2, quad_segs=2)
    if cores.is_empty:
        return np.empty(0, object)
    grown = shapely.buffer(cores, width / 2, join_style="mitre", mitre_limit=1.5)
    parts = polygons_of(shapely.intersection(grown, shape))
    return parts[shapely.area(parts) > width**2 / 2]


def moved(shapes: Array, shifts: Array) -> Array:
    """Each shape plus its row of `shifts`."""
    offsets = np.repeat(shifts, shapely.get_num_coordinates(shapes), axis=0)
    return mended(shapely.transform(shapes, lambda xy: xy + offsets))


def mended(shapes: Array) -> Array:
    """Polygons that were valid until they were moved: rounding can push a vertex across an edge."""
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.buffer(shapes[broken], 0)
    return shapes


def groups(shapes: Array, gap: float) -> Array:
    """A number for each shape, shared by those linked across gaps of at most `gap`."""
    return connected(len(shapes), *shape_tree(shapes).query(shapes, "dwithin", gap))


def centres(shapes: Array) -> Array:
    return shapely.get_coordinates(shapely.centroid(shapes))


def sides(shapes: shapely.Geometry | Array) -> Array:
    """The width and length of the smallest rectangle around a shape: (2,), or (n, 2) for many."""
    boxes = shapely.oriented_envelope(shapes)
    mean = shapely.length(boxes) / 4
    half_difference = np.sqrt(np.maximum(mean**2 - shapely.area(boxes), 0))
    return np.stack([mean - half_difference, mean + half_difference], axis=-1)
