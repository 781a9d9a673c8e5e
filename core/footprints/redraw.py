"""Make changes in a map: delete, cut back, extend and add footprints, around those that stay.

Shapes are valid and in metres. A wall that is not changed keeps its vertices exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..spatial.polygons import polygons_of, shape_tree
from .model import Kind

#: Metres. A narrower gap beside a new part, or strip beside a lost one, is where a surveyed
#: outline and a drawn wall disagree. It is too narrow for a passage or a room.
SLIVER = 0.8
#: Metres by which shapes are made to overlap before they are joined, against rounding.
_OVERLAP = 0.001
#: Square metres: a smaller piece or hole is left over from an overlay.
_SPECK = 0.5
#: The share of a change that must still apply. With less, the map has been edited since.
_STILL_APPLIES = 0.5
#: A demolished polygon is the map's own, so it must share this much with the one to delete.
_SAME_POLYGON = 0.8


class MapEditor:
    """`shapes` has the footprints, followed by the new ones. A deleted one is empty."""

    def __init__(self, footprints: Array) -> None:
        self.shapes: list[shapely.Geometry] = list(footprints)
        self.edited: set[int] = set()
        self._tree = shape_tree(footprints)

    def apply(self, kind: Kind, shape: shapely.Geometry) -> bool:
        """False, and nothing is changed, if the map has no such building or has it already."""
        steps = {
            Kind.DEMOLISHED: self._delete,
            Kind.REDUCTION: self._cut_back,
            Kind.EXTENSION: self._extend,
            Kind.NEW: self._add,
        }
        return shape.area > 0 and steps[kind](shape, self.near(shape))

    def near(self, shape: shapely.Geometry) -> list[int]:
        """The rows within reach of a change."""
        rows = sorted({*self._tree.query(shape, "dwithin", 3 * SLIVER).tolist(), *self.edited})
        distances = shapely.distance([self.shapes[row] for row in rows], shape)
        return [row for row, distance in zip(rows, distances) if distance <= 3 * SLIVER]

    def _delete(self, shape: shapely.Geometry, rows: list[int]) -> bool:
        for row in rows:
            parts = polygons_of(self.shapes[row])
            shared = shapely.area(shapely.intersection(parts, shape))
            gone = shared > _SAME_POLYGON * np.maximum(shapely.area(parts), shape.area)
            if gone.any():
                return self._set(row, _whole(parts[~gone]))
        return False

    def _cut_back(self, shape: shapely.Geometry, rows: list[int]) -> bool:
        shared = [self.shapes[row].intersection(shape).area for row in rows]
        if max(shared, default=0) < _STILL_APPLIES * shape.area:
            return False
        row = rows[int(np.argmax(shared))]
        host, cut = self.shapes[row], _grown(shape, _OVERLAP)
        rest = host.difference(cut)
        wide = _grown(_grown(rest, -SLIVER / 2), SLIVER / 2 + _OVERLAP)
        strips = _touching(rest.difference(wide).intersection(_grown(shape, 2 * SLIVER)), cut)
        rest = host.difference(shapely.union_all([cut, *_grown(strips, 2 * _OVERLAP)]))
        parts = polygons_of(rest)
        is_speck = (shapely.area(parts) < _SPECK) & shapely.dwithin(parts, cut, SLIVER)
        return self._set(row, _whole(parts[~is_speck]))

    def _extend(self, shape: shapely.Geometry, rows: list[int]) -> bool:
        """It joins the footprint with the longest common wall, or else stands by itself."""
        filled = self._fitted(shape, rows)
        if filled is None:
            return False
        contact = [self.shapes[row].boundary.intersection(filled).length for row in rows]
        if max(contact, default=0) < SLIVER:
            return self._add(shape, rows)
        row = rows[int(np.argmax(contact))]
        host, others = self.shapes[row], self._union([each for each in rows if each != row])
        pieces = polygons_of(filled.difference(others))
        new = shapely.area(shapely.difference(pieces, host)) >= _SPECK
        joined = polygons_of(shapely.union_all([host, *pieces[new]]))
        return self._set(row, _whole([_without_specks(p, filled, others) for p in joined]))

    def _add(self, shape: shapely.Geometry, rows: list[int]) -> bool:
        filled = self._fitted(shape, rows)
        if filled is None:
            return False
        pieces = polygons_of(filled.difference(self._union(rows)))
        pieces = pieces[shapely.area(pieces) >= min(_SPECK, shapely.area(pieces).max())]
        self.shapes.append(shapely.Polygon())
        return self._set(len(self.shapes) - 1, _whole(pieces))

    def _fitted(self, shape: shapely.Geometry, rows: list[int]) -> shapely.Geometry | None:
        """`shape` and the slivers between it and the footprints, reaching just into those.

        None if it is mostly on the map already.
        """
        if not rows:
            return shape
        mapped = self._union(rows)
        if shape.difference(mapped).area < _STILL_APPLIES * shape.area:
            return None
        both = shapely.union_all([mapped, shape])
        closed = _grown(_grown(both, SLIVER / 2), -SLIVER / 2 - _OVERLAP)
        gaps = _touching(closed.difference(both).intersection(_grown(shape, SLIVER)), shape)
        gaps = gaps[shapely.dwithin(gaps, mapped, _OVERLAP)]
        filled = _grown(shapely.union_all([shape, *_grown(gaps, _OVERLAP)]), _OVERLAP)
        return shapely.simplify(filled, 4 * _OVERLAP).union(_grown(shape, _OVERLAP) & mapped)

    def _union(self, rows: list[int]) -> shapely.Geometry:
        return shapely.union_all([shapely.Polygon(), *(self.shapes[row] for row in rows)])

    def _set(self, row: int, shape: shapely.Geometry) -> bool:
        self.shapes[row] = shape
        self.edited.add(row)
        return True


def _grown(shape: shapely.Geometry | Array, metres: float) -> Any:
    return shapely.buffer(shape, metres, join_style="mitre", mitre_limit=2.0)


def _touching(shape: shapely.Geometry, other: shapely.Geometry) -> Array:
    """The polygons of `shape` that touch `other`."""
    parts = polygons_of(shape)
    return parts[shapely.dwithin(parts, other, _OVERLAP)]


def _without_specks(
    polygon: shapely.Polygon, near: shapely.Geometry, others: shapely.Geometry
) -> shapely.Polygon:
    """Without the tiny holes that the overlay left at `near`, unless `others` stand in them."""

    def is_speck(hole: shapely.Polygon) -> bool:
        is_free = hole.intersection(others).area < _OVERLAP**2
        return hole.area < _SPECK and hole.distance(near) <= _OVERLAP and is_free

    holes = [ring for ring in polygon.interiors if not is_speck(shapely.Polygon(ring))]
    return shapely.Polygon(polygon.exterior, holes)


def _whole(parts: Array | list[shapely.Polygon]) -> shapely.Geometry:
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))
