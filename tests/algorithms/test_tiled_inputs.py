"""Every airborne tool takes a folder of tiles, and a VPC as a path or as a layer."""

import os

import pytest
import shapely
from qgis.core import (
    QgsApplication,
    QgsPointCloudLayer,
    QgsProcessingModelAlgorithm,
    QgsProviderRegistry,
)
from qgis.PyQt.QtWidgets import QFileDialog, QToolButton

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.core.cli import main
from lidarchange.core.io.cloud import describe_cloud
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.io.writers.vpc import write_vpc

#: Each tool's surveys, an output with its file, and a figure that it returns.
TOOLS = {
    "align": ("INPUT TARGET", "OUTPUT", "a.laz", "SHIFT_Z"),
    "buildreference": ("INPUT", "OUTPUT", "a.lcref", ""),
    "classify": ("INPUT", "OUTPUT", "a.laz", ""),
    "comparefootprints": ("INPUT", "OUTPUT_CHANGES", "a.gpkg", "CHANGE_COUNT"),
    "detectchanges": ("BEFORE AFTER", "OUTPUT_OBJECTS", "a.gpkg", "OBJECT_COUNT"),
    "detecttiles": ("BEFORE_FOLDER AFTER_FOLDER", "OUTPUT_OBJECTS", "a.gpkg", "OBJECT_COUNT"),
    "heightdifference": ("BEFORE AFTER", "OUTPUT_REGIONS", "a.gpkg", "VOLUME_GAINED"),
    "movingvehicles": ("INPUT", "OUTPUT", "a.gpkg", "PARKED"),
    "surfacedistance": ("BEFORE AFTER", "OUTPUT", "a.laz", "ANSWERED_SHARE"),
}


@pytest.fixture(scope="module")
def tiles(town, tmp_path_factory):
    """A folder with before/, after/, their VPCs and map.geojson."""
    folder = tmp_path_factory.mktemp("tiles")
    for name, side in (("before", 45), ("after", 55)):
        own = cut_into_tiles(getattr(town, name), folder / name, side)
        write_vpc(folder / f"{name}.vpc", sorted(own.iterdir()))
    house = town.frame.geometry_to_world(shapely.box(0, 0, 10, 8))
    write_geojson(folder / "map.geojson", [(house, {})], town.frame.crs_wkt)
    return folder


@pytest.fixture
def layer_of(project):
    def load(vpc):
        if "vpc" not in QgsProviderRegistry.instance().providerList():
            pytest.skip("QGIS opens a VPC as a layer from 3.32 on")
        layer = project.addMapLayer(QgsPointCloudLayer(str(vpc), f"{vpc.stem} layer", "vpc"))
        assert layer.isValid()
        return layer

    return load


@pytest.mark.parametrize("form", ["paths", "layers"])
@pytest.mark.parametrize("tool", TOOLS)
def test_tiles_give_the_result_of_one_file(run, layer_of, town, tiles, tmp_path, tool, form):
    names, output, file, figure = TOOLS[tool]
    if form == "layers":
        surveys = [layer_of(tiles / "before.vpc"), layer_of(tiles / "after.vpc").id()]
    else:
        surveys = [tiles / "before", tiles / "after.vpc"]

    def results(surveys, path):
        given = {"FOOTPRINTS": tiles / "map.geojson"} if tool == "comparefootprints" else {}
        return run(tool, **dict(zip(names.split(), surveys)), **given, **{output: path}).results

    found = results(surveys, tmp_path / file)
    assert (tmp_path / file).stat().st_size
    if file.endswith(".laz"):
        assert describe_cloud(tmp_path / file).count == describe_cloud(town.before).count
    if figure:
        whole = results([town.before, town.after], tmp_path / f"whole-{file}")
        assert found[figure] == pytest.approx(whole[figure], rel=0.02, abs=0.01)


@pytest.mark.parametrize("tool", ["comparefootprints", "heightdifference", "surfacedistance"])
def test_a_job_resumes_a_day_later_with_its_results_in_the_work_folder(run, tiles, tmp_path, tool):
    names, output, file, figure = TOOLS[tool]
    given = dict(zip(names.split(), [tiles / "before", tiles / "after"]), WORK_FOLDER=tmp_path)
    given.update({"FOOTPRINTS": tiles / "map.geojson"} if tool == "comparefootprints" else {})

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob(".*/blocks/*")}

    first, blocks = run(tool, **given, **{output: tmp_path / file}).results, finished()
    (lock,) = tmp_path.glob(".*/*lock")
    os.utime(lock, (0, 0))
    assert run(tool, **given, **{output: tmp_path / file}).results[figure] == first[figure]
    assert blocks and finished() == blocks


@pytest.mark.parametrize("tool", TOOLS)
def test_the_command_line_takes_them_too(tiles, tmp_path, tool):
    inputs = [tiles / "before.vpc", tiles / "after"][: len(TOOLS[tool][0].split())]
    inputs += [tiles / "map.geojson"] * (tool == "comparefootprints")
    assert main([tool, *map(str, inputs), str(tmp_path / "out")]) == 0
    assert any((tmp_path / "out").iterdir())


def test_the_dialogs_choose_folders_files_and_layers(project, tiles, monkeypatch):
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    def opened(tool, name):
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"lidarchange:{tool}")
        dialog = AlgorithmDialog(algorithm)
        return dialog, dialog.findChild(QToolButton, f"{name}_button")

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tiles / "before"))
    dialog, button = opened("classify", "INPUT")
    button.click()
    assert dialog.createProcessingParameters()["INPUT"] == str(tiles / "before")
    dialog.setParameters({"INPUT": str(tiles / "after.vpc")})
    assert dialog.createProcessingParameters()["INPUT"] == str(tiles / "after.vpc")

    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tiles / "after.vpc"), ""))
    layer = project.addMapLayer(QgsPointCloudLayer(str(tiles / "before.vpc"), "mine", "vpc"))
    dialog, button = opened("detecttiles", "BEFORE_FOLDER")
    dialog.setParameters({"AFTER_FOLDER": str(tiles / "after")})
    button.menu().aboutToShow.emit()
    for action, path in zip(button.menu().actions(), (tiles / "after.vpc", layer.source())):
        action.trigger()
        assert dialog.createProcessingParameters()["BEFORE_FOLDER"] == str(path)
    assert [action.text() for action in button.menu().actions()][1:] == ["mine"]


@pytest.mark.parametrize("tool", ["detectchanges", "detecttiles"])
def test_the_model_designer_has_its_own_fields(project, tool):
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
    from qgis.gui import QgsProcessingModelerParameterWidget

    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"lidarchange:{tool}")
    model = QgsProcessingModelAlgorithm()
    dialog = ModelerParametersDialog(algorithm, model)
    field = dialog.widget.widget.wrappers[TOOLS[tool][0].split()[0]]
    assert isinstance(field, QgsProcessingModelerParameterWidget)
