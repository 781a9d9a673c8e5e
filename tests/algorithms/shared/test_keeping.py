"""Running onto reviewed files, with a tool that reports the squares it is told to."""

import csv
import json
import sqlite3
import zipfile
from contextlib import closing

import pytest
import shapely
from osgeo import ogr
from qgis.core import QgsVectorLayer

from lidarchange.algorithms.shared import Algorithm, Group, destinations, parameters
from lidarchange.algorithms.shared.compat import field, plain
from lidarchange.algorithms.styles.changes import style_objects
from lidarchange.core.codes import REVIEW_FIELDS
from lidarchange.core.errors import InputError
from lidarchange.core.footprints.tables import CHANGE_FIELDS
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.vector import Annotations, FeatureLayer

FIELDS = {"id": int, "change": str, "kind": str, "area_m2": float, "confidence": float}
UTM = Georeference.of("EPSG:32632").crs_wkt


def squares(*places, fields={**FIELDS, **REVIEW_FIELDS}, then=None):  # noqa: B006
    class Squares(Algorithm):
        ID, TITLE, GROUP, TAGS, HELP = "squares", "Squares", Group.TEST, "", "Squares."

        def define(self):
            return [
                parameters.vector("MAP", "Map", ".", "polygon", optional=True),
                destinations.vector("OUTPUT", "Found", ".", "polygon"),
                destinations.vector("COPY", "Copy", ".", "polygon"),
            ]

        def work(self, run):
            rows = [
                (
                    shapely.box(5e5 + x, 54e5, 5e5 + x + 8, 54e5 + 8 + x / 8),
                    {"id": k, "change": "appeared", "kind": "building", "area_m2": 64.0 + x},
                )
                for k, x in enumerate(places, 1)
            ]
            run.write("OUTPUT", FeatureLayer(rows, UTM, fields), style_objects)
            if run.given("MAP"):
                source = run.vector("MAP")
                run.write(
                    "COPY", Annotations(source, {"status": str}, [{}] * len(source.geometries))
                )
            if then:
                then()

    return Squares().create()


def enter(source, name, values):
    """As an operator would: add the field if need be, and fill it for the given ids."""
    layer = QgsVectorLayer(str(source)) if not isinstance(source, QgsVectorLayer) else source
    assert layer.startEditing()
    if layer.fields().lookupField(name) < 0:
        assert layer.addAttribute(field(name, type(next(iter(values.values())))))
    for feature in layer.getFeatures():
        if int(feature["id"]) in values:
            index = layer.fields().lookupField(name)
            assert layer.changeAttributeValue(feature.id(), index, values[int(feature["id"])])
    assert layer is source or layer.commitChanges(), layer.commitErrors()


def column(source, name):
    layer = QgsVectorLayer(str(source))
    assert layer.isValid(), source
    return [plain(feature[name]) or None for feature in layer.getFeatures()]


def retired(path):
    if path.suffix in (".gpkg", ".sqlite"):
        return f"{path}|layername={path.stem}_retired"
    return path.with_stem(f"{path.stem}_retired")


def add_table(path, name="parcels"):
    file = ogr.Open(str(path), 1)
    table = file.CreateLayer(name, geom_type=ogr.wkbPoint)
    table.CreateField(ogr.FieldDefn("owner"))
    row = ogr.Feature(table.GetLayerDefn())
    row["owner"] = "me"
    table.CreateFeature(row)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".sqlite"])
def test_verdicts_follow_their_objects_retire_and_return(run, tmp_path, suffix):
    path = tmp_path / f"found{suffix}"
    run(squares(0, 20, 40, 60), OUTPUT=path)
    enter(path, "review", {1: "confirmed", 2: "rejected"})
    enter(path, "note", {2: "a crane; 'ask'"})
    enter(path, "ticket", {3: 77})

    outcome = run(squares(41, 80, 1), OUTPUT=path)

    assert outcome.results["OUTPUT"] == str(path)
    assert column(path, "review") == [None, None, "confirmed"]
    assert column(path, "ticket") == [77, None, None]
    assert column(path, "area_m2") == [105, 144, 65]
    assert column(retired(path), "note") == ["a crane; 'ask'"]
    assert "carried over: 2. No longer found: 1, kept in" in outcome.log.textLog()

    run(squares(), OUTPUT=path)
    assert len(column(retired(path), "id")) == 3
    run(squares(0, 20, 40), OUTPUT=path)
    assert column(path, "review") == ["confirmed", "rejected", None]
    assert column(path, "ticket") == [None, None, 77]
    assert QgsVectorLayer(str(retired(path))).featureCount() <= 0


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_rows_with_no_place_match_by_their_values(run, tmp_path, suffix):
    path = tmp_path / f"found{suffix}"
    run(squares(0, 20), OUTPUT=path)
    enter(path, "review", {1: "confirmed", 2: "unsure"})
    run(squares(0, 30), OUTPUT=path)
    assert column(path, "review") == ["confirmed", None]
    assert column(retired(path), "review") == ["unsure"]


