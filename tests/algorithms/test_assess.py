import numpy as np
import pytest
import shapely

from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress

FRAME = Frame(origin=(500_000, 5_400_000, 0), georeference=Georeference.of("EPSG:32632"))
#: Ten points a metre apart: 3 hits, 1 miss, 2 false flags, 3 rejections, 1 not scored.
COLUMNS = {
    "change": np.array([3, 5, 3, 2, 3, 5, 1, 0, 1, 3], np.uint16),
    "truth": np.array([1, 1, 1, 1, 0, 0, 0, 0, 0, 2], np.uint8),
    "conflict": np.array([9, 8, 7, 1, 6, 5, 0, 0, 0, 9], np.float32) / 10,
    "surface": np.array([2, 2, 2, 1, 1, 1, 1, 1, 1, 1], np.uint16),
}


def result(path, **changes):
    xyz = np.column_stack([np.arange(10), np.arange(10) % 2, np.zeros(10)])
    columns = {name: v for name, v in {**COLUMNS, **changes}.items() if v is not None}
    write_cloud(Cloud.from_points(Points.from_xyz(xyz), FRAME), path, columns, Progress())
    return path


@pytest.fixture
def polygons(tmp_path):
    """Around the first four points, in degrees."""
    degrees = Georeference.of("EPSG:4326")
    box = shapely.transform(shapely.box(-3, -3, 3.5, 3), lambda xy: FRAME.to_world(xy, degrees))
    write_geojson(tmp_path / "real.geojson", [(box, {})], degrees.crs_wkt)
    return tmp_path / "real.geojson"


def test_scores_and_report(run, tmp_path):
    page = tmp_path / "report.html"
    scores = run("assess", INPUT=result(tmp_path / "a&b.copc.laz"), OUTPUT_REPORT=page).results

    expected = {"RECALL": 3 / 4, "PRECISION": 3 / 5, "JACCARD": 1 / 2, "F1": 2 / 3}
    expected.update(FALSE_ALARM_RATE=2 / 5, AUC=18 / 20)
    assert {name: scores[name] for name in expected} == pytest.approx(expected)
    text = page.read_text()
    assert "a&amp;b.copc.laz" in text and "<polyline" in text and "75.0%" in text


def test_two_results_are_pooled(run, tmp_path):
    blind = result(tmp_path / "b.laz", change=np.ones(10, np.uint16))
    scores = run("assess", INPUT=result(tmp_path / "a.laz"), SECOND=blind).results
    assert (scores["RECALL"], scores["FALSE_ALARM_RATE"]) == (3 / 8, 2 / 10)


@pytest.mark.parametrize(
    ("options", "recall", "false_alarms"),
    [({}, 3 / 4, 3 / 6), ({"SKIP_GROUND": True}, 1, 3 / 6), ({"MARGIN": 0.8}, 1, 2 / 5)],
)
def test_polygons_in_another_crs(run, tmp_path, polygons, options, recall, false_alarms):
    cloud = result(tmp_path / "a.laz", truth=None)
    scores = run("assess", INPUT=cloud, TRUTH_POLYGONS=polygons, **options).results
    assert (scores["RECALL"], scores["FALSE_ALARM_RATE"]) == (recall, false_alarms)


def test_what_cannot_be_measured_is_null_and_announced(run, tmp_path):
    odd = np.array([0] * 8 + [7, np.nan], np.float32)
    cloud = result(tmp_path / "a.laz", conflict=None, label=odd)
    outcome = run("assess", INPUT=cloud, TRUTH_ATTRIBUTE="label", OUTPUT_REPORT=tmp_path / "r.html")

    assert not outcome.results["RECALL"] and not outcome.results["AUC"]
    assert outcome.results["FALSE_ALARM_RATE"] == 5 / 8
    for words in ("values other than", "only false alarms", "no ROC curve"):
        assert words in " ".join(outcome.log.warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"change": None}, "not a change detection result"),
        ({"change": np.full(10, 9, np.uint16)}, "not a change detection result"),
        ({"truth": None}, 'no attribute "truth"'),
        ({"truth": np.full(10, 2, np.uint8)}, "No point"),
    ],
)
def test_unusable_results_are_refused(refusal, tmp_path, changes, words):
    cloud = result(tmp_path / "a.laz", **changes)
    message = refusal("assess", INPUT=cloud, OUTPUT_REPORT=tmp_path / "r.html")
    assert "a.laz" in message and words in message
    assert not (tmp_path / "r.html").exists()
