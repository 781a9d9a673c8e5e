"""Styles saved where QGIS looks for them: in a GeoPackage, or as a .qml beside any other file.

A style that the operator has saved there is never replaced.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.PyQt.QtXml import QDomDocument

from ...core.io.outputs import write_failure
from .compat import on_main_thread

#: Our row of a GeoPackage's `layer_styles`, and the last line of our .qml, which QGIS drops when
#: it saves the file again.
_STYLE_NAME = "Lidar Change"
_SIGNATURE = "<!-- Written by Lidar Change, and replaced by its next run. -->\n"
#: A main thread that is busy for longer than this is not handling events at all.
_CATCH_UP_SECONDS = 2
#: The table as QGIS makes it, with the OGR type of each column.
_COLUMNS = {
    **dict.fromkeys(("f_table_catalog", "f_table_schema", "f_table_name"), "String"),
    **dict.fromkeys(("f_geometry_column", "styleName", "styleQML", "styleSLD"), "String"),
    "useAsDefault": "Integer",
    **dict.fromkeys(("description", "owner", "ui"), "String"),
    "update_time": "DateTime",
}


def qml_of(make_layer: Callable[[], Any], style: Callable[[Any], None]) -> str:
    """`style` as QGIS saves it, from a layer made for the purpose, which is gone afterwards."""
    document, layer = QDomDocument(), make_layer()
    style(layer)
    layer.exportNamedStyle(document)
    del layer
    # PyQt hears in the main thread of what was deleted here. Were the next layer made before then,
    # at the same address, it would be taken for the deleted one.
    on_main_thread(lambda: None).wait(_CATCH_UP_SECONDS)
    return document.toString(2)


def write_beside(qml: str, written: Path, final: Path) -> None:
    """Write the .qml of the file `written`, which is about to become `final`."""
    path, old = written.with_suffix(".qml"), final.with_suffix(".qml")
    if path != old and path.exists():  # another output differs from this one only in its ending
        return
    if not old.exists() or (old.is_file() and old.read_bytes().endswith(_SIGNATURE.encode())):
        path.write_bytes((qml + _SIGNATURE).encode())


@contextmanager
def updating(geopackage: Path) -> Iterator[Any]:
    """The OGR dataset, whose failures become one message."""
    from osgeo import gdal, ogr

    gdal.ErrorReset()
    dataset = None
    try:  # GDAL raises or only records its errors, as whichever plugin asked last wanted
        dataset = ogr.Open(str(geopackage), 1)
        if dataset is not None:
            yield dataset
            dataset.FlushCache()
        if dataset is None or gdal.GetLastErrorType() >= gdal.CE_Failure:
            raise RuntimeError(gdal.GetLastErrorMsg())
    except RuntimeError as error:
        raise write_failure(geopackage, str(error)) from error
    finally:
        if dataset is not None:  # now, and not when the caller's name for it goes
            dataset.Close() if hasattr(dataset, "Close") else dataset.Destroy()


def write_inside(qml: str, dataset: Any, table: Any) -> None:
    """Make `qml` the default style of an OGR layer, `table`, of a GeoPackage."""
    from osgeo import ogr

    styles = next((each for each in dataset if each.GetName() == "layer_styles"), None)
    styles = _new_styles_table(dataset) if styles is None else styles
    rows = [row for row in styles if row["f_table_name"] == table.GetName()]
    for row in rows:
        if row["styleName"] == _STYLE_NAME:
            styles.DeleteFeature(row.GetFID())
    has_own = any(row["useAsDefault"] and row["styleName"] != _STYLE_NAME for row in rows)
    values = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": table.GetName(),
        "f_geometry_column": table.GetGeometryColumn(),
        "styleName": _STYLE_NAME,
        "styleQML": qml,
        "useAsDefault": int(not has_own),
    }
    row = ogr.Feature(styles.GetLayerDefn())
    for name, value in values.items():
        row.SetField(name, value)
    styles.CreateFeature(row)


def _new_styles_table(dataset: Any) -> Any:
    from osgeo import ogr

    styles = dataset.CreateLayer("layer_styles", geom_type=ogr.wkbNone, options=["FID=id"])
    if styles is None:
        raise RuntimeError("Its table of styles could not be made.")
    for name, kind in _COLUMNS.items():
        column = ogr.FieldDefn(name, getattr(ogr, f"OFT{kind}"))
        if name == "useAsDefault":
            column.SetSubType(ogr.OFSTBoolean)
        if name == "update_time":
            column.SetDefault("CURRENT_TIMESTAMP")
        styles.CreateField(column)
    return styles
