import json
import re
import subprocess

import laspy
import numpy as np
import pytest
import shapely
from qgis.core import QgsApplication, QgsExpression, edit

from lidarchange.benchmarks.data import CHECKOUT
from lidarchange.core.codes import CHANGE_LEGEND, FIRST_FLAGGED, Change
from lidarchange.scripts.headless import TEMPORARY, Job

OUTPUTS = ("OUTPUT_BEFORE", "OUTPUT_AFTER", "OUTPUT_OBJECTS", "OUTPUT_REPORT")


@pytest.fixture
def detect(run, town):
    def with_outputs(*names, **more):
        values = {**dict.fromkeys(names, TEMPORARY), **more}
        return run("detectchanges", show=True, BEFORE=town.before, AFTER=town.after, **values)

    return with_outputs


def colour(code):
    return CHANGE_LEGEND[code][1]


def true_outlines(town, change):
    changes = [each for each in town.simulation.changes if each.change == change]
    return [(each.kind, town.frame.geometry_to_world(each.outline)) for each in changes]


def test_the_map_shows_each_change_in_its_colour_and_place(detect, draw, project, town):
    outcome = detect(*OUTPUTS)

    layers = project.layerTreeRoot().layerOrder()
    assert [each.name() for each in layers] == [
        "Changed objects",
        "Earlier points",
        "Later points",
        "Background",
    ]
    assert (
        outcome.log.percents == sorted(outcome.log.percents) and len(set(outcome.log.percents)) > 10
    )
    for shown in (layers[1:], layers[:1]):
        picture = draw(shown, layers[2].extent().toRectF().getCoords())
        for change, code in (("appeared", Change.APPEARED), ("disappeared", Change.DISAPPEARED)):
            pixels, outlines = (
                shapely.points(picture.where(colour(code))),
                true_outlines(town, change),
            )
            near = np.array([shapely.dwithin(shape, pixels, 1.5) for _, shape in outlines])
            assert near.any(axis=0).mean() > 0.97
            counts = [row.sum() for row, (kind, _) in zip(near, outlines) if kind == "building"]
            assert counts and min(counts) > 50
    assert len(draw(layers).where(layers[3].renderer().categories()[0].color().name())) > 100_000


def test_the_clouds_have_a_legend_and_a_3d_style(detect):
    layers = detect("OUTPUT_BEFORE", "OUTPUT_AFTER").layers

    legends = {
        name: [each.label() for each in layer.renderer().categories() if each.renderState()]
        for name, layer in layers.items()
    }
    assert legends == {
        "OUTPUT_BEFORE": ["Disappeared", "Vegetation lost"],
        "OUTPUT_AFTER": ["Appeared", "Vegetation gained", "Unobserved"],
        "OUTPUT_AFTER_BENEATH": ["Ground", "Roofs and walls", "Vegetation", "Other"],
    }
    assert all(layer.renderer3D().type() == "pointcloud" for layer in layers.values())


def test_objects_are_a_worklist(detect, draw, tmp_path):
    outcome = detect(OUTPUT_OBJECTS=tmp_path / "objects.gpkg")

    layer = outcome.layers["OUTPUT_OBJECTS"]
    first, verdict = next(layer.getFeatures()), layer.fields().indexOf("review")
    assert (first["id"], first["kind"]) == (1, "building")
    assert layer.featureCount() == outcome.results["OBJECT_COUNT"]
    context = layer.createExpressionContext()
    context.setFeature(first)
    tip = QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)
    assert tip.startswith(f"<b>1: building {first['change']}</b>") and "[%" not in tip
    first["kind"] = "<shed> & yard"
    context.setFeature(first)
    tip = QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)
    assert "&lt;shed> &amp; yard" in tip and "NULL" not in tip
    choices = layer.editorWidgetSetup(verdict).config()["map"]
    verdicts = [value for each in choices[1:] for value in each.values()]
    assert verdicts == ["confirmed", "rejected", "unsure"]
    form = layer.editFormConfig()
    assert form.tabs()[0].name() == "review" and not form.readOnly(verdict)

    assert len(draw([layer]).where(colour(Change.APPEARED)))
    with edit(layer):
        for feature in layer.getFeatures():
            layer.changeAttributeValue(feature.id(), verdict, "rejected")
    assert not len(draw([layer]).where(colour(Change.APPEARED)))


def test_recovered_flight_lines_are_accepted_as_a_layer_or_a_file(run, detect, town, tmp_path):
    layer = run("recovertrajectory", show=True, INPUT=town.before, OUTPUT=TEMPORARY).layers[
        "OUTPUT"
    ]
    path = run("recovertrajectory", INPUT=town.after, OUTPUT=tmp_path / "a.gpkg").results["OUTPUT"]

    given = detect("OUTPUT_REPORT", BEFORE_TRAJECTORY=[layer.id()], AFTER_TRAJECTORY=path)

    assert "multi-return" not in given.log.textLog() and "trajectory" in given.log.textLog()
    assert abs(given.results["OBJECT_COUNT"] - detect().results["OBJECT_COUNT"]) <= 1


