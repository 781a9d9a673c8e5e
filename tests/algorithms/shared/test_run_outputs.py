"""How a run names and writes its files, and refuses those that it cannot write."""

import resource
import sqlite3

import numpy as np
import pytest
import shapely
from osgeo import ogr
from qgis.core import (
    QgsVectorLayer,
)

from lidarchange.tests.algorithms.shared.stamp import Stamp, polygons, stamp

TRIANGLE = "CurvePolygon Z ((0 0 0, 1 0 0, 1 1 0, 0 0 0))"


def keeps_null_geometries(folder):
    """Whether GDAL's own FlatGeobuf driver does."""
    file = ogr.GetDriverByName("FlatGeobuf").CreateDataSource(str(folder / "probe.fgb"))
    layer = file.CreateLayer("probe", options=["SPATIAL_INDEX=NO"])
    layer.CreateFeature(ogr.Feature(layer.GetLayerDefn()))
    del layer, file
    file = ogr.Open(str(folder / "probe.fgb"))
    return file is not None and file[0].GetNextFeature() is not None


@pytest.mark.parametrize(
    ("output", "name", "cause"),
    [
        ("CLOUD", "in.laz", "also an input"),
        ("CLOUD", "a.xyz", ".laz"),
        ("VECTOR", "a.nonsense", "format"),
        ("RASTER", "a.nonsense", "format"),
        ("RASTER", "a.vrt", "cannot hold this raster"),
        ("OUTPUT_REPORT", "in.laz/a.html", "cannot be written"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(refusal, tmp_path, output, name, cause):
    (tmp_path / "in.laz").write_text("reading this would be another error")

    message = refusal(stamp(), INPUT=tmp_path / "in.laz", **{output: tmp_path / name})

    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == ["in.laz"]


@pytest.mark.parametrize("nothing", ["", "CurvePolygon Z EMPTY"])
@pytest.mark.parametrize(
    ("tool", "others", "source", "copy"),
    [
        ("comparefootprints", ["INPUT"], "FOOTPRINTS", "OUTPUT_FOOTPRINTS"),
        ("heightdifference", ["BEFORE", "AFTER"], "ZONES", "OUTPUT_ZONES"),
        ("movingvehicles", ["INPUT"], "ROADS", "OUTPUT_ROADS"),
        ("updatemap", [], "FOOTPRINTS", "OUTPUT"),
    ],
)
def test_a_copy_that_would_lose_a_feature_is_refused_before_the_work(
    refusal, project, tmp_path, tool, others, source, copy, nothing
):
    (tmp_path / "in.laz").write_text("reading this is another error")
    layer = project.addMapLayer(polygons((TRIANGLE, "a", None), (nothing, "b", None)))
    values = {"CHANGES": layer, **dict.fromkeys(others, tmp_path / "in.laz"), source: layer}

    message = refusal(tool, **values, **{copy: tmp_path / "a.fgb"})

    assert ("map has features without a geometry" in message) != keeps_null_geometries(tmp_path)
    assert "without a geometry" not in refusal(tool, **values, **{copy: tmp_path / "a.gpkg"})


@pytest.mark.parametrize("nothing", ["", "CurvePolygon Z EMPTY"])
def test_a_copy_that_is_not_refused_is_whole(run, project, town, tmp_path, nothing):
    if not keeps_null_geometries(tmp_path):
        pytest.skip("this GDAL drops features without a geometry from FlatGeobuf")
    layer = project.addMapLayer(polygons((TRIANGLE, "a", None), (nothing, "b", None)))

    run(stamp(), INPUT=town.before, MAP=layer, COPY=tmp_path / "a.fgb")

    copy = QgsVectorLayer(str(tmp_path / "a.fgb"))
    assert [feature["name"] for feature in copy.getFeatures()] == ["a", "b"]


def test_a_map_layer_is_never_overwritten(run, refusal, town, tmp_path):
    path = run(stamp(), INPUT=town.before, VECTOR=tmp_path / "map.gpkg").results["VECTOR"]

    assert "also an input" in refusal(stamp(), INPUT=town.before, MAP=path, COPY=path)
    table = f"ogr:dbname='{path}' table=\"copy\" (geom)"
    assert "also an input" in refusal(stamp(), INPUT=town.before, MAP=path, COPY=table)


@pytest.mark.parametrize(("kind", "ids"), [("string", ["a", "b"]), ("integer", [7, 7])])
def test_a_field_named_fid_may_hold_anything(run, project, town, tmp_path, kind, ids):
    shape = "Polygon Z ((0 0 0, 1 0 0, 1 1 0, 0 0 0))"
    layer = project.addMapLayer(polygons(*((shape, n) for n in ids), fields=f"field=fid:{kind}"))

    outcome = run(stamp(), show=True, INPUT=town.before, MAP=layer, COPY=tmp_path / "a.gpkg")

    assert [feature["fid"] for feature in outcome.layers["COPY"].getFeatures()] == ids


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.shp", "a.tif"])
@pytest.mark.parametrize("room", [300, 99_000])
def test_a_full_disk_is_reported_and_leaves_nothing(refusal, town, tmp_path, name, room):
    def write_more_than_fits(_, run):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        noise = np.random.default_rng(1).random((1000, 50))
        rows = [(shapely.box(*row[:4]), {}) for row in noise]
        try:
            run.write_vector("VECTOR", "Polygon", {}, rows, "")
            run.write_raster("RASTER", noise, (0, 1, 0, 0, 0, -1), "", -1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    output = {"RASTER" if name == "a.tif" else "VECTOR": tmp_path / name}
    tool = type("Filler", (Stamp,), {"work": write_more_than_fits})().create()

    assert f"{name} could not be written" in refusal(tool, INPUT=town.before, **output)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("typed", "made"),
    [("a.copc2.laz", "a2.copc.laz"), ("a2.copc", "a2.copc.laz"), ("a", "a.copc.laz")],
)
def test_names_from_batch_mode_stay_copc(run, town, tmp_path, typed, made):
    outcome = run(stamp(), INPUT=town.before, CLOUD=tmp_path / typed)

    assert outcome.results == {"CLOUD": str(tmp_path / made)}
    assert sorted(path.name for path in tmp_path.iterdir()) == [made, made.replace(".laz", ".qml")]


@pytest.mark.parametrize("suffix", [".shp", ".geojson", ".gpkg"])
def test_vector_formats_keep_values_and_crs(run, town, tmp_path, suffix):
    run(stamp(), INPUT=town.before, VALUE=2, VECTOR=tmp_path / f"a{suffix}")

    layer = QgsVectorLayer(str(tmp_path / f"a{suffix}"))
    assert [feature["stamp"] for feature in layer.getFeatures()] == [2]
    assert layer.crs().authid() == "EPSG:32632"


def test_a_table_is_added_to_a_geopackage(run, town, tmp_path):
    path = run(stamp(), INPUT=town.before, VECTOR=tmp_path / "a.gpkg").results["VECTOR"]

    outcome = run(
        stamp(), True, INPUT=town.before, VECTOR=f"ogr:dbname='{path}' table=\"b\" (geom)"
    )

    assert outcome.layers["VECTOR"].renderer().type() == "categorizedSymbol"
    tables = sqlite3.connect(path).execute("select table_name from gpkg_contents").fetchall()
    assert sorted(tables) == [("a",), ("b",), ("layer_styles",)]
