"""Write a table in any format that QGIS knows, whatever its fields and the file's name."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsVectorFileWriter,
)
from qgis.PyQt.QtCore import QByteArray

from ...core.errors import OutputError
from ...core.io.database import DRIVERS, table_name
from ...core.io.outputs import scratch_folder, write_failure
from .compat import field, plain, tr
from .vectors import Table, VectorInput, feature_of

#: Text that a spreadsheet program would run, by driver. A number with its sign is harmless.
#: GDAL itself marks every text of an XLSX file as text.
_FORMULAS = {
    "CSV": re.compile(r"(?![-+]?[\d.,]*(e[-+]?\d+)?\Z)(\s*[=+\-@]|[\t\r])", re.IGNORECASE),
    "ODS": re.compile(r"of:="),
}
#: The columns that each kind of database adds: its option, and the usual name.
_OWN_COLUMNS = {
    "GPKG": {"FID": "fid", "GEOMETRY_NAME": "geom"},
    "SQLite": {"FID": "ogc_fid", "GEOMETRY_NAME": "geometry"},
}
#: The formats that hold binary fields, and the type of those in Qt 5 and 6 (QByteArray).
_BINARY_DRIVERS, _BINARY_TYPE = ("GPKG", "SQLite", "FlatGeobuf"), 12
#: The id by which GDAL means that a feature has none.
_NO_ID = -1
_TRIALS = {
    "point": "Point (1 1)",
    "line": "LineString (1 1, 2 2)",
    "polygon": "MultiPolygon (((1 1, 2 1, 2 2, 1 1)))",
    "anyGeometry": "LineString (1 1, 2 2)",
}


def vector_driver(path: Path) -> str:
    driver = QgsVectorFileWriter.driverForExtension(path.suffix)
    if not driver:
        raise OutputError(tr("{} is not a vector format that QGIS writes. Use .gpkg.").format(path))
    return driver


def check_writable(path: Path, geometry: str) -> None:
    """Try the format and the name on one feature. `geometry` is one of `GEOMETRIES`."""
    vector_driver(path)
    if "|" in str(path):
        raise OutputError(tr('QGIS cannot open a file with "|" in its name: {}.').format(path))
    if error := _trial_error(path, geometry):
        advice = tr("Choose another name or format, such as .gpkg.")
        raise OutputError(f"{error} {advice}")


def check_holds(path: Path, geometry: str, source: VectorInput) -> None:
    """Refuse a format that would drop those of `source`'s features that have no geometry.

    FlatGeobuf does in GDAL 3.6, even without its spatial index.
    """
    if _lacks_geometries(source.table) and _trial_error(path, geometry, QgsGeometry()):
        text = tr(
            "{} has features without a geometry, which this QGIS cannot write to {}. "
            "Choose another format, such as .gpkg."
        )
        raise OutputError(text.format(source.name, path.name))


def _trial_error(path: Path, geometry: str, *others: QgsGeometry) -> str:
    """Why a sample of `geometry` and `others` cannot be written under this name, or ""."""
    schema, shape = QgsFields(), QgsGeometry.fromWkt(_TRIALS[geometry])
    schema.append(field("area_m2", float))
    features = [feature_of(schema, each, [1.0]) for each in (shape, *others)]
    table = Table(schema, shape.wkbType(), QgsCoordinateReferenceSystem("EPSG:4326"), features)
    with scratch_folder() as scratch:
        try:
            write_table(table, scratch / path.name, QgsCoordinateTransformContext())
        except OutputError as error:
            return str(error)
    return ""


def write_table(table: Table, path: Path, transform_context: Any) -> None:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = driver = vector_driver(path)
    options.fileEncoding = "UTF-8"
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    options.layerOptions = _layer_options(driver, table)
    if path.suffix.lower() in DRIVERS:
        options.layerName = table_name(path)
    if driver not in _BINARY_DRIVERS:
        table = _with_binary_as_text(table)
    if pattern := _FORMULAS.get(driver):
        table = _with_text(table, lambda text: f"'{text}" if pattern.match(text) else text)
    writer = QgsVectorFileWriter.create(
        str(path), table.fields, table.wkb_type, table.crs, transform_context, options
    )
    written = not writer.hasError() and writer.addFeatures(table.features) and writer.flushBuffer()
    cause = writer.errorMessage()
    del writer  # closes the file
    if not written or not _reads_back(path, driver, len(table.features)):
        raise write_failure(path, cause or _loss(table))


def fields_as_written(table: Table, path: Path) -> list[QgsField]:
    """`table`'s fields under their names in the file `path`. A shapefile cuts those short."""
    from osgeo import ogr

    columns = list(map(QgsField, table.fields))
    if path.suffix.lower() == ".shp" and (file := ogr.Open(str(path))) is not None:
        for column, stored in zip(columns, file.GetLayer(0).schema):
            column.setName(stored.GetName())
    return columns


