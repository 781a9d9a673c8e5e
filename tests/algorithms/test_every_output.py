"""Every tool and model that the provider lists, with all its layers given and all its outputs.

A new tool or output is run here without being named. A new kind of input needs a sample.
"""

import re
import shutil

import pytest
from qgis.core import (
    QgsApplication,
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsRenderContext,
    QgsVectorLayer,
)

from lidarchange.algorithms.shared.destinations import CloudDestination
from lidarchange.benchmarks.street_cases import write_street
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import SimulationSettings, TownPlan
from lidarchange.core.simulation.street import Scans, simulate_street
from lidarchange.core.simulation.street_scanners import Profiler
from lidarchange.scripts.headless import Job, start

#: The types of the parameters that are left at their defaults.
SETTINGS = {"number", "boolean", "enum", "string", "field", "extent"}
#: The endings of vector, raster and cloud files.
FORMATS = [(".gpkg", ".tif", ".laz"), (".shp", ".img", ".copc.laz")]


def algorithms():
    start()
    provider = QgsApplication.processingRegistry().providerById("lidarchange")
    return {each.name(): each for each in provider.algorithms()}


def files_for(algorithm, folder, endings=FORMATS[0]):
    """A path for each of its outputs."""
    vector, raster, cloud = endings
    by_type = {"sink": vector, "rasterDestination": raster, "folderDestination": ""}
    folder.mkdir()
    files = {}
    for number, output in enumerate(algorithm.destinationParameterDefinitions()):
        usual = by_type.get(output.type(), f".{output.defaultFileExtension()}")
        ending = cloud if isinstance(output, CloudDestination) else usual
        files[output.name()] = folder / f"output{number}{ending}"
    return files


@pytest.fixture(scope="module")
def inputs_of(tmp_path_factory):
    """`inputs_of(algorithm)`: a small sample for each of its layers and files."""
    folder = tmp_path_factory.mktemp("samples")

    def made(name, **inputs):
        files = files_for(algorithms()[name], folder / name)
        outcome = Job(name, {**inputs, **files}).wait()
        assert outcome.ok, outcome.error
        return {key.removeprefix("OUTPUT_"): path for key, path in files.items()}

    small = {"SIZE": 70, "CHANGED": 50, "DRIVING": 2, "CLASSIFIED": True}
    town = made("simulate", **small)
    before, after, houses = town["BEFORE"], town["AFTER"], town["FOOTPRINTS"]
    compared = made("detectchanges", BEFORE=before, AFTER=after)
    for epoch in ("BEFORE", "AFTER"):
        town[f"{epoch}_FOLDER"] = folder / epoch
        (folder / epoch).mkdir()
        shutil.copy(town[epoch], folder / epoch)
    samples = {
        **town,
        **dict.fromkeys(("INPUT", "SURVEY", "FLIGHT"), after),
        **dict.fromkeys(("TARGET", "TRAINING"), before),
        **dict.fromkeys(("STABLE_AREA", "MAPPED_AREA"), compared["COVERAGE"]),
        "TRAJECTORY": town["AFTER_TRAJECTORY"],
        "ZONES": houses,
        "TRUTH_POLYGONS": town["CHANGES"],
        "SECOND": compared["BEFORE"],
        "REFERENCE": made("buildreference", INPUT=before)["OUTPUT"],
        "CHANGES": made("comparefootprints", INPUT=after, FOOTPRINTS=houses)["CHANGES"],
        "WORK_FOLDER": None,
    }
    scans = Scans(Profiler(1.5, speed=20), Profiler(1.5, speed=-20, lane=1.3))
    street = simulate_street(SimulationSettings(2, TownPlan(size=(48, 48))), Progress(), scans)
    special = {
        "assess": {"INPUT": compared["AFTER"]},
        "detectchanges": {"REFERENCE": None},  # which would stand in for BEFORE
        "simulate": small,
        "streetchanges": {**write_street(street, folder), "STABLE_AREA": None},
        "worklist": {"INPUT": compared["OBJECTS"]},
    }

    def choose(algorithm):
        given = (each for each in algorithm.parameterDefinitions() if not each.isDestination())
        usual = {each.name(): samples[each.name()] for each in given if each.type() not in SETTINGS}
        return {**usual, **special.get(algorithm.name(), {})}

    return choose


def style_faults(layer):
    """The fields that a vector layer's style asks for in vain, and the features it leaves out."""
    renderer = layer.renderer().clone()
    texts = re.findall(r"\[%(.*?)%\]", layer.mapTipTemplate(), re.DOTALL)
    texts += [layer.labeling().settings().fieldName] if layer.labeling() else []
    texts += [renderer.classAttribute()] if renderer.type() == "categorizedSymbol" else []
    named = {name for text in texts for name in QgsExpression(text).referencedColumns()}
    faults = sorted(named - {*layer.fields().names(), "#!allattributes!#"})

    context = QgsRenderContext()
    scopes = QgsExpressionContextUtils.globalProjectLayerScopes(layer)
    context.setExpressionContext(QgsExpressionContext(scopes))
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        if not renderer.willRenderFeature(feature, context):
            faults.append(feature.id())
    renderer.stopRender(context)
    return faults


@pytest.mark.parametrize("endings", FORMATS, ids=lambda endings: endings[0])
def test_every_output_is_written_to_a_file_and_drawn(project, inputs_of, tmp_path, endings):
    for name, algorithm in algorithms().items():
        files = files_for(algorithm, tmp_path / name, endings)

        outcome = Job(name, {**inputs_of(algorithm), **files}, show=True).wait()

        assert outcome.ok and not outcome.error, f"{name}: {outcome.error}"
        assert not [key for key, path in files.items() if not path.exists()], name
        layers = [path for path in files.values() if path.name.endswith(endings)]
        shown = [each for each in project.mapLayers().values() if each.name() != "Background"]
        assert len(shown) >= len(layers), name
        for layer in shown:
            assert layer.isValid() and layer.crs().isValid(), (name, layer.name())
            if isinstance(layer, QgsVectorLayer):
                assert not style_faults(layer), (name, layer.name())
                assert not style_faults(QgsVectorLayer(layer.source())), (name, layer.name())
        project.clear()


@pytest.mark.parametrize(("surface", "unit"), [(0, "m³"), (2, "m")])
def test_a_shapefile_of_zones_may_be_measured_again(run, inputs_of, tmp_path, surface, unit):
    inputs = {**inputs_of(algorithms()["heightdifference"]), "SURFACE": surface}
    run("heightdifference", **inputs, OUTPUT_ZONES=tmp_path / "first.shp")
    inputs["ZONES"] = tmp_path / "first.shp"

    done = run("heightdifference", True, **inputs, OUTPUT_ZONES=tmp_path / "second.shp")

    zones = done.layers["OUTPUT_ZONES"]
    names, label = zones.fields().names(), zones.labeling().settings().fieldName
    assert not style_faults(zones) and label.endswith(f"' {unit}'")
    first = QgsVectorLayer(str(inputs["ZONES"]))
    assert QgsExpression(label).referencedColumns() <= set(names[first.fields().count() :])
    assert first.fields().field("net_error_").alias() == "Net error (± m³)"


def test_the_level_of_detection_does_not_hide_what_is_set_apart(run, project, inputs_of, tmp_path):
    algorithm = algorithms()["heightdifference"]
    files = files_for(algorithm, tmp_path / "results")

    layers = run("heightdifference", True, **inputs_of(algorithm), **files).layers

    depth = project.layerTreeRoot().layerOrder().index
    assert depth(layers["OUTPUT_SET_APART"]) < depth(layers["OUTPUT_UNCERTAINTY"])
