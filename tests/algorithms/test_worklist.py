import pytest
import shapely

from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.scripts.headless import TEMPORARY

OBJECTS = [("building", 80.0), ("vehicle", 8.0), ("vegetation", 30.0), ("other", 1.0)]


@pytest.fixture
def objects(town, tmp_path):
    """As the command line writes them: with no `review` field."""
    features = [
        (
            shapely.box(k, 0, k + 1, 1),
            {"id": k, "change": "appeared", "kind": kind, "area_m2": area},
        )
        for k, (kind, area) in enumerate(OBJECTS, 1)
    ]
    write_geojson(tmp_path / "objects.geojson", features, town.frame.crs_wkt)
    return tmp_path / "objects.geojson"


@pytest.mark.parametrize(
    ("choice", "kept"),
    [
        ({}, [1, 3]),
        ({"KINDS": 1}, [1]),
        ({"KINDS": 5, "MIN_AREA": 0}, [1, 2, 3, 4]),
        ({"KINDS": 3}, []),
    ],
)
def test_keeps_the_chosen_objects_in_order(run, objects, choice, kept):
    outcome = run("worklist", show=True, INPUT=objects, OUTPUT=TEMPORARY, **choice)

    assert [feature["id"] for feature in outcome.layers["OUTPUT"].getFeatures()] == kept
    assert outcome.results["OBJECT_COUNT"] == len(kept)


def test_verdicts_are_kept(run, objects, tmp_path):
    first = run("worklist", show=True, INPUT=objects, OUTPUT=tmp_path / "a.gpkg").layers["OUTPUT"]
    first.dataProvider().changeAttributeValues({1: {first.fields().indexOf("review"): "confirmed"}})

    second = run("worklist", show=True, INPUT=first, KINDS=1, OUTPUT=tmp_path / "b.gpkg")

    assert [feature["review"] for feature in second.layers["OUTPUT"].getFeatures()] == ["confirmed"]


def test_another_layer_is_refused(refusal, town, tmp_path):
    write_geojson(
        tmp_path / "map.geojson", [(shapely.box(0, 0, 1, 1), {"id": 1})], town.frame.crs_wkt
    )

    assert 'map has no field "change"' in refusal("worklist", INPUT=tmp_path / "map.geojson")