def test_a_workbook_with_other_sheets_is_refused(run, refusal, tmp_path):
    run(squares(0), OUTPUT=tmp_path / "a.xlsx")
    add_table(tmp_path / "a.xlsx")
    assert "several sheets" in refusal(squares(0), OUTPUT=tmp_path / "a.xlsx")


@pytest.mark.parametrize("driver", ["KML", "GML"])
def test_a_document_with_other_layers_is_refused_before_the_work(run, refusal, tmp_path, driver):
    def never():
        raise InputError("The work was done.")

    path, alone = (tmp_path / f"{name}.{driver.lower()}" for name in ("site", "alone"))
    file = ogr.GetDriverByName(driver).CreateDataSource(str(path))
    for name in ("site", "parcels"):
        table = file.CreateLayer(name)
        row = ogr.Feature(table.GetLayerDefn())
        row.SetGeometry(ogr.CreateGeometryFromWkt("POINT (9 48)"))
        table.CreateFeature(row)
    del row, table, file
    before = path.read_bytes()

    assert "several layers" in refusal(squares(0, then=never), OUTPUT=path)
    assert path.read_bytes() == before
    run(squares(0), OUTPUT=alone)
    run(squares(0, 20), OUTPUT=alone)
    assert QgsVectorLayer(str(alone)).featureCount() == 2


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp"])
def test_an_own_field_whose_name_the_tool_has_since_taken_is_kept(run, tmp_path, suffix):
    path, added = tmp_path / f"found{suffix}", ("footprint_id", "shift_x", "shift_y")
    released = {name: kind for name, kind in CHANGE_FIELDS.items() if name not in added}
    run(squares(0, 20, fields=released), OUTPUT=path)
    enter(path, "shift_x", {1: "east", 2: "west"})
    enter(path, "id", {1: 71, 2: 72})
    current = {**CHANGE_FIELDS, **REVIEW_FIELDS}

    logs = [run(squares(40, 20, fields=current), OUTPUT=path).log.textLog() for _ in range(2)]

    assert '"shift_x" is kept as "my_shift_x"' in logs[0] and "is kept as" not in logs[1]
    assert (column(path, "id"), column(path, "my_id")) == ([1, 2], [None, 72])
    assert column(path, "my_shift_x") == [None, "west"]
    assert column(retired(path), "my_shift_x") == ["east"]
    run(squares(0, fields=current), OUTPUT=path)
    assert (column(path, "id"), column(path, "my_id")) == ([1], [71])


def test_an_own_field_named_like_another_tools_can_still_be_edited(run, tmp_path):
    path = tmp_path / "found.gpkg"
    run(squares(0), OUTPUT=path)
    enter(path, "time", {1: "Monday"})
    shown = run(squares(0), show=True, OUTPUT=path).layers["OUTPUT"]
    own, measure = map(shown.fields().lookupField, ("time", "area_m2"))
    assert [shown.editFormConfig().readOnly(each) for each in (own, measure)] == [False, True]
    assert [shown.attributeAlias(each) for each in (own, measure)] == ["", "Area (m²)"]


def test_a_released_file_with_no_note_field_is_carried(run, tmp_path):
    path = tmp_path / "found.gpkg"
    run(squares(0, 20, fields={**FIELDS, "points": int, "review": str}), OUTPUT=path)
    enter(path, "review", {2: "confirmed"})
    enter(path, "points", {1: 5, 2: 6})
    run(squares(20), OUTPUT=path)
    assert (column(path, "review"), column(path, "note")) == (["confirmed"], [None])
    assert not QgsVectorLayer(retired(path)).isValid()


