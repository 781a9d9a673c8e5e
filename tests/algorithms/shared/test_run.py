"""The shared parts, through a small algorithm that has one of each kind of input and output."""

import gc
import resource
import sqlite3
import sys
import threading
import time
import weakref
from functools import partial

import laspy
import numpy as np
import pytest
import shapely
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeatureSourceDefinition,
    QgsSettings,
    QgsVectorLayer,
)

from lidarchange.algorithms.shared import Algorithm, Group, destinations, parameters
from lidarchange.algorithms.styles import build
from lidarchange.core import parallel
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.parallel import thread_count, threads
from lidarchange.scripts.headless import TEMPORARY, Job, end_idle_threads

RED, BLUE = "#ff0000", "#0000ff"
LEGEND = {1: ("One", RED), 2: ("Two", BLUE)}


class Stamp(Algorithm):
    """Writes VALUE to every output, then calls `afterwards`."""

    ID, TITLE, GROUP, TAGS, HELP = "stamp", "Stamp", Group.TEST, "", "Stamps."

    def afterwards(self, run):
        return None

    def define(self):
        return [
            parameters.cloud("INPUT", "Survey", "."),
            parameters.vector("MAP", "Map", ".", "polygon", optional=True),
            parameters.trajectory("TRAJECTORY", "Trajectory"),
            parameters.number("VALUE", "Value", ".", default=1, minimum=1, maximum=2),
            destinations.cloud("CLOUD", "Cloud", "."),
            destinations.vector("VECTOR", "Vector", ".", "polygon"),
            destinations.vector("COPY", "Copy", ".", "polygon"),
            destinations.raster("RASTER", "Raster", "."),
            destinations.report("."),
        ]

    def work(self, run):
        value, cloud = run.integer("VALUE"), read_cloud(run.cloud("INPUT"), run.progress)
        (left, bottom, _), (right, top, _) = cloud.bounds
        wkt = cloud.georeference.wkt
        if path := run.path("CLOUD", lambda layer: build.classify_cloud(layer, "stamp", LEGEND)):
            write_cloud(cloud, path, {"stamp": np.full(len(cloud), value, np.uint16)})
        rows = [(shapely.box(left, bottom, right, top), {"stamp": value, "size": np.nan})]
        fields = {"stamp": int, "size": float}
        style = lambda layer: build.categorise(layer, "stamp", LEGEND)  # noqa: E731
        run.write_vector("VECTOR", "MultiPolygon", fields, rows, wkt, style)
        grid = (left, (right - left) / 2, 0, top, 0, (bottom - top) / 2)
        style = lambda layer: build.classify_raster(layer, LEGEND)  # noqa: E731
        run.write_raster("RASTER", np.full((2, 2), value, np.uint8), grid, wkt, 0, style)
        if run.given("MAP"):
            source = run.vector("MAP")
            areas = [{"area": shape.area} for shape in source.geometries]
            run.write_annotated("COPY", source, {"area": float}, areas)
        if path := run.path("OUTPUT_REPORT"):
            path.write_text(str(value))
        return self.afterwards(run)


def stamp(afterwards=Stamp.afterwards):
    return type("Stamp", (Stamp,), {"afterwards": afterwards})().create()


@pytest.fixture
def outputs(tmp_path):
    folder = tmp_path / "résultats d'été"
    names = {
        "CLOUD": "a.copc.laz",
        "VECTOR": "b.gpkg",
        "RASTER": "c.tif",
        "OUTPUT_REPORT": "d.html",
    }
    return {key: folder / name for key, name in names.items()}


def wait_for_cancel(run):
    for _ in range(3000):
        run.progress.check()
        time.sleep(0.01)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def polygons(*rows, fields="field=name:string&field=AREA:string"):
    layer = QgsVectorLayer(f"CurvePolygonZ?crs=EPSG:28992&{fields}", "map", "memory")
    for wkt, *values in rows:
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt(wkt))
        feature.setAttributes(values)
        layer.dataProvider().addFeature(feature)
    return layer


@pytest.mark.parametrize("temporary", [False, True])
def test_results_load_named_styled_and_stacked(run, draw, project, town, outputs, temporary):
    chosen = dict.fromkeys(outputs, TEMPORARY) if temporary else outputs

    layers = run(stamp(), show=True, INPUT=town.before, **chosen).layers

    names = (
        ["Vector", "Raster", "Cloud"] if temporary else ["Vector (b)", "Raster (c)", "Cloud (a)"]
    )
    assert [node.name() for node in project.layerTreeRoot().findLayers()] == names
    for layer in layers.values():
        assert layer.crs().authid() == "EPSG:32632"
        assert len(draw([layer]).where(RED)) > 500
    assert not next(layers["VECTOR"].getFeatures())["size"]


def test_results_go_on_top_of_what_is_there(run, project, town):
    project.addMapLayer(polygons())

    run(stamp(), show=True, INPUT=town.before, CLOUD=TEMPORARY, RASTER=TEMPORARY)

    assert [layer.name() for layer in project.layerTreeRoot().layerOrder()] == [
        "Raster",
        "Cloud",
        "map",
    ]