def _loss(table: Table) -> str:
    """What to say where the writer says nothing."""
    if _lacks_geometries(table):
        return tr("This format may not hold features without a geometry. Use .gpkg.")
    return tr("Not all of its features could be read back.")


def _lacks_geometries(table: Table) -> bool:
    return any(feature.geometry().isEmpty() for feature in table.features)


def _layer_options(driver: str, table: Table) -> list[str]:
    """The defaults, changed where they would not hold every field and feature of `table`."""
    chosen = {}
    if driver == "SQLite":
        chosen["LAUNDER"] = "NO"  # which would make one name of a-b and a_b
    if driver == "FlatGeobuf" and _lacks_geometries(table):
        chosen["SPATIAL_INDEX"] = "NO"
    for option, usual in _OWN_COLUMNS.get(driver, {}).items():
        if option == "FID" and driver == "GPKG" and _has_usable_ids(table):
            continue
        spare = "row_id" if option == "FID" else "shape"
        chosen[option] = _unused((usual, spare), table.fields.names())
    defaults = QgsVectorFileWriter.defaultLayerOptions(driver)
    kept = [each for each in defaults if each.partition("=")[0] not in chosen]
    return [*kept, *(f"{option}={name}" for option, name in chosen.items())]


def _unused(choices: tuple[str, str], names: Iterable[str]) -> str:
    taken = {name.lower() for name in names}
    name = choices[0] if choices[0] not in taken else choices[1]
    while name in taken:
        name += "_"
    return name


def _has_usable_ids(table: Table) -> bool:
    """A GeoPackage takes a field "fid" for its key, and fails unless that holds unique integers.

    It numbers the features at the end that have none.
    """
    index = table.fields.lookupField("fid")
    ids = [plain(feature[index]) for feature in table.features] if index >= 0 else []
    while ids and ids[-1] is None:
        ids.pop()
    is_integer = index < 0 or field("fid", int).type() == table.fields[index].type() or bool(ids)
    are_ids = all(type(each) is int and each != _NO_ID for each in ids)
    return is_integer and are_ids and len(set(ids)) == len(ids)


def _with_binary_as_text(table: Table) -> Table:
    """`table` with its binary fields in hexadecimal."""

    def is_binary(column: QgsField) -> bool:
        return int(getattr(column.type(), "value", column.type())) == _BINARY_TYPE

    def as_text(value: Any) -> Any:
        return (bytes(value).hex() or None) if isinstance(value, (QByteArray, bytes)) else value

    if not any(map(is_binary, table.fields)):
        return table
    schema = QgsFields()
    for column in table.fields:
        schema.append(field(column.name(), str) if is_binary(column) else column)
    features = [
        feature_of(schema, each.geometry(), list(map(as_text, each.attributes())))
        for each in table.features
    ]
    return replace(table, fields=schema, features=features)


def _with_text(table: Table, change: Callable[[str], str]) -> Table:
    """`table` with every text changed, the names of its fields too."""
    schema = QgsFields()
    for column in map(QgsField, table.fields):
        column.setName(change(column.name()))
        schema.append(column)
    features = [
        feature_of(
            schema,
            each.geometry(),
            [change(value) if isinstance(value, str) else value for value in each.attributes()],
        )
        for each in table.features
    ]
    return replace(table, fields=schema, features=features)


def _reads_back(path: Path, driver: str, count: int) -> bool:
    """QGIS's writer reports nothing when the disk fills up under some formats, or on closing."""
    from osgeo import ogr

    if not count or not ogr.GetDriverByName(driver).GetMetadataItem("DCAP_OPEN"):
        return path.exists()
    try:
        file = ogr.Open(str(path))
        return file is not None and sum(1 for layer in file for _ in layer) >= count
    except RuntimeError:
        return False
