"""The bundled models, a model of the operator's own, and batch mode."""

import ast
import time

import laspy
import pytest
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProxyProgressTask,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent

from lidarchange.algorithms.shared.linking import links_of
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.scripts.headless import TEMPORARY, end_idle_threads

Source = QgsProcessingModelChildParameterSource


@pytest.fixture
def run_model(run, project):
    """Runs a model with every output temporary, and returns its layers by name."""

    def go(model, **inputs):
        if isinstance(model, str):
            model = QgsApplication.processingRegistry().algorithmById(f"lidarchange:{model}")
        outputs = {each.name(): TEMPORARY for each in model.destinationParameterDefinitions()}
        QgsCoordinateReferenceSystem.invalidateCache()
        run(model, show=True, **inputs, **outputs)
        end_idle_threads()
        layers = project.mapLayers().values()
        assert not [layer.source() for layer in layers if "32632" not in layer.crs().toWkt()]
        return {layer.name(): layer for layer in project.layerTreeRoot().layerOrder()}

    return go


def assert_lists_the_changed_houses(worklist, town):
    listed = [feature for feature in worklist.getFeatures() if feature["kind"] == "building"]
    houses = [each for each in town.simulation.changes if each.kind == "building"]
    assert len(listed) == len(houses) > 0
    assert "vehicle" not in {feature["kind"] for feature in worklist.getFeatures()}
    assert worklist.renderer().type() == "categorizedSymbol"


def test_survey_to_survey(run_model, town):
    layers = run_model("Survey to survey", BEFORE=town.before, AFTER=town.after)

    assert list(layers) == ["Worklist", "Earlier points", "Later points", "Background"]
    assert layers["Later points"].renderer().attribute() == "change"
    assert_lists_the_changed_houses(layers["Worklist"], town)


def test_a_model_takes_loaded_layers(run, run_model, town):
    QgsCoordinateReferenceSystem.invalidateCache()  # of those made in the threads that draw
    outputs = {"OUTPUT_BEFORE": TEMPORARY, "OUTPUT_AFTER": TEMPORARY}
    loaded = run("detectchanges", True, BEFORE=town.before, AFTER=town.after, **outputs).layers
    model = QgsApplication.processingRegistry().createAlgorithmById("lidarchange:Survey to survey")
    assert [model.parameterDefinition(n).type() for n in ("BEFORE", "AFTER")] == ["pointcloud"] * 2

    layers = run_model(model, BEFORE=loaded["OUTPUT_BEFORE"].id(), AFTER=loaded["OUTPUT_AFTER"])

    assert_lists_the_changed_houses(layers["Worklist"], town)
    assert links_of(layers["Worklist"]).later


def test_monitoring(run_model, town):
    layers = run_model("Monitoring against a reference", BEFORE=town.before, FLIGHT=town.after)

    assert list(layers) == ["Worklist", "Earlier points", "Later points", "Background"]
    assert_lists_the_changed_houses(layers["Worklist"], town)


def test_map_update(run_model, town, tmp_path):
    _, *mapped = (town.frame.geometry_to_world(each) for each in town.simulation.footprints)
    write_geojson(tmp_path / "map.geojson", [(each, {}) for each in mapped], town.frame.crs_wkt)
    forgotten = town.frame.geometry_to_world(town.simulation.footprints[0]).centroid

    layers = run_model("Map update", SURVEY=town.before, FOOTPRINTS=tmp_path / "map.geojson")

    assert layers["Checked footprints"].featureCount() == len(mapped)
    outlines = [feature.geometry() for feature in layers["Outlines to paste"].getFeatures()]
    assert sum(each.boundingBox().contains(forgotten.x, forgotten.y) for each in outlines) == 1
    assert not any(
        each.boundingBox().contains(house.centroid.x, house.centroid.y)
        for each in outlines
        for house in mapped
    )


