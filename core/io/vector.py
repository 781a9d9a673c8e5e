"""Vector layers without QGIS. GeoJSON is read here, and other formats through GDAL."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Union

import numpy as np
import shapely
import shapely.geometry

from ..arrays import Array
from ..codes import RETIRED
from ..errors import InputError
from ..spatial.polygons import shape_tree
from .crs.georeference import parse_crs
from .outputs import PathLike
from .source import file_and_layer, opened

#: The row numbers that formats add by themselves. Any other primary key is the map's own.
FORMAT_KEYS = frozenset({"fid", "row_id", "ogc_fid", "gml_id"})
#: Endings of the files that are layers. A trajectory with any other is text or binary.
LAYER_ENDINGS = (".geojson", ".json", ".gpkg", ".shp", ".fgb", ".gml", ".sqlite", ".tab")


class Feature(NamedTuple):
    """A shapely geometry and its fields, which can also be read as attributes."""

    geometry: Any
    properties: Mapping[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in self.properties:
            raise AttributeError(f"No field {name!r}. There are: {', '.join(self.properties)}")
        return self.properties[name]

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        shape = None if self.geometry is None else shapely.geometry.mapping(self.geometry)
        return {"type": "Feature", "properties": dict(self.properties), "geometry": shape}


class FeatureLayer(list[Feature]):
    """Features in `crs_wkt`. A new layer states its `fields` and its WKB `geometry_type`.

    A stated field that a row lacks is None there. `columns` names the fields of a layer that was
    read, which may have no rows.
    """

    def __init__(
        self,
        rows: Iterable[tuple[Any, Mapping[str, Any]]],
        crs_wkt: str,
        fields: Mapping[str, type] | None = None,
        geometry_type: str = "MultiPolygon",
        name: str = "The layer",
        columns: Sequence[str] = (),
    ) -> None:
        self.crs_wkt, self.fields = crs_wkt, fields or {}
        self.geometry_type, self.name, self._columns = geometry_type, name, columns
        super().__init__(
            Feature(shape, {**values, **{k: None for k in self.fields if k not in values}})
            for shape, values in rows
        )

    @property
    def field_names(self) -> list[str]:
        found = (name for each in self for name in each.properties)
        return list(dict.fromkeys(chain(self._columns, found)))

    @property
    def geometries(self) -> list[Any]:
        """Flat, and empty where a feature has none."""
        return [shapely.force_2d(each.geometry or shapely.GeometryCollection()) for each in self]

    def has(self, field: str) -> bool:
        return not self or any(field in each.properties for each in self)

    def column(self, field: str) -> list[Any]:
        return [each.properties.get(field) for each in self]

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return {"type": "FeatureCollection", "features": [f.__geo_interface__ for f in self]}


class Annotations(NamedTuple):
    """Fields to add to an input layer, with one row of values for each of its features."""

    source: Any
    fields: Mapping[str, type]
    rows: Sequence[Mapping[str, Any]]

    def joined(self) -> FeatureLayer:
        """Our fields keep their documented names; one of the source's that clashes gets "map_"."""

        def row(old: Mapping[str, Any], added: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
            for name, value in old.items():
                renamed = name
                while renamed.lower() in self.fields or (renamed != name and renamed in old):
                    renamed = f"map_{renamed}"
                yield renamed, value
            yield from ((name, added.get(name)) for name in self.fields)

        rows = ((shape, dict(row(old, new))) for (shape, old), new in zip(self.source, self.rows))
        return FeatureLayer(rows, self.source.crs_wkt)


class Edits(NamedTuple):
    """Changes to the geometry of an input layer, as flat shapes in its CRS."""

    source: Any
    redrawn: Mapping[int, Any]  #: by row; None deletes the feature
    added: Sequence[tuple[Any, int | None]]  #: each with the row of its nearest feature, if any

    def applied(self) -> FeatureLayer:
        """Added features come last, with empty fields."""

        def like(shape: Any, row: int | None) -> Any:
            model = None if row is None else self.source[row].geometry
            if model is None:
                return shape
            if model.geom_type == "MultiPolygon":
                shape = shapely.multipolygons(shapely.get_parts(shape))
            return draped(shape, shapely.get_coordinates(model, include_z=True))

        rows = [
            (like(self.redrawn[row], row) if row in self.redrawn else shape, values)
            for row, (shape, values) in enumerate(self.source)
            if self.redrawn.get(row, True) is not None
        ]
        blank = dict.fromkeys(self.source.field_names)
        rows += [(like(shape, row), blank) for shape, row in self.added]
        return FeatureLayer(rows, self.source.crs_wkt)


def draped(shape: Any, vertices: Any) -> Any:
    """A flat `shape` with the heights of the nearest (n, 3) `vertices`, if they have any."""
    vertices = np.reshape(vertices, (-1, 3))
    if not len(vertices) or np.isnan(vertices[:, 2]).any():
        return shape
    tree = shape_tree(shapely.points(vertices[:, :2]))

    def lift(xyz: Array) -> Array:
        return np.column_stack([xyz[:, :2], vertices[tree.nearest(shapely.points(xyz[:, :2])), 2]])

    return shapely.transform(shapely.force_3d(shape), lift, include_z=True)


VectorSource = Union[FeatureLayer, PathLike]


def read_layer(source: VectorSource) -> FeatureLayer:
    """A file's only layer, or the one named as in QGIS: "map.gpkg|layername=buildings"."""
    if isinstance(source, FeatureLayer):
        return source
    if not isinstance(source, (str, os.PathLike)):
        raise InputError(
            f"A {type(source).__name__} is not a layer, and has no CRS. Give a path, or a whole "
            "layer of a result."
        )
    path, layer = file_and_layer(source)
    try:
        with opened(path) as file:
            is_json = path.suffix.lower() in (".geojson", ".json")
            features, crs_name = _geojson(file.read()) if is_json else _through_gdal(path, layer)
        rows = [(_shape(each["geometry"]), _values(each)) for each in features]
    except (ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        message = f"{path.name} cannot be read as a vector layer. Export it again, as GeoJSON."
        raise InputError(message) from error
    if crs_name is None:  # GeoJSON's default, unless the coordinates cannot be degrees
        is_degrees = (abs(shapely.get_coordinates([row[0] for row in rows])) <= 360).all()
        crs_name = "EPSG:4326" if is_degrees else ""
    crs = parse_crs(crs_name)
    wkt = crs.to_wkt() if crs and not crs.is_engineering else ""
    return FeatureLayer(rows, wkt, name=path.name)


def _values(feature: dict[str, Any]) -> dict[str, Any]:
    """Its fields, and GeoJSON's own id. Under the name "id" that could pass for a station's."""
    values = feature.get("properties") or {}
    is_known = feature.get("id") is None or "id" in values
    return values if is_known else {**values, "feature_id": feature["id"]}


def _shape(geometry: Any) -> Any:
    """None where it is missing, or has too few vertices to be a shape."""
    with suppress(ValueError, shapely.errors.ShapelyError):
        return shapely.geometry.shape(geometry) if geometry else None
    return None


def _geojson(content: bytes) -> tuple[list[Any], str | None]:
    found = json.loads(content)
    crs_name = found["crs"]["properties"]["name"] if found.get("crs") else None
    return [found] if found["type"] == "Feature" else found["features"], crs_name


def _through_gdal(path: Path, name: str) -> tuple[list[Any], str]:
    try:
        from osgeo import ogr
    except ImportError:
        raise InputError(
            f"{path.name} can be read only with GDAL, which is not installed. Save it as GeoJSON, "
            'or install the extra: pip install "lidarchange[gdal]".'
        ) from None
    file = ogr.Open(str(path))
    layers = {each.GetName(): each for each in file}
    if not name:  # a result also has its styles, and may have retired objects
        extras = {"layer_styles", *(each + RETIRED for each in layers)}
        layers = {key: each for key, each in layers.items() if key not in extras}
    if name not in layers and (name or len(layers) != 1):
        raise InputError(
            f"{path.name} holds the layers {', '.join(layers)}. "
            f'Name one of them, as in "{path.name}|layername=NAME".'
        )
    layer, features = layers[name or next(iter(layers))], []
    key = layer.GetFIDColumn()
    for each in layer:
        shape = each.GetGeometryRef()
        drawn = shape and json.loads(shape.GetLinearGeometry().ExportToJson() or "null")
        own = {} if key.lower() in ("", *FORMAT_KEYS) else {key: each.GetFID()}
        features.append({"geometry": drawn, "properties": {**own, **each.items()}})
    return features, crs.ExportToWkt() if (crs := layer.GetSpatialRef()) else ""