def test_other_tables_stay_in_the_file_and_on_the_map(run, project, tmp_path):
    path = tmp_path / "found.gpkg"
    shown = run(squares(0), show=True, OUTPUT=path).layers["OUTPUT"]
    add_table(path)
    parcels = project.addMapLayer(QgsVectorLayer(f"{path}|layername=parcels", "parcels")).id()
    enter(shown, "review", {1: "confirmed"})
    assert shown.commitChanges()

    shown = run(squares(20, 0), show=True, OUTPUT=path).layers["OUTPUT"]

    assert [plain(each["review"]) for each in shown.getFeatures()] == [None, "confirmed"]
    assert [each["owner"] for each in project.mapLayer(parcels).getFeatures()] == ["me"]
    assert len(project.mapLayers()) == 2
    assert QgsVectorLayer(str(path)).renderer().type() == "categorizedSymbol"
    near = shapely.box(5e5 + 19, 54e5, 5e5 + 30, 54e5 + 9)
    file = ogr.Open(str(path))
    file[0].SetSpatialFilterRect(*near.bounds)
    assert [each["id"] for each in file[0]] == [1]


def test_a_file_of_other_tables_gains_ours(run, tmp_path):
    ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "a.gpkg")).CreateLayer("x")
    outcome = run(squares(0), show=True, OUTPUT=tmp_path / "a.gpkg")
    assert outcome.results["OUTPUT"] == f"{tmp_path / 'a.gpkg'}|layername=a"
    assert outcome.layers["OUTPUT"].featureCount() == 1
    assert QgsVectorLayer(f"{tmp_path / 'a.gpkg'}|layername=x").isValid()


def test_a_renamed_file_passes_its_verdicts_on_and_keeps_its_table(run, tmp_path):
    run(squares(0, 20), OUTPUT=tmp_path / "a.gpkg")
    enter(tmp_path / "a.gpkg", "review", {1: "unsure", 2: "rejected"})
    path = (tmp_path / "a.gpkg").rename(tmp_path / "b.gpkg")
    assert column(run(squares(20), OUTPUT=path).results["OUTPUT"], "review") == ["rejected"]
    assert column(f"{path}|layername=a", "review") == ["unsure", "rejected"]


def test_dates_and_nested_values_of_the_operator_are_carried(run, tmp_path):
    path, own = tmp_path / "a.geojson", {"note": "2024-05-01", "by": {"a": 1}, "on": "2024-05-02"}
    run(squares(0), OUTPUT=path)
    collection = json.loads(path.read_text())
    collection["features"][0]["properties"].update(own)
    path.write_text(json.dumps(collection))
    run(squares(0), OUTPUT=path)
    assert json.loads(path.read_text())["features"][0]["properties"].items() >= own.items()


def test_an_output_named_as_a_table_keeps_its_verdicts(run, tmp_path):
    address = f"ogr:dbname='{tmp_path / 'all.gpkg'}' table=\"it's\" (geom)"
    source = run(squares(0), OUTPUT=address).results["OUTPUT"]
    enter(source, "review", {1: "unsure"})
    assert column(run(squares(20, 0), OUTPUT=address).results["OUTPUT"], "review") == [
        None,
        "unsure",
    ]


def test_unsaved_edits_are_not_thrown_away(run, refusal, tmp_path):
    path = tmp_path / "found.gpkg"
    shown = run(squares(0), show=True, OUTPUT=path).layers["OUTPUT"]
    enter(shown, "review", {1: "confirmed"})
    assert "unsaved edits" in refusal(squares(0), OUTPUT=path)
    shown.rollBack()


def test_a_verdict_given_during_the_run_is_kept(run, tmp_path):
    from lidarchange.algorithms.shared.compat import on_main_thread

    path = tmp_path / "found.gpkg"
    shown = run(squares(0), show=True, OUTPUT=path).layers["OUTPUT"]

    def review():
        assert on_main_thread(lambda: enter(shown, "review", {1: "confirmed"})).wait(30)

    run(squares(0, then=review), OUTPUT=path)
    assert column(path, "review") == ["confirmed"]


