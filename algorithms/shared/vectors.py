"""Vector layers to and from shapely geometries and plain values."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)

from ...core.progress import Progress
from .compat import crs_of, field, is_nested, mended, plain, wkt_of

#: The name and type (int, float, str or bool) of each field, in order.
Fields = Mapping[str, type]
#: One feature's values by field name. What is missing, None or NaN is written as NULL.
Values = Mapping[str, Any]
#: A shapefile cuts the names of fields to this many letters.
SHAPEFILE_LETTERS = 10


@dataclass(frozen=True)
class Table:
    """Features with their schema."""

    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: list[QgsFeature]
    declared: Fields | None = None  #: the fields that the tool fills, not those that it copies


@dataclass(frozen=True)
class VectorInput:
    """A layer's features, or its selected ones."""

    name: str
    crs_wkt: str  #: "" if the layer has none
    #: One flat shapely geometry per feature, in the layer's CRS, with curves made straight.
    #: It may be invalid, and is empty where the feature has none.
    geometries: list[Any]
    table: Table

    @property
    def field_names(self) -> list[str]:
        return self.table.fields.names()

    def has(self, name: str) -> bool:
        """With no features it lacks no field, like a `FeatureLayer`: GeoJSON then keeps none."""
        return not self.table.features or self.table.fields.lookupField(name) >= 0

    def column(self, name: str) -> list[Any]:
        """The values of a field, with None for NULL."""
        index = self.table.fields.lookupField(name)
        return [plain(feature[index]) for feature in self.table.features]


def read_vector(source: Any, progress: Progress) -> VectorInput:
    keep_invalid = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    features = []
    for feature in source.getFeatures(QgsFeatureRequest(), keep_invalid):
        progress.check()
        features.append(feature)
    geometries = read_geometries(features, progress)
    table = Table(source.fields(), source.wkbType(), mended(source.sourceCrs()), features)
    return VectorInput(source.sourceName(), wkt_of(table.crs), geometries, table)


def read_geometries(features: Iterable[QgsFeature], progress: Progress) -> list[Any]:
    geometries = []
    for feature in features:
        progress.check()
        geometries.append(_to_shapely(feature.geometry()))
    return geometries


def _to_shapely(geometry: QgsGeometry) -> Any:
    import shapely

    shape = None
    if not geometry.isEmpty():
        flat = geometry.constGet().segmentize()
        flat.dropZValue()
        flat.dropMValue()
        shape = shapely.from_wkb(bytes(flat.asWkb()), on_invalid="ignore")
    return shapely.GeometryCollection() if shape is None else shape


def new_table(
    geometry: str, fields: Fields, rows: Iterable[tuple[Any, Values]], crs_wkt: str
) -> Table:
    """A table of (shapely geometry, values) rows. `geometry` is a WKB type, such as "PointZ"."""
    wkb_type = QgsWkbTypes.parseType(geometry)
    schema = _schema([], fields)
    features = [
        feature_of(schema, drawn(shape, wkb_type), _attributes(fields, values))
        for shape, values in rows
    ]
    return Table(schema, wkb_type, crs_of(crs_wkt), features, fields)


def drawn(shape: Any, wkb_type: Any) -> QgsGeometry:
    """A shapely geometry for a layer of that type."""
    geometry = QgsGeometry()
    if not shape.is_empty:
        geometry.fromWkb(shape.wkb)
        if QgsWkbTypes.isMultiType(wkb_type):
            geometry.convertToMultiType()
    return geometry


def annotated_table(source: VectorInput, fields: Fields, rows: Sequence[Values]) -> Table:
    """`source` as it came, with one row of added values per feature."""
    old = source.table
    schema = _schema(list(old.fields), fields)
    features = [
        feature_of(schema, feature.geometry(), _flat(feature) + _attributes(fields, values))
        for feature, values in zip(old.features, rows)
    ]
    return Table(schema, old.wkb_type, old.crs, features, fields)


def portable(table: Table) -> Table:
    """`table` with fields that any format takes."""
    schema = _schema(list(table.fields), {})
    features = [feature_of(schema, each.geometry(), _flat(each)) for each in table.features]
    return replace(table, fields=schema, features=features)


def chosen_table(source: VectorInput, rows: Sequence[int], fields: Fields) -> Table:
    chosen = replace(source.table, features=[source.table.features[row] for row in rows])
    lacking = {name: kind for name, kind in fields.items() if chosen.fields.lookupField(name) < 0}
    return annotated_table(replace(source, table=chosen), lacking, [{}] * len(rows))


def edited_table(
    source: VectorInput, redrawn: Mapping[int, Any], added: Sequence[tuple[Any, int | None]]
) -> Table:
    """`source` with core's `Edits` made. What they do not name stays as it came."""
    from ...core.io.vector import draped

    old = portable(source.table)
    shapes = [*filter(None, redrawn.values()), *(shape for shape, _ in added)]
    is_multi = any(shape.geom_type == "MultiPolygon" for shape in shapes)
    wkb_type = QgsWkbTypes.multiType(old.wkb_type) if is_multi else old.wkb_type

    def typed(geometry: QgsGeometry) -> QgsGeometry:
        made = geometry.coerceToType(wkb_type)
        return made[0] if len(made) == 1 else geometry

    def like(shape: Any, row: int | None) -> QgsGeometry:
        model = () if row is None else old.features[row].geometry().vertices()
        return typed(drawn(draped(shape, [(v.x(), v.y(), v.z()) for v in model]), wkb_type))

    features = []
    for row, feature in enumerate(old.features):
        if redrawn.get(row) is not None:
            feature.setGeometry(like(redrawn[row], row))
        elif row in redrawn:
            continue
        elif wkb_type != old.wkb_type and feature.hasGeometry():
            feature.setGeometry(typed(feature.geometry()))
        features.append(feature)
    blank = [None] * len(old.fields)
    features += [feature_of(old.fields, like(*each), blank) for each in added]
    return replace(old, wkb_type=wkb_type, features=features)


def _schema(theirs: list[QgsField], ours: Fields) -> QgsFields:
    """Fields that any format takes. Ours keep their documented names.

    One of theirs gets a prefix if its name is ours, whole or as a shapefile cuts it, or differs
    from an earlier one only in case. Lists and nested values become text, as in `_flat`.
    """
    used = {*ours, *(name[:SHAPEFILE_LETTERS] for name in ours)}
    taken = {*used, *(each.name().lower() for each in theirs)}
    schema = QgsFields()
    for each in theirs:
        each = field(each.name(), str) if is_nested(each) else QgsField(each)
        if each.name().lower() in used:
            while each.name().lower() in taken:
                each.setName(f"map_{each.name()}")
        taken.add(each.name().lower())
        used.add(each.name().lower())
        schema.append(each)
    for name, kind in ours.items():
        schema.append(field(name, kind))
    return schema


def _flat(feature: QgsFeature) -> list[Any]:
    """The attributes, with lists and nested values as JSON."""
    return [
        json.dumps(value, ensure_ascii=False, default=_json_value)
        if isinstance(value, (dict, list))
        else value
        for value in feature.attributes()
    ]


def _json_value(value: Any) -> Any:
    return None if plain(value) is None else str(value)


def _attributes(fields: Fields, values: Values) -> list[Any]:
    found = ((kind, values.get(name)) for name, kind in fields.items())
    return [None if value is None or value != value else kind(value) for kind, value in found]


def feature_of(schema: QgsFields, geometry: QgsGeometry, attributes: list[Any]) -> QgsFeature:
    feature = QgsFeature(schema)
    feature.setGeometry(geometry)
    feature.setAttributes(attributes)
    return feature
