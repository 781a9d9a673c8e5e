"""A map's awkward fields and features are written in every format."""

import pytest
from osgeo import ogr
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsGeometry,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QByteArray

from lidarchange.algorithms.shared.parameters import GEOMETRIES
from lidarchange.algorithms.shared.vector_files import check_writable, write_table
from lidarchange.algorithms.shared.vectors import Table, feature_of
from lidarchange.core.errors import OutputError

SHAPE = "MultiPolygon (((1 1, 2 1, 2 2, 1 1)))"


def written(path, fields, rows, shapes=(SHAPE, SHAPE)):
    """The values of each feature, as GDAL reads them back."""
    layer = QgsVectorLayer(f"MultiPolygon?crs=EPSG:32632&{fields}", "", "memory")
    features = [
        feature_of(layer.fields(), QgsGeometry.fromWkt(shape), row)
        for shape, row in zip(shapes, rows)
    ]
    table = Table(layer.fields(), layer.wkbType(), layer.crs(), features)
    write_table(table, path, QgsCoordinateTransformContext())
    file = ogr.Open(str(path))
    return [feature.items() for feature in file[0]]


@pytest.mark.parametrize("suffix", [".shp", ".csv", ".geojson", ".gpkg"])
def test_binary_values_are_kept(project, tmp_path, suffix):
    rows = [[1, QByteArray(b"\xffa")], [2, None]]
    found = written(tmp_path / f"a{suffix}", "field=n:integer&field=b:binary", rows)
    assert [(each["b"] or "").lower() for each in found] == ["ff61", ""]


def test_a_feature_without_geometry_is_kept_in_flatgeobuf(project, tmp_path):
    try:
        found = written(tmp_path / "a.fgb", "field=n:integer", [[1], [2]], (SHAPE, ""))
    except OutputError as error:  # an older GDAL drops it
        assert "without a geometry" in str(error)
    else:
        assert found == [{"n": 1}, {"n": 2}]


def test_names_that_differ_in_punctuation_stay_apart(project, tmp_path):
    found = written(tmp_path / "a.sqlite", "field=a-b:integer&field=a_b:integer", [[1, 2]])
    assert found == [{"a-b": 1, "a_b": 2}]


def test_an_id_of_minus_one_is_kept(project, tmp_path):
    found = written(tmp_path / "a.gpkg", "field=fid:long", [[-1], [1]])
    assert found == [{"fid": -1}, {"fid": 1}]


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_every_kind_of_output_may_be_a_file(project, tmp_path, geometry):
    check_writable(tmp_path / "a.gpkg", geometry)