def test_running_onto_loaded_layers_shows_the_new_result(run, draw, project, town, outputs):
    for layer in run(stamp(), show=True, INPUT=town.before, **outputs).layers.values():
        assert len(draw([layer]).where(RED))

    for value, colour, other, show in [(2, BLUE, RED, True), (1, RED, BLUE, False)]:
        run(stamp(), show=show, INPUT=town.before, VALUE=value, **outputs)

        assert len(project.mapLayers()) == 3
        for layer in project.mapLayers().values():
            picture = draw([layer])
            assert len(picture.where(colour)) and not len(picture.where(other)), layer.name()


@pytest.mark.parametrize("name", ["a.copc.laz", "a.las"])
def test_a_saved_project_reopens_with_its_styles(run, draw, project, town, outputs, tmp_path, name):
    outputs["CLOUD"] = outputs["CLOUD"].with_name(name)
    run(stamp(), show=True, INPUT=town.before, **outputs)
    assert project.write(str(outputs["CLOUD"].with_name("project.qgz")))
    project.clear()
    moved = outputs["CLOUD"].parent.rename(tmp_path / "moved")

    assert project.read(str(moved / "project.qgz"))

    assert len(project.mapLayers()) == 3
    assert all(len(draw([layer]).where(RED)) > 500 for layer in project.mapLayers().values())
    seen = []
    cloud = project.mapLayersByName("Cloud (a)")[0]
    run(stamp(lambda _, run: seen.append(run.cloud("INPUT"))), INPUT=cloud.id())
    assert [(each.path, each.crs_wkt) for each in seen] == [(moved / name, None)]


def test_a_saved_project_shows_a_result_made_again_later(run, draw, project, town, tmp_path):
    run(stamp(), show=True, INPUT=town.before, CLOUD=tmp_path / "a.laz")
    project.write(str(tmp_path / "project.qgz"))
    project.clear()

    run(stamp(), INPUT=town.before, VALUE=2, CLOUD=tmp_path / "a.laz")

    project.read(str(tmp_path / "project.qgz"))
    assert len(draw(list(project.mapLayers().values())).where(BLUE)) > 500


def test_a_cloud_with_no_style_of_its_own_is_shaded_by_height(run, draw, town):
    def unstyle(_, run):
        run.path("CLOUD")

    layer = run(stamp(unstyle), show=True, INPUT=town.before, CLOUD=TEMPORARY).layers["CLOUD"]

    heights = laspy.read(town.before).z
    ends = layer.renderer().minimum(), layer.renderer().maximum()
    assert ends == pytest.approx((heights.min(), heights.max()), abs=0.01)
    assert len(draw([layer]).where("#440154", tolerance=30)) > 500


def test_a_crs_outlives_the_threads_of_qgis(run, town, outputs):
    QgsCoordinateReferenceSystem.invalidateCache()
    scratch = run(stamp(), show=True, INPUT=town.before, VECTOR=TEMPORARY).layers["VECTOR"]
    assert scratch.crs().toWkt()

    end_idle_threads()

    assert "32632" in scratch.crs().toWkt()
    for layer in run(stamp(), show=True, INPUT=town.before, **outputs).layers.values():
        assert "32632" in layer.crs().toWkt()


def test_the_crs_set_on_a_layer_wins(run, town):
    layer = run(stamp(), show=True, INPUT=town.before, CLOUD=TEMPORARY).layers["CLOUD"]
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:25833"))

    result = run(stamp(), show=True, INPUT=layer, VECTOR=TEMPORARY).layers["VECTOR"]

    assert result.crs().authid() == "EPSG:25833"


def test_a_failure_after_writing_leaves_the_earlier_results(run, refusal, project, town, outputs):
    def fail(_, run):
        raise InputError("No good.")

    run(stamp(), show=True, INPUT=town.before, **outputs)
    earlier = contents(outputs["CLOUD"].parent)

    assert refusal(stamp(fail), INPUT=town.before, VALUE=2, **outputs) == "No good."
    assert contents(outputs["CLOUD"].parent) == earlier
    assert len(project.mapLayers()) == 3


def test_cancel_stops_the_work_and_leaves_nothing(project, town, outputs, tmp_path):
    written = threading.Event()

    def linger(_, run):
        written.set()
        wait_for_cancel(run)

    job = Job(stamp(linger), {"INPUT": town.before, **outputs})
    job.wait(until=written.is_set)
    job.cancel()

    assert job.wait().error == "Cancelled."
    assert not contents(tmp_path)


def test_a_tool_that_keeps_its_work_when_stopped_shows_it(draw, project, town):
    written = threading.Event()

    def stop_gracefully(_, run):
        written.set()
        with pytest.raises(Cancelled):
            wait_for_cancel(run)

    values = {"INPUT": town.before, "CLOUD": TEMPORARY, "VECTOR": TEMPORARY}
    job = Job(stamp(stop_gracefully), values, show=True)
    job.wait(until=written.is_set)
    job.cancel()
    job.wait()
    gc.collect()

    layers = project.layerTreeRoot().layerOrder()
    assert sorted(layer.name() for layer in layers) == ["Cloud", "Vector"]
    assert all(len(draw([layer]).where(RED)) > 500 for layer in layers)


