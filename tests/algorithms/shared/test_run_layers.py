"""How a run's results are shown in the project, and shown again later."""

import laspy
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
)

from lidarchange.scripts.headless import TEMPORARY, end_idle_threads
from lidarchange.tests.algorithms.shared.stamp import BLUE, RED, polygons, stamp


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
