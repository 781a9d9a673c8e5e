"""What is read and written without GDAL, checked against GDAL."""

import json

import numpy as np
import pytest
import shapely
from pyproj import CRS, Transformer

from lidarchange.core.errors import InputError
from lidarchange.core.io.vector import Annotations, FeatureLayer, read_layer
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.io.writers.geotiff import Raster, write_geotiff

gdal = pytest.importorskip("osgeo.gdal")

ROWS = [(shapely.box(500_000, 10, 500_004, 15), {"Status": "é"}), (None, {"Status": None})]
CUSTOM = "+proj=tmerc +lon_0=7.25 +x_0=1000 +ellps=GRS80 +units=us-ft"


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:7415", "EPSG:2263", CUSTOM, ""])
@pytest.mark.parametrize("kind", [np.float32, np.int16])
def test_gdal_reads_the_geotiff(tmp_path, crs, kind):
    values, transform = np.arange(-7, 8, dtype=kind).reshape(5, 3), (1e5, 0.5, 0, 4e5, 0, -0.5)
    write_geotiff(tmp_path / "a.tif", Raster(values, transform, crs and CRS(crs).to_wkt(), -9999))
    file = gdal.Open(str(tmp_path / "a.tif"))
    assert np.array_equal(file.ReadAsArray(), values) and file.ReadAsArray().dtype == kind
    assert file.GetGeoTransform() == transform
    assert file.GetRasterBand(1).GetNoDataValue() == -9999
    assert bool(file.GetProjection()) == bool(crs)
    if crs:
        moved = Transformer.from_crs(crs, file.GetProjection(), always_xy=True).transform(1e5, 4e5)
        assert moved == pytest.approx((1e5, 4e5), abs=1e-3)


@pytest.mark.parametrize("nodata", [np.nan, -3.4e38])
def test_any_value_may_stand_for_no_data(tmp_path, nodata):
    values = np.full((3, 2100), nodata, np.float32)
    values[1, 2001] = 7
    write_geotiff(tmp_path / "a.tif", Raster(values, (0, 1, 0, 0, 0, -1), "", nodata))
    file = gdal.Open(str(tmp_path / "a.tif"))
    np.testing.assert_array_equal(file.ReadAsArray(), values)
    assert file.GetRasterBand(1).GetOverview(0).ReadAsArray()[0, 1000] == 7


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.gpkg|layername=a"])
def test_layers_come_back(tmp_path, name):
    write_geojson(tmp_path / "a.geojson", ROWS, CRS(32632).to_wkt())
    gdal.VectorTranslate(str(tmp_path / "a.gpkg"), str(tmp_path / "a.geojson"))
    layer = read_layer(tmp_path / name)
    assert layer == ROWS
    assert CRS(layer.crs_wkt).to_epsg() == 32632
    assert layer.geometries[1].is_empty


def test_no_crs_stays_none(tmp_path):
    write_geojson(tmp_path / "a.geojson", ROWS, "")
    assert read_layer(tmp_path / "a.geojson").crs_wkt == ""


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg"])
@pytest.mark.parametrize("content", ["", "[1]", '{"type": "FeatureCollection"'])
def test_a_damaged_layer_is_named(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=name):
        read_layer(tmp_path / name)


def test_added_fields_overwrite_none_of_the_maps():
    joined = Annotations(FeatureLayer(ROWS, ""), {"status": str}, [{"status": "new"}, {}]).joined()
    assert joined[0].properties == {"map_Status": "é", "status": "new"}


def test_a_maps_primary_key_is_read_as_a_field(tmp_path):
    feature = {"type": "Feature", "id": 71, "geometry": None, "properties": {"name": "a"}}
    source, copy = tmp_path / "map.geojson", tmp_path / "map.gpkg"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    gdal.VectorTranslate(str(copy), str(source), options="-preserve_fid -lco FID=building")
    assert read_layer(source)[0].properties == {"feature_id": 71, "name": "a"}
    assert read_layer(copy)[0].properties == {"building": 71, "name": "a"}