@pytest.fixture
def no_collection():
    gc.disable()
    yield
    gc.enable()


def test_a_run_is_not_left_to_the_garbage_collector(run, town, outputs, no_collection):
    """Which may start in any thread, and would delete QGIS's objects there."""
    runs = []

    run(stamp(lambda _, own: runs.append(weakref.ref(own))), INPUT=town.before, **outputs)

    assert [each() for each in runs] == [None]


@pytest.mark.parametrize("error", [Cancelled, InputError, MemoryError])
def test_a_run_that_is_stopped_gives_its_memory_back(project, town, error, no_collection):
    held = []

    def afterwards(_, run):
        points = np.zeros(1000)
        held.append(weakref.ref(points))

        def step(row):
            raise error(f"Stopped at {points[row]}.")

        with threads(4):
            side = partial(parallel.run, step, range(2), run.progress)
            parallel.both(side, side, run.progress)

    assert not Job(stamp(afterwards), {"INPUT": town.before}).wait().ok
    assert [each() is None for each in held] == [True]


def test_two_runs_share_a_folder_at_the_same_time(project, town, tmp_path):
    both = threading.Barrier(2, timeout=60)

    def meet(_, run):
        both.wait()

    jobs = [
        Job(stamp(meet), {"INPUT": town.before, "VALUE": n, "CLOUD": tmp_path / f"{n}.laz"})
        for n in (1, 2)
    ]

    assert all(job.wait().ok for job in jobs)
    assert [set(laspy.read(tmp_path / f"{n}.laz").stamp) for n in (1, 2)] == [{1}, {2}]


@pytest.mark.parametrize(
    ("output", "name", "cause"),
    [
        ("CLOUD", "in.laz", "also an input"),
        ("CLOUD", "a.xyz", ".laz"),
        ("VECTOR", "a.nonsense", "format"),
        ("RASTER", "a.nonsense", "format"),
        ("OUTPUT_REPORT", "in.laz/a.html", "cannot be written"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(refusal, tmp_path, output, name, cause):
    (tmp_path / "in.laz").write_text("reading this would be another error")

    message = refusal(stamp(), INPUT=tmp_path / "in.laz", **{output: tmp_path / name})

    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == ["in.laz"]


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
    ("values", "cause"),
    [
        ({"INPUT": "nowhere/a.laz"}, "a.laz"),
        ({"INPUT": "s3:///a.copc.laz"}, "Give its http or https address"),
        ({"VALUE": float("nan")}, "from 1 to 2"),
        ({"TRAJECTORY": "nowhere/a.gpkg"}, "a.gpkg cannot be opened"),
    ],
)
def test_a_bad_input_gets_one_message(refusal, town, values, cause):
    assert cause in refusal(stamp(), **{"INPUT": town.before, **values})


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


def test_any_polygon_is_read_and_comes_back_as_it_was(run, project, town):
    layer = polygons(
        ("CurvePolygon Z (CircularString Z (0 0 5, 2 0 5, 0 0 5))", "round", "theirs"),
        ("Polygon Z ((0 0 0, 2 2 0, 2 0 0, 0 2 0, 0 0 0))", "bow tie", None),
        ("", "nothing", None),
        ("Polygon Z ((0 0 0, 1 0 0, 1 1 0, 0 0 0))", "not selected", None),
    )
    project.addMapLayer(layer)
    layer.selectByIds([1, 2, 3])
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)

    tool = stamp(lambda _, run: {"others": [shape.area for shape in run.unselected("MAP")]})
    outcome = run(tool, show=True, INPUT=town.before, MAP=selected, COPY=TEMPORARY)

    copy = outcome.layers["COPY"]
    assert outcome.results["others"] == [0.5]
    found = {feature["name"]: feature for feature in copy.getFeatures()}
    assert copy.fields().names() == ["name", "map_AREA", "area"]
    assert sorted(found) == ["bow tie", "nothing", "round"]
    assert found["round"]["area"] == pytest.approx(np.pi, rel=1e-3)
    assert found["round"].geometry().asWkt() == layer.getFeature(1).geometry().asWkt()


def test_the_thread_option_is_honoured(run, town):
    QgsSettings().setValue("Processing/Configuration/MAX_THREADS", 1)
    try:
        outcome = run(stamp(lambda *_: {"threads": thread_count()}), INPUT=town.before)
    finally:
        QgsSettings().remove("Processing/Configuration/MAX_THREADS")

    assert outcome.results["threads"] == 1


def test_no_standard_streams_are_needed(run, town, outputs, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(sys, "stdout", None)

    assert set(run(stamp(), show=True, INPUT=town.before, **outputs).results) == set(outputs)