def test_a_reference_stands_in_for_the_earlier_survey(run, refusal, detect, town):
    reference = run("buildreference", INPUT=town.before, OUTPUT=TEMPORARY).results["OUTPUT"]

    outcome = run("detectchanges", REFERENCE=reference, AFTER=town.after)

    assert outcome.results == detect().results
    assert run("detectchanges", BEFORE=reference, AFTER=town.after).results == outcome.results
    assert "either" in refusal("detectchanges", AFTER=town.after)
    assert "either" in refusal(
        "detectchanges", BEFORE=town.before, REFERENCE=reference, AFTER=town.after
    )


def test_the_form_asks_for_the_earlier_survey_and_keeps_the_reference_out_of_sight(project):
    tool = QgsApplication.processingRegistry().algorithmById("lidarchange:detectchanges")
    earlier, reference = map(tool.parameterDefinition, ("BEFORE", "REFERENCE"))

    assert not earlier.flags() & earlier.Flag.FlagOptional
    assert reference.flags() & reference.Flag.FlagAdvanced


def test_objects_under_the_least_size_are_left_out(detect):
    def objects(**more):
        layer = detect("OUTPUT_OBJECTS", **more).layers["OUTPUT_OBJECTS"]
        return {each["id"]: each["area_m2"] for each in layer.getFeatures()}

    every, large = objects(), objects(MIN_AREA=20)

    assert large == {key: area for key, area in every.items() if area >= 20} != every and large


def test_the_advanced_settings_reach_the_method(detect, tmp_path):
    def flagged(**settings):
        path = detect(OUTPUT_AFTER=tmp_path / "a.las", METHOD=1, **settings).results["OUTPUT_AFTER"]
        las = laspy.read(path)
        return las.conflict[las.change >= FIRST_FLAGGED]

    usual, strict = flagged(), flagged(THRESHOLD=0.9, LAMBDA=12, C=5, KAPPA=8)

    assert 0.5 <= usual.min() < 0.6 and strict.min() >= 0.9


@pytest.mark.parametrize(
    ("keep", "cause"), [(0, "empty"), (100, "after.laz"), (50_000, "again"), (None, "not exist")]
)
def test_a_bad_survey_gets_one_message_and_no_output(refusal, town, tmp_path, keep, cause):
    bad = tmp_path / "after.laz"
    if keep is not None:
        bad.write_bytes(town.after.read_bytes()[:keep])
    outputs = {"OUTPUT_AFTER": tmp_path / "a.laz", "OUTPUT_OBJECTS": tmp_path / "o.gpkg"}

    message = refusal("detectchanges", BEFORE=town.before, AFTER=bad, **outputs)

    assert "after.laz" in message and cause in message
    assert set(tmp_path.iterdir()) <= {bad}


def test_cancel_leaves_no_output(project, town, tmp_path):
    values = {"BEFORE": town.before, "AFTER": town.after, "OUTPUT_AFTER": tmp_path / "a.laz"}
    job = Job("detectchanges", values)
    job.cancel_at(30)

    assert job.wait().error == "Cancelled."
    assert max(job.outcome.log.percents) < 60 and not list(tmp_path.iterdir())


def test_qgis_process_runs_it_from_any_folder(town, tmp_path):
    values = [f"BEFORE={town.before}", f"AFTER={town.after}", "OUTPUT_OBJECTS=objects.geojson"]
    command = [CHECKOUT / "scripts/process", "--json", "run", "lidarchange:detectchanges", "--"]

    done = subprocess.run([*command, *values], cwd=tmp_path, capture_output=True, check=True)

    features = json.loads((tmp_path / "objects.geojson").read_text())["features"]
    assert json.loads(done.stdout)["results"]["OBJECT_COUNT"] == len(features) > 3


def test_coverage_and_the_log_say_what_one_survey_lacks(run, draw, town, tmp_path):
    half = laspy.read(town.after)
    half.points = half.points[half.x < 500_000]
    half.write(tmp_path / "half.laz")
    surveys = {"BEFORE": town.before, "AFTER": tmp_path / "half.laz"}

    outcome = run("detectchanges", show=True, OUTPUT_COVERAGE=tmp_path / "c.gpkg", **surveys)

    layer = outcome.layers["OUTPUT_COVERAGE"]
    areas = {each["seen_by"]: each["area_m2"] for each in layer.getFeatures()}
    assert areas["earlier"] == pytest.approx(areas["both"], rel=0.15)
    assert areas.get("later", 0) < 0.05 * areas["both"]
    assert np.quantile(draw([layer]).where("#a5764f", tolerance=20)[:, 0], 0.1) > 500_000
    share = re.search(r"(\d+)% of the earlier survey's points", outcome.log.textLog())
    assert 45 < int(share[1]) < 65
