"""The operator's layers, whatever their CRS and however drawn, as valid shapes in the frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from ..spatial.polygons import polygons_of
from .crs.frame import Frame

#: Shapes converted between checks for Cancel.
BATCH = 5000


class Layer(Protocol):
    """A vector layer: one flat geometry for each feature, in its own CRS ("" if it has none)."""

    @property
    def name(self) -> str: ...
    @property
    def crs_wkt(self) -> str: ...
    @property
    def geometries(self) -> Sequence[shapely.Geometry]: ...


def local_shapes(layer: Layer, frame: Frame, progress: Progress) -> Array:
    """The layer's geometries in the frame. One that cannot be projected there is empty."""
    if frame.crs_wkt and not layer.crs_wkt:
        progress.warn(f"{layer.name} has no CRS. It is taken to be in the point cloud's.")
    shapes = np.array(layer.geometries, object)
    for start in range(0, len(shapes), BATCH):
        progress.check()
        batch = frame.geometry_to_local(shapes[start : start + BATCH], layer.crs_wkt or None)
        xy, row = shapely.get_coordinates(batch, return_index=True)
        batch[row[~np.isfinite(xy).all(axis=1)]] = shapely.Polygon()
        shapes[start : start + BATCH] = batch
    return shapes


def local_polygons(layer: Layer, frame: Frame, progress: Progress) -> Array:
    """One valid polygon or multipolygon for each feature; empty where it encloses nothing."""
    drawn = np.array(layer.geometries, object)
    if len(drawn) and shapely.get_dimensions(drawn[~shapely.is_empty(drawn)]).max(initial=0) < 2:
        raise InputError(f"{layer.name} has no polygons. Choose a polygon layer.")
    shapes = local_shapes(layer, frame, progress)
    mixed = shapely.get_type_id(shapes) == int(shapely.GeometryType.GEOMETRYCOLLECTION)
    for row in np.flatnonzero(~shapely.is_valid(shapes) | mixed):
        progress.check()
        # Part by part, or the overlap of two parts would become a hole.
        pieces = polygons_of(shapely.make_valid(polygons_of(shapes[row])))
        shapes[row] = shapely.union_all(pieces) if len(pieces) else shapely.Polygon()
    if invalid := int(np.sum(~shapely.is_valid(drawn))):
        progress.warn(
            f"Invalid polygons in {layer.name} were repaired for the comparison: {invalid:,}. "
            "The layer itself is not changed."
        )
    return shapes