def test_a_failure_to_place_another_output_changes_no_table(run, refusal, tmp_path):
    path, plan = tmp_path / "found.gpkg", tmp_path / "map.geojson"
    run(squares(0), OUTPUT=plan)
    run(squares(0), OUTPUT=path)
    enter(path, "review", {1: "confirmed"})

    tool = squares(20, 40, then=(tmp_path / "copy.geojson").mkdir)
    assert "in the way" in refusal(tool, OUTPUT=path, MAP=plan, COPY=tmp_path / "copy.geojson")

    assert column(path, "review") == ["confirmed"]
    assert QgsVectorLayer(str(path)).featureCount() == 1
    with closing(sqlite3.connect(path)) as file:
        assert file.execute("pragma integrity_check").fetchall() == [("ok",)]


def test_a_damaged_reviewed_file_is_refused_before_the_work(refusal, tmp_path):
    def never():
        raise InputError("The work was done.")

    (tmp_path / "a.geojson").write_text('{"features": [{"properties": {"review": "confirmed"')
    assert "could not be kept" in refusal(squares(0, then=never), OUTPUT=tmp_path / "a.geojson")
    message = refusal(squares(0, then=never), OUTPUT=tmp_path / "a.gpx")
    assert "a.gpx could not be written" in message and "disk" not in message


@pytest.mark.parametrize("name", ["(2024) changes", "#3 site", "gpkg_out", "sqlite_x", "l'été"])
def test_any_file_name_will_do(run, tmp_path, name):
    path = tmp_path / f"{name}.gpkg"
    run(squares(0), OUTPUT=path)
    enter(path, "review", {1: "confirmed"})
    shown = run(squares(0), show=True, OUTPUT=path).layers["OUTPUT"]
    assert [each["review"] for each in shown.getFeatures()] == ["confirmed"]


def map_with(folder, values):
    shape = shapely.geometry.mapping(shapely.box(0, 0, 1, 1))
    features = [{"type": "Feature", "properties": values, "geometry": shape}]
    (folder / "map.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return folder / "map.geojson"


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".sqlite", ".csv"])
def test_a_maps_awkward_fields_keep_every_value(run, tmp_path, suffix):
    values = {"names": {"primary": "é"}, "tags": ["p", "q"], "fixme": "a", "FIXME": "b"}
    values |= {"geom": "c", "geometry": "d", "fid": "e", "row_id": "f", "shape": "g"}
    path = tmp_path / f"copy{suffix}"

    run(squares(), MAP=map_with(tmp_path, values), COPY=path)

    file = ogr.Open(str(path))
    found = [each for each in next(iter(file[0])).items().values() if each]
    nested = [json.loads(each) if isinstance(each, str) else each for each in found[:2]]
    assert [*nested, *found[2:]] == list(values.values())


def test_a_maps_text_does_not_run_in_a_spreadsheet(run, tmp_path):
    values = {"a": "=1+1", "b": "@SUM(1)", "c": "-2+3", "d": "of:=1+1", "=e": "-12.5", "f": "x=1"}
    plan = map_with(tmp_path, values)
    for suffix in (".csv", ".xlsx", ".ods"):
        run(squares(), MAP=plan, COPY=tmp_path / f"copy{suffix}")

    with (tmp_path / "copy.csv").open(encoding="utf-8-sig") as file:
        names, row = csv.reader(file)
    assert row[:6] == ["'=1+1", "'@SUM(1)", "'-2+3", "of:=1+1", "-12.5", "x=1"]
    assert names[4] == "'=e"
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "copy.xlsx").read("xl/worksheets/sheet1.xml")
    assert b"table:formula" not in zipfile.ZipFile(tmp_path / "copy.ods").read("content.xml")


def test_rasters_and_tables_of_one_geopackage_never_replace_each_other(
    run, refusal, town, tmp_path
):
    surveys = {"BEFORE": town.before, "AFTER": town.after, "ALIGN": False}
    raster, regions = tmp_path / "raster.gpkg", tmp_path / "regions.gpkg"
    for _ in range(2):
        run("heightdifference", OUTPUT_DIFFERENCE=raster, OUTPUT_REGIONS=regions, **surveys)

    assert "has other tables" in refusal("heightdifference", OUTPUT_DIFFERENCE=regions, **surveys)
    assert "has a raster named" in refusal("heightdifference", OUTPUT_REGIONS=raster, **surveys)
    renamed = raster.rename(tmp_path / "site.gpkg")
    assert "has other tables" in refusal("heightdifference", OUTPUT_DIFFERENCE=renamed, **surveys)
