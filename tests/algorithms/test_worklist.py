import pytest
import shapely

from lidarchange.core.change.objects import FIELDS as OBJECT_FIELDS
from lidarchange.core.heights.regions import FIELDS as REGION_FIELDS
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


def listed(run, town, folder, rows, **choice):
    features = [
        (shapely.box(k, 0, k + 1, 1), {"id": k, "area_m2": 9.0, **row})
        for k, row in enumerate(rows, 1)
    ]
    write_geojson(folder / "found.geojson", features, town.frame.crs_wkt)
    outcome = run("worklist", show=True, INPUT=folder / "found.geojson", OUTPUT=TEMPORARY, **choice)
    layer = outcome.layers["OUTPUT"]
    assert {"review", "note"} <= set(layer.fields().names())
    return [feature["id"] for feature in layer.getFeatures()], layer.renderer().classAttribute()


@pytest.mark.parametrize(("choice", "kept"), [(0, [1]), (1, [1]), (2, []), (5, [1, 2])])
def test_map_changes_are_buildings_unless_a_rule_excludes_them(run, town, tmp_path, choice, kept):
    rows = [{"change": "new", "to_map": True}, {"change": "new", "to_map": False}]
    found, styled_by = listed(run, town, tmp_path, rows, KINDS=choice)
    assert found == kept and "to_map" in styled_by


@pytest.mark.parametrize(("choice", "kept"), [(0, [1, 2, 3]), (1, [1, 3]), (3, [1, 3]), (4, [])])
def test_solid_height_regions_may_be_buildings_or_terrain(run, town, tmp_path, choice, kept):
    rows = [{"change": "higher", "kind": kind} for kind in ("solid", "vegetation", None)]
    assert listed(run, town, tmp_path, rows, KINDS=choice)[0] == kept


@pytest.mark.parametrize("name", [None, "a.gpkg", "a.shp"])
@pytest.mark.parametrize(
    ("fields", "change", "label"),
    [(REGION_FIELDS, "higher", "Higher"), (OBJECT_FIELDS, "appeared", "Building appeared")],
)
def test_an_empty_worklist_has_the_legend_of_its_input(
    run, town, tmp_path, fields, change, label, name
):
    row = {**{key: kind() for key, kind in fields.items()}, "change": change}
    found = tmp_path / "found.geojson"
    write_geojson(found, [(shapely.box(0, 0, 1, 1), row)], town.frame.crs_wkt)

    outcome = run("worklist", show=True, INPUT=found, OUTPUT=tmp_path / name if name else TEMPORARY)

    assert outcome.results["OBJECT_COUNT"] == 0
    assert label in [each.label() for each in outcome.layers["OUTPUT"].renderer().categories()]


def test_an_empty_geojson_has_no_fields_and_is_still_a_result(run, town, objects, tmp_path):
    write_geojson(nothing := tmp_path / "nothing.geojson", [], town.frame.crs_wkt)

    worklist = run("worklist", INPUT=nothing, OUTPUT=TEMPORARY)
    update = run("updatemap", FOOTPRINTS=objects, CHANGES=nothing, OUTPUT=tmp_path / "map.gpkg")

    assert worklist.results["OBJECT_COUNT"] == update.results["APPLIED_COUNT"] == 0


def test_a_map_change_that_the_operator_drew_is_listed_and_can_be_named(run, town, tmp_path):
    rows = [{"change": "new", "to_map": False}, {"change": "new", "to_map": None, "area_m2": None}]
    assert listed(run, town, tmp_path, rows)[0] == [2]

    layer = run("worklist", show=True, INPUT=tmp_path / "found.geojson", OUTPUT=TEMPORARY).layers[
        "OUTPUT"
    ]
    index = layer.fields().lookupField("change")
    assert not layer.editFormConfig().readOnly(index)
    assert {"Extension": "extension"} in layer.editorWidgetSetup(index).config()["map"]
