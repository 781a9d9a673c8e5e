import subprocess
import sys

import laspy
import numpy as np
import pytest
import shapely

from lidarchange.core.assessment import score
from lidarchange.core.codes import CHANGE_LEGEND, Change
from lidarchange.scripts.headless import TEMPORARY, Job

OUTPUTS = ("OUTPUT_BEFORE", "OUTPUT_AFTER", "OUTPUT_OBJECTS", "OUTPUT_REPORT")
LAYERS = ["Changed objects", "Earlier points", "Later points", "Background"]
LIVE = "Changed objects so far"

#: An acquisition system: it writes the first strip in pieces that cut records in two, waits for a
#: line on its input, writes the second, and only then counts the points in the header.
SCANNER = """
import sys, time
data, pause = open(sys.argv[1], "rb").read(), int(sys.argv[3])
with open(sys.argv[2], "wb", buffering=0) as file:
    uncounted = data[:247] + bytes(8) + data[255:]
    for start in range(0, len(data), 100_003):
        if start <= pause < start + 100_003:
            sys.stdin.readline()
        file.write(uncounted[start : start + 100_003])
        time.sleep(0.02)
    file.seek(0)
    file.write(data[:375])
"""


@pytest.fixture
def reference(run, town, tmp_path):
    return run("buildreference", INPUT=town.before, OUTPUT=tmp_path / "my town").results["OUTPUT"]


@pytest.fixture
def scanner(town, tmp_path):
    """The process, with the path of the file that it writes as `.path`."""
    whole, path = tmp_path / "whole.las", tmp_path / "live.las"
    laspy.read(town.after).write(whole)
    pause = str(whole.stat().st_size * 2 // 3)
    command = [sys.executable, "-S", "-c", SCANNER, whole, path, pause]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.path = path
        yield process


def names(project):
    return [layer.name() for layer in project.layerTreeRoot().layerOrder()]


def live_buildings(project):
    features = [f for layer in project.mapLayersByName(LIVE) for f in layer.getFeatures()]
    return [feature for feature in features if feature["kind"] == "building"]


def test_a_replay_gives_the_layers_of_the_main_tool(run, reference, town, project, draw, tmp_path):
    outputs = {**dict.fromkeys(OUTPUTS, TEMPORARY), "OUTPUT_REFERENCE": tmp_path / "next.lcref"}
    outcome = run("compareonthefly", show=True, REFERENCE=reference, INPUT=town.after, **outputs)

    assert reference.endswith("my town.lcref") and names(project) == LAYERS
    assert outcome.log.percents == sorted(outcome.log.percents) and not outcome.log.warnings
    assert outcome.results["OBJECT_COUNT"] == outcome.layers["OUTPUT_OBJECTS"].featureCount()
    picture = draw([outcome.layers["OUTPUT_BEFORE"], outcome.layers["OUTPUT_AFTER"]])
    for change, code in (("appeared", Change.APPEARED), ("disappeared", Change.DISAPPEARED)):
        known = shapely.union_all(
            [c.outline for c in town.simulation.changes if c.change == change]
        )
        pixels = shapely.points(picture.where(CHANGE_LEGEND[code][1]))
        assert len(pixels) > 100
        assert shapely.dwithin(town.frame.geometry_to_world(known), pixels, 1.5).mean() > 0.97
    again = run("detectchanges", REFERENCE=tmp_path / "next.lcref", AFTER=town.after)
    assert again.results["OBJECT_COUNT"] <= 1


def test_objects_are_on_the_map_before_the_writer_ends(reference, scanner, town, project, tmp_path):
    outputs = {"OUTPUT_OBJECTS": TEMPORARY, "OUTPUT_AFTER": tmp_path / "after.las"}
    values = {"REFERENCE": reference, "INPUT": scanner.path, "FOLLOW": True, "IDLE": 4, **outputs}
    job = Job("compareonthefly", values, show=True)

    job.wait(until=lambda: live_buildings(project))
    assert live_buildings(project) and scanner.poll() is None
    scanner.stdin.close()
    outcome = job.wait()

    assert outcome.ok and scanner.wait() == 0 and LIVE not in names(project)
    after = laspy.read(tmp_path / "after.las")
    assert np.array_equal(after.xyz, laspy.read(town.after).xyz)
    assert score(after.change >= 3, after.truth).f1 > 0.95


def test_cancel_loads_what_was_decided(reference, scanner, town, project):
    values = {"REFERENCE": reference, "INPUT": scanner.path, "FOLLOW": True, "IDLE": 0}
    job = Job("compareonthefly", {**values, **dict.fromkeys(OUTPUTS, TEMPORARY)}, show=True)
    job.wait(until=lambda: live_buildings(project))

    job.cancel()
    outcome = job.wait()

    assert not outcome.error and "stopped after" in outcome.log.warnings[-1]
    assert names(project) == LAYERS
    objects, before, after, _ = project.layerTreeRoot().layerOrder()
    assert any(feature["kind"] == "building" for feature in objects.getFeatures())
    assert before.pointCount() == len(town.simulation.before.points)
    assert 0 < after.pointCount() < len(town.simulation.after.points)


def test_a_cloud_given_as_the_reference_is_refused(refusal, town):
    message = refusal("compareonthefly", REFERENCE=town.before, INPUT=town.after)

    assert "before.laz is a point cloud, not a Lidar Change reference" in message
