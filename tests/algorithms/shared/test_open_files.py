"""Outputs that QGIS has open are replaced also where, as on Windows, an open file cannot be."""

import shutil
import threading

import pytest
from qgis.core import (
    QgsApplication,
    QgsPointCloudLayer,
    QgsProviderRegistry,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import QEvent

from lidarchange.algorithms.shared.held_tiles import HeldTiles, renewed_filter
from lidarchange.algorithms.shared.inputs import cloud_input
from lidarchange.algorithms.shared.targets import Kind, Target
from lidarchange.algorithms.styles import build
from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.core.errors import OutputError
from lidarchange.core.io import outputs
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.ept import write_ept
from lidarchange.tests.platforms.open_files import as_on_windows, open_paths


@pytest.fixture(autouse=True)
def windows():
    with as_on_windows():
        yield


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "_CLOSING_SECONDS", 0.2)
    path = tmp_path / "objects.csv"
    path.write_text("old")

    refused = pytest.raises(OutputError, match=r"objects\.csv.*have the file open")
    with path.open(), refused, outputs.staged(path) as (new,):
        new.write_text("new")

    assert path.read_text() == "old"


@pytest.mark.parametrize("name", ["path.gpkg", "path.shp"])
def test_a_layer_whose_connection_closes_late_is_replaced(run, project, town, tmp_path, name):
    path = tmp_path / name
    layer = run("recovertrajectory", show=True, INPUT=town.before, OUTPUT=path).layers["OUTPUT"]
    source = QgsVectorLayerFeatureSource(layer)  # as a drawing that is under way has
    readers = [source, source.getFeatures()]
    old = next(readers[1]).geometry().asWkt()
    del source
    layer.willBeDeleted.connect(lambda: threading.Timer(1, readers.clear).start())

    again = run("recovertrajectory", show=True, INPUT=town.after, OUTPUT=path)

    assert next(again.layers["OUTPUT"].getFeatures()).geometry().asWkt() != old


def test_a_layer_lets_go_and_comes_back_also_in_a_project_saved_meanwhile(
    project, draw, town, tmp_path
):
    write_ept(read_cloud(town.before), tmp_path / "out" / "after")
    layer = QgsPointCloudLayer(str(tmp_path / "out" / "after" / "ept.json"), "mine", "ept")
    project.addMapLayer(layer)
    layer.renderer().setPointSize(2.5)
    drawn = draw([layer]).image
    held = HeldTiles([Target("OUTPUT", Kind.FOLDER, "", tmp_path / "out")], project)

    with pytest.raises(OutputError), held.released():
        assert not layer.isValid()
        project.write(str(tmp_path / "meanwhile.qgs"))
        raise OutputError

    assert draw([layer]).image == drawn
    project.read(str(tmp_path / "meanwhile.qgs"))
    (saved,) = project.mapLayersByName("mine")
    assert saved.isValid() and saved.renderer().pointSize() == 2.5


def test_an_input_in_the_output_folder_is_left_alone_and_loses_the_added_filter(
    project, town, tmp_path
):
    write_ept(read_cloud(town.before), tmp_path / "2020")
    layer = QgsPointCloudLayer(str(tmp_path / "2020" / "ept.json"), "mine", "ept")
    project.addMapLayer(layer)

    with HeldTiles([Target("OUTPUT", Kind.FOLDER, "", tmp_path)], project).released():
        assert layer.isValid()

    if hasattr(layer, "setSubsetString"):
        assert not layer.subsetString()
        for own in ("", "Z < 100"):
            layer.setSubsetString(own)
            source = cloud_input(layer, None)
            assert layer.setSubsetString(renewed_filter(own))
            assert cloud_input(layer, None) == source


def test_tiles_are_replaced_under_their_virtual_point_cloud(run, project, draw, town, tmp_path):
    if "vpc" not in QgsProviderRegistry.instance().providerList():
        pytest.skip("needs QGIS 3.32")
    before = cut_into_tiles(town.before, tmp_path / "before", 55)
    after = cut_into_tiles(town.after, tmp_path / "after", 55)
    for tile in [*before.iterdir(), *after.iterdir()]:  # the same names in both
        tile.rename(tile.with_name(tile.name.partition("_")[2]))
    out = tmp_path / "out"
    run("detecttiles", BEFORE_FOLDER=before, AFTER_FOLDER=after, OUTPUT_FOLDER=out)
    layer = project.addMapLayer(QgsPointCloudLayer(str(out / "after.vpc"), "mine", "vpc"))
    x, y = layer.extent().center()
    view = x - 5, y - 5, x + 5, y + 5  # from further out, QGIS draws the tiles' outlines alone
    build.shade_cloud(layer, -5, 20)
    layer.setSubsetString("Z < 100")
    draw([layer], view)
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # as QGIS's event loop does
    held = [path for path in open_paths() if path.startswith(str(out))]
    old = {tile: tile.stat().st_ino for tile in (out / "after").glob("*.laz")}

    run("detecttiles", BEFORE_FOLDER=after, AFTER_FOLDER=before, OUTPUT_FOLDER=out)

    assert held and all(tile.stat().st_ino != inode for tile, inode in old.items())
    assert layer.isValid() and layer.subsetString().startswith("(Z < 100) AND")
    copy = QgsPointCloudLayer(str(shutil.copytree(out, tmp_path / "copy") / "after.vpc"), "", "vpc")
    build.shade_cloud(copy, -5, 20)
    pictures = [draw([each], view) for each in (layer, copy)]
    assert pictures[0].image == pictures[1].image
    assert len(pictures[0].where("white")) < 600 * 600


@pytest.mark.parametrize("own", ["", "Classification = 2 OR Z > 5"])
def test_a_renewed_filter_passes_the_same_points_and_does_not_grow(town, own):
    renewed = renewed_filter(own)

    counts = {len(read_cloud(CloudSource(town.before, None, each))) for each in (own, renewed)}
    assert len(counts) == 1 and renewed != own
    assert len(renewed_filter(renewed)) == len(renewed)
