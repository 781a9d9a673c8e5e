"""Vector layers to and from shapely geometries and plain values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from ...core.errors import OutputError
from ...core.progress import Progress
from .compat import crs_of, field, mended, plain, tr, wkt_of, write_failure

#: The name and type (int, float, str or bool) of each field, in order.
Fields = Mapping[str, type]
#: One feature's values by field name. What is missing, None or NaN is written as NULL.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Table:
    """Features with their schema."""

    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: list[QgsFeature]


@dataclass(frozen=True)
class VectorInput:
    """A layer's features, or its selected ones."""

    name: str
    crs_wkt: str  #: "" if the layer has none
    #: One flat shapely geometry per feature, in the layer's CRS, with curves made straight.
    #: It may be invalid, and is empty where the feature has none.
    geometries: list[Any]
    table: Table

    def has(self, name: str) -> bool:
        return self.table.fields.lookupField(name) >= 0

    def column(self, name: str) -> list[Any]:
        """The values of a field, with None for NULL."""
        return [plain(feature[name]) for feature in self.table.features]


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
    features = []
    for shape, values in rows:
        drawn = QgsGeometry()
        drawn.fromWkb(shape.wkb)
        if QgsWkbTypes.isMultiType(wkb_type):
            drawn.convertToMultiType()
        features.append(_feature(schema, drawn, _attributes(fields, values)))
    return Table(schema, wkb_type, crs_of(crs_wkt), features)


def annotated_table(source: VectorInput, fields: Fields, rows: Sequence[Values]) -> Table:
    """`source` as it came, with one row of added values per feature."""
    old = source.table
    schema = _schema(list(old.fields), fields)
    features = [
        _feature(schema, feature.geometry(), feature.attributes() + _attributes(fields, values))
        for feature, values in zip(old.features, rows)
    ]
    return Table(schema, old.wkb_type, old.crs, features)


def chosen_table(source: VectorInput, rows: Sequence[int], fields: Fields) -> Table:
    chosen = replace(source.table, features=[source.table.features[row] for row in rows])
    lacking = {name: kind for name, kind in fields.items() if not source.has(name)}
    return annotated_table(replace(source, table=chosen), lacking, [{}] * len(rows))


def _schema(theirs: list[QgsField], ours: Fields) -> QgsFields:
    """Our fields keep their documented names; one of theirs that clashes gets a prefix."""
    taken = {*ours, *(each.name().lower() for each in theirs)}
    schema = QgsFields()
    for each in map(QgsField, theirs):
        if each.name().lower() in ours:
            while each.name().lower() in taken:
                each.setName(f"map_{each.name()}")
        schema.append(each)
    for name, kind in ours.items():
        schema.append(field(name, kind))
    return schema


def _attributes(fields: Fields, values: Values) -> list[Any]:
    found = ((kind, values.get(name)) for name, kind in fields.items())
    return [None if value is None or value != value else kind(value) for kind, value in found]


def _feature(schema: QgsFields, geometry: QgsGeometry, attributes: list[Any]) -> QgsFeature:
    feature = QgsFeature(schema)
    feature.setGeometry(geometry)
    feature.setAttributes(attributes)
    return feature


def vector_driver(path: Path) -> str:
    driver = QgsVectorFileWriter.driverForExtension(path.suffix)
    if not driver:
        raise OutputError(tr("{} is not a vector format that QGIS writes. Use .gpkg.").format(path))
    return driver


def _has_usable_ids(table: Table) -> bool:
    """A GeoPackage takes a field "fid" for its key, and fails unless that holds unique integers."""
    index = table.fields.lookupField("fid")
    ids = [feature[index] for feature in table.features] if index >= 0 else []
    return all(type(each) is int for each in ids) and len(set(ids)) == len(ids)


def write_table(table: Table, path: Path, transform_context: Any) -> None:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = vector_driver(path)
    options.fileEncoding = "UTF-8"
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(options.driverName)
    options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(options.driverName)
    if options.driverName == "GPKG" and not _has_usable_ids(table):
        others = [option for option in options.layerOptions if not option.startswith("FID=")]
        options.layerOptions = [*others, "FID=row_id"]
    writer = QgsVectorFileWriter.create(
        str(path), table.fields, table.wkb_type, table.crs, transform_context, options
    )
    written = not writer.hasError() and writer.addFeatures(table.features) and writer.flushBuffer()
    cause = writer.errorMessage()
    del writer  # closes the file
    if not written or not _reads_back(path, options.driverName, len(table.features)):
        raise write_failure(path.name, cause)


def _reads_back(path: Path, driver: str, count: int) -> bool:
    """QGIS's writer reports nothing when the disk fills up under some formats, or on closing."""
    from osgeo import ogr

    if not ogr.GetDriverByName(driver).GetMetadataItem("DCAP_OPEN"):
        return True
    try:
        file = ogr.Open(str(path))
        return file is not None and sum(1 for layer in file for _ in layer) >= count
    except RuntimeError:
        return False