def test_temporary_clouds_trajectories_and_references_feed_the_next_tool(run_model, town, tmp_path):
    steps = {
        "classify": {"INPUT": str(town.before)},
        "recovertrajectory": {"INPUT": ("classify", "OUTPUT")},
        "buildreference": {
            "INPUT": ("classify", "OUTPUT"),
            "TRAJECTORY": ("recovertrajectory", "OUTPUT"),
        },
        "detectchanges": {"REFERENCE": ("buildreference", "OUTPUT"), "AFTER": str(town.after)},
        "worklist": {"INPUT": ("detectchanges", "OUTPUT_OBJECTS")},
    }
    model = QgsProcessingModelAlgorithm("Chain")
    for name, inputs in steps.items():
        step = QgsProcessingModelChildAlgorithm(f"lidarchange:{name}")
        step.setChildId(name)
        for key, value in inputs.items():
            is_link = isinstance(value, tuple)
            source = Source.fromChildOutput(*value) if is_link else Source.fromStaticValue(value)
            step.addParameterSources(key, [source])
        if name == "worklist":
            output = QgsProcessingModelOutput("Worklist", "Worklist")
            output.setChildOutputName("OUTPUT")
            step.setModelOutputs({"Worklist": output})
        model.addChildAlgorithm(step)
    assert model.toFile(str(tmp_path / "chain.model3"))
    saved = QgsProcessingModelAlgorithm()
    assert saved.fromFile(str(tmp_path / "chain.model3"))

    layers = run_model(saved)

    assert list(layers) == ["Worklist"]
    assert_lists_the_changed_houses(layers["Worklist"], town)


@pytest.mark.parametrize("tool", ["classify", "detectchanges", "Survey to survey"])
def test_a_cloud_is_not_opened_for_the_log_or_the_history(project, town, tmp_path, tool):
    """QGIS would start a task on it, in a model's thread, and write statistics into the file."""
    cloud = tmp_path / "it's.copc.laz"
    write_cloud(read_cloud(town.before), cloud)
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"lidarchange:{tool}")
    name, context = "INPUT" if tool == "classify" else "BEFORE", QgsProcessingContext()
    values = {name: str(cloud)}

    spelt = algorithm.parameterDefinition(name).valueAsPythonString(str(cloud), context)

    assert ast.literal_eval(spelt) == str(cloud)
    if hasattr(algorithm, "asMap"):  # not in QGIS 3.22
        assert algorithm.asMap(values, context)["inputs"][name] == str(cloud)
        assert "copc.laz" in algorithm.asQgisProcessCommand(values, context)[0]
    assert not context.temporaryLayerStore().count()


def end_progress_tasks():
    """QGIS 3.22 may leave a batch's progress task running, and then waits for it on exit."""
    manager = QgsApplication.taskManager()
    for _ in range(500):
        tasks = [task for task in manager.tasks() if task.inherits("QgsProxyProgressTask")]
        if not tasks:
            return
        for task in tasks:
            sip.cast(task, QgsProxyProgressTask).finalize(True)
        QgsApplication.processEvents()
        QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)
    pytest.fail("a progress task did not end")


def test_a_batch_goes_on_past_a_bad_tile(project, town, tmp_path):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
    from qgis.PyQt.QtWidgets import QTextEdit

    (tmp_path / "cut.laz").write_bytes(town.after.read_bytes()[:5000])
    pairs = [
        (town.before, town.after),
        (town.before, tmp_path / "cut.laz"),
        (town.after, town.before),
    ]
    registry = QgsApplication.processingRegistry()
    dialog = BatchAlgorithmDialog(registry.createAlgorithmById("lidarchange:detectchanges"))
    table, results = dialog.mainWidget(), tmp_path / "results"
    table.addRow(len(pairs) - table.batchRowCount())
    table.checkLoadLayersOnCompletion.setChecked(False)
    for row, (before, after) in enumerate(pairs):
        values = {"BEFORE": before, "AFTER": after}
        # The names that "Fill with numbers" makes.
        values["OUTPUT_AFTER"] = results / f"tile.copc{row + 1}.laz"
        values["OUTPUT_OBJECTS"] = results / f"tile{row + 1}.gpkg"
        for name, value in values.items():
            column = table.parameter_to_column[name]
            if name.startswith("OUTPUT"):
                table.tblParameters.cellWidget(row + 1, column).setValue(str(value))
            else:
                table.wrappers[row][column].setParameterValue(str(value), QgsProcessingContext())

    dialog.runButton().click()
    assert [item.text() for item in dialog.messageBar().items()] == []
    log = dialog.findChild(QTextEdit, "txtLog")
    deadline = time.monotonic() + 200
    while "Batch execution completed" not in log.toPlainText() and time.monotonic() < deadline:
        QgsApplication.processEvents()
        time.sleep(0.01)
    end_progress_tasks()

    made = ["tile1.copc.laz", "tile1.gpkg", "tile3.copc.laz", "tile3.gpkg"]
    styles = ["tile1.copc.qml", "tile3.copc.qml"]
    assert sorted(path.name for path in results.iterdir()) == sorted(made + styles)
    assert "cut.laz" in log.toPlainText() and "Traceback" not in log.toPlainText()
    assert "1 executions failed" in log.toPlainText()
    assert len(laspy.read(results / made[0])) == len(town.simulation.after.points)
    assert QgsVectorLayer(str(results / made[3])).featureCount() > 3
