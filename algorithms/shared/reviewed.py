"""Reviewed findings as QGIS reads them from a file, and as a new table inherits them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsField, QgsFields, QgsVectorLayer, QgsWkbTypes

from ...core.codes import are_findings
from ...core.progress import Progress
from .compat import mended, plain, wkt_of
from .vectors import Table, Values, drawn, feature_of, portable, read_geometries


class Inherited(NamedTuple):
    table: Table
    retired: Table | None = None  #: None if there neither are nor were retired features
    at_risk: Table | None = None  #: the retired ones, old and new, if there are new ones


def read_findings(path: Path, table: str = "") -> Table | None:
    """A file's table of that name, or its only one. None if that is not a layer of findings."""
    from ...core.jobs import reviews

    if not path.is_file():
        return None
    layer = _open(path, table)
    if not layer.isValid() and (table or reviews.mentions_verdicts(path)):
        raise reviews.unreadable(path)
    if not are_findings(layer.fields().names()):
        return None
    features = list(layer.getFeatures())
    if table and len(features) < layer.featureCount():  # other formats only estimate it
        raise reviews.unreadable(path)
    return portable(Table(layer.fields(), layer.wkbType(), mended(layer.crs()), features))


def count_layers(path: Path) -> int:
    """Through GDAL: PyQt can lose track of a layer's provider outside the main thread."""
    from osgeo import ogr

    try:
        file = ogr.Open(str(path))
    except RuntimeError:
        return 0
    return 0 if file is None else file.GetLayerCount()


def count_features(path: Path) -> int:
    layer = _open(path)
    return layer.featureCount() if layer.isValid() else 0


def _open(path: Path, table: str = "") -> QgsVectorLayer:
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return QgsVectorLayer(f"{path}|layername={table}" if table else str(path), "", "ogr", options)


def inherit(
    new: Table, old: Table | None, retired: Table | None, place: str, progress: Progress
) -> Inherited:
    """`new` with the verdicts, notes and own fields of the other two, which lie in `place`."""
    from ...core.jobs import reviews

    if old is None and retired is None:
        return Inherited(new)
    is_findings = are_findings(new.fields.names())
    ours, last, earlier = (_layer(each) for each in (new if is_findings else None, old, retired))
    carried = reviews.inherit(ours, last, earlier, place, progress)
    spare = reviews.spare_names(ours, last, earlier)
    columns = [QgsField(column) for column in (old.fields if old else ())]
    for column in columns:
        column.setName(spare.get(column.name(), column.name()))
    columns += retired.fields if retired else ()
    theirs = [column for column in columns if column.name() in carried.fields]
    table = new
    if is_findings:
        schema = _joined([*new.fields, *theirs])
        features = [
            feature_of(schema, feature.geometry(), _row(schema, values, given))
            for feature, (_, values), given in zip(new.features, ours, carried.values)
        ]
        table = replace(new, fields=schema, features=features)

    def aside(rows: Sequence[tuple[Any, Values]]) -> Table:
        added = reviews.format_columns(each.name() for each in columns)
        schema = _joined(each for each in columns if each.name().lower() not in added)
        kind = QgsWkbTypes.Type.MultiPolygon
        features = [feature_of(schema, drawn(s, kind), _row(schema, v)) for s, v in rows]
        return Table(schema, kind, new.crs, features)

    return Inherited(
        table,
        aside(carried.retired) if carried.retired or retired else None,
        aside(carried.at_risk) if carried.newly_retired else None,
    )


def _layer(table: Table | None) -> Any:
    """As core's `FeatureLayer`. It takes no `Progress`, as a stopped stream must get past it."""
    from ...core.io.vector import FeatureLayer

    if table is None:
        return FeatureLayer((), "")
    names = table.fields.names()
    values = (dict(zip(names, map(plain, each.attributes()))) for each in table.features)
    rows = zip(read_geometries(table.features, Progress()), values)
    return FeatureLayer(rows, wkt_of(table.crs), table.declared, columns=names)


def _joined(columns: Iterable[QgsField]) -> QgsFields:
    """The first column of each name, whatever its case."""
    schema, seen = QgsFields(), set()
    for column in columns:
        if column.name().lower() not in seen:
            seen.add(column.name().lower())
            schema.append(QgsField(column))
    return schema


def _row(schema: QgsFields, *sources: Values) -> list[Any]:
    """The attributes, from the last of `sources` that has each."""
    values = {name.lower(): value for source in sources for name, value in source.items()}
    return [values.get(name.lower()) for name in schema.names()]
