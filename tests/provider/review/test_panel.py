"""The panel on real results, without the application around it."""

import shutil
import sqlite3
import time
from contextlib import closing

import pytest
import shapely
from osgeo import gdal, ogr
from qgis.core import QgsApplication, QgsVectorLayer
from qgis.PyQt.QtCore import QEvent, QPoint, Qt
from qgis.PyQt.QtGui import QKeyEvent
from qgis.PyQt.QtTest import QTest

import lidarchange
from lidarchange.core.codes import Change
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.review.links import SurveyLinks
from lidarchange.scripts.headless import TEMPORARY, Job, start


def wait(until):
    deadline = time.monotonic() + 120
    while not until():
        assert time.monotonic() < deadline
        QgsApplication.processEvents()
        time.sleep(0.005)


def shown(panel):
    """The scene of the finding in view, once it is drawn."""
    wait(lambda: panel.session.loader.is_idle)
    QgsApplication.processEvents()
    panel.grab()
    return panel.session.evidence and panel.session.evidence.scene


def stored(path, field="review"):
    """What another program finds in the file, by id."""
    dataset = ogr.Open(str(path))
    return {row["id"]: row[field] for row in dataset.GetLayer(0) if row[field]}


def obey(panel, *commands):
    for command in commands:
        panel.form.command.emit(command)


def pick(combo, text):
    combo.setCurrentIndex(combo.findText(text, Qt.MatchFlag.MatchStartsWith))
    combo.activated.emit(combo.currentIndex())


@pytest.fixture(scope="module")
def finished(town, tmp_path_factory):
    start()
    folder = tmp_path_factory.mktemp("finished")
    surveys = {
        name.upper(): shutil.copy(getattr(town, name), folder) for name in ("before", "after")
    }
    names = {"BEFORE": "earlier.copc.laz", "AFTER": "later.copc.laz", "OBJECTS": "objects.gpkg"}
    outputs = {f"OUTPUT_{key}": folder / name for key, name in names.items()}
    assert Job("detectchanges", {**surveys, **outputs}).wait().ok
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """A run's inputs and results, moved to another folder."""
    moved = shutil.copytree(finished, tmp_path / "moved")
    hidden = finished.rename(finished.with_name("hidden"))
    yield moved
    hidden.rename(finished)


@pytest.fixture
def review(project, monkeypatch):
    """`review(path or layer)`: the open panel. An error in one of its slots fails the test."""
    from qgis.gui import QgsMapCanvas

    from lidarchange.provider.review.panel import ReviewPanel

    errors, canvas = [], QgsMapCanvas()
    monkeypatch.setattr("sys.excepthook", lambda _, error, __: errors.append(error))
    canvas.setRenderFlag(False)
    panel = ReviewPanel(canvas)
    panel.canvas = canvas

    def open_on(source):
        if not isinstance(source, QgsVectorLayer):
            source = project.addMapLayer(QgsVectorLayer(str(source), "findings"))
        canvas.setDestinationCrs(source.crs())
        panel.review(source)
        wait(panel.form.hasFocus)
        return panel

    yield open_on
    panel.shut_down()
    panel.close()
    if errors:
        raise errors[0]


def test_a_moved_file_alone_finds_its_clouds_and_the_map_follows(review, folder):
    panel = review(folder / "objects.gpkg")

    for _ in range(3):
        scene, current = shown(panel), panel.session.worklist.current
        assert [each.name for each in scene.windows] == ["earlier.copc.laz", "later.copc.laz"]
        assert scene.has_verdicts and panel.form.notice.isHidden()
        assert scene.outline.area == pytest.approx(current.area, rel=0.01)
        box, view = (
            panel.session.worklist.findings.geometry(current).boundingBox(),
            panel.canvas.extent(),
        )
        assert view.contains(box.buffered(20)) and view.center().distance(box.center()) < 0.01
        obey(panel, "confirmed")
        assert panel.session.evidence is not None  # it was read ahead


def test_verdicts_are_in_the_file_at_once_and_undo_takes_them_out(review, folder):
    panel, path = review(folder / "objects.gpkg"), folder / "objects.gpkg"
    total = panel.session.layer.featureCount()

    QTest.keyClicks(panel.form.note, "=1+1 <b>'")
    obey(panel, "confirmed", "next", "rejected", "unsure")

    assert stored(path) == {1: "confirmed", 3: "rejected", 4: "unsure"}
    assert stored(path, "note") == {1: "=1+1 <b>'"} and not panel.form.note.text()
    assert panel.form.tally.text().startswith(f"{total - 3} of {total} left: 1 confirmed")
    obey(panel, "undo", "undo")
    assert stored(path) == {1: "confirmed"} and panel.session.worklist.current.number == 3
    obey(panel, "undo", "undo", "undo")
    assert stored(path) == stored(path, "note") == {}


def test_a_word_of_the_operators_own_outlasts_a_note_and_an_undo(review, folder):
    path = folder / "objects.gpkg"
    ogr.Open(str(path), 1).ExecuteSQL("UPDATE objects SET review = 'ask owner' WHERE id = 1")
    panel = review(path)

    QTest.keyClicks(panel.form.note, "by the gate")
    obey(panel, "next", "previous")
    assert stored(path) == {1: "ask owner"} and stored(path, "note") == {1: "by the gate"}
    obey(panel, "rejected", "undo")
    assert stored(path) == {1: "ask owner"}


def test_undo_finds_its_object_after_a_shapefile_is_renumbered(review, folder):
    path = folder / "objects.shp"
    gdal.VectorTranslate(str(path), str(folder / "objects.gpkg"), layers=["objects"])
    panel = review(path)
    layer = panel.session.layer
    obey(panel, "next", "next", "confirmed", "previous", "previous", "rejected")
    assert stored(path) == {2: "rejected", 3: "confirmed"}

    layer.startEditing()
    layer.deleteFeature(0)
    assert layer.commitChanges()
    wait(lambda: panel.session.worklist.findings.rows[0].number == 2)
    obey(panel, "undo")

    assert stored(path) == {3: "confirmed"}


def test_a_key_that_is_held_down_gives_one_verdict(review, folder):
    panel = review(folder / "objects.gpkg")

    for repeats in (False, True, True):
        press = QKeyEvent(
            QEvent.Type.KeyPress, Qt.Key.Key_C, Qt.KeyboardModifier.NoModifier, "c", repeats
        )
        QgsApplication.sendEvent(panel.form, press)

    assert stored(folder / "objects.gpkg") == {1: "confirmed"}


def test_the_keys_of_redo_do_not_undo(review, folder):
    panel, path = review(folder / "objects.gpkg"), folder / "objects.gpkg"
    held = Qt.KeyboardModifier
    obey(panel, "confirmed")

    for other in (held.ShiftModifier, held.AltModifier):
        QTest.keyClick(panel.form, Qt.Key.Key_Z, held.ControlModifier | other)
        assert stored(path) == {1: "confirmed"}
    QTest.keyClick(panel.form, Qt.Key.Key_Z, held.ControlModifier)
    assert stored(path) == {}


def test_filters_choose_what_the_keys_lead_to(review, folder):
    panel, path = review(folder / "objects.gpkg"), folder / "objects.gpkg"
    kinds, areas = stored(path, "kind"), stored(path, "area_m2")
    houses = [key for key in kinds if kinds[key] == "building" and areas[key] >= 30]

    pick(panel.form.kinds, "Buildings")
    panel.form.least_area.setValue(30)
    obey(panel, *["unsure"] * (len(houses) + 2))

    assert list(stored(path)) == houses and 1 < len(houses) < len(kinds)
    assert panel.form.tally.text() == f"All {len(houses)} done: {len(houses)} unsure"
    panel.form.least_area.setValue(0)
    pick(panel.form.kinds, "All kinds")
    pick(panel.form.verdicts, "Unsure")
    obey(panel, *["confirmed"] * len(houses))
    assert stored(path) == dict.fromkeys(houses, "confirmed")
    panel.form.least_area.setValue(90_000)
    obey(panel, "rejected", "next", "farther")
    assert shown(panel) is None and stored(path) == dict.fromkeys(houses, "confirmed")


def test_the_section_follows_keys_and_the_mouse(review, folder):
    panel = review(folder / "objects.gpkg")
    half, first, plans = shown(panel).half, panel.session.cut, panel.form.plans

    obey(panel, "anticlockwise", "farther")
    assert panel.session.cut == first.turned(15).moved(first.width, half)
    box = plans.square(1)
    place = QPoint(
        round(box.center().x() + box.width() / 8), round(box.center().y() - box.height() / 4)
    )
    QTest.mouseClick(plans, Qt.MouseButton.LeftButton, pos=place)
    assert (panel.session.cut.x, panel.session.cut.y) == pytest.approx(
        (half / 4, half / 2), abs=0.3
    )


def test_missing_files_are_named_and_verdicts_still_taken(review, folder):
    for name in ("earlier.copc.laz", "later.copc.laz", "after.laz"):
        (folder / name).unlink()

    panel = review(folder / "objects.gpkg")

    scene = shown(panel)
    assert scene.earlier.name == "before.laz" and scene.later is None
    named = [line.split()[0] for line in panel.form.notice.text().splitlines()]
    assert named == ["earlier.copc.laz", "later.copc.laz", "after.laz"]
    obey(panel, "rejected")
    assert stored(folder / "objects.gpkg") == {1: "rejected"}


def test_a_verdict_that_cannot_be_saved_is_not_counted(review, folder):
    panel, path = review(folder / "objects.gpkg"), folder / "objects.gpkg"
    obey(panel, "confirmed")
    shutil.copy(path, folder / "new.gpkg")
    (folder / "new.gpkg").replace(path)

    obey(panel, "confirmed")

    assert "written again" in panel.form.failure.text() and not panel.form.failure.isHidden()
    assert panel.session.worklist.current.number == 2
    assert panel.session.worklist.counts()["confirmed"] == 1


def test_no_verdict_goes_to_the_object_that_another_run_put_in_its_row(review, folder):
    panel, path = review(folder / "objects.gpkg"), folder / "objects.gpkg"
    with closing(sqlite3.connect(path)) as other, other:
        other.execute("DELETE FROM objects WHERE fid = 1")
        other.create_function("ST_IsEmpty", 1, lambda _: None)  # for the index's triggers
        for name in ("ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            other.create_function(name, 1, lambda _: 0)
        other.execute("UPDATE objects SET fid = 1, review = 'rejected' WHERE fid = 2")

    obey(panel, "confirmed")

    assert "written again" in panel.form.failure.text()
    assert stored(path) == {2: "rejected"}


def test_verdicts_outlive_an_editing_session_and_its_edits_reach_the_panel(review, folder):
    panel = review(folder / "objects.gpkg")
    obey(panel, "confirmed")
    layer = panel.session.layer
    layer.startEditing()
    layer.changeAttributeValue(3, layer.fields().indexOf("review"), "unsure")
    wait(lambda: panel.session.worklist.counts()["unsure"])

    obey(panel, "rejected")
    assert panel.session.worklist.current.number == 4
    layer.rollBack()

    assert stored(folder / "objects.gpkg") == {1: "confirmed", 2: "rejected"}
    wait(lambda: not panel.session.worklist.counts()["unsure"])


def test_selecting_an_object_shows_it_and_removing_the_layer_ends_the_review(
    review, project, folder
):
    panel = review(folder / "objects.gpkg")

    panel.session.layer.selectByExpression("id = 4")
    assert panel.form.title.text().startswith("4. ")
    project.removeAllMapLayers()

    wait(lambda: "Nothing" in panel.form.title.text())
    assert panel.session is None and not panel.form.buttons["confirmed"].isEnabled()


def test_the_review_goes_on_after_the_tool_is_run_again(review, run, folder):
    panel = review(folder / "objects.gpkg")
    shown(panel)
    obey(panel, "confirmed", "rejected")
    surveys = {name.upper(): folder / f"{name}.laz" for name in ("before", "after")}
    outputs = {"OUTPUT_AFTER": folder / "new.laz", "OUTPUT_OBJECTS": folder / "objects.gpkg"}

    run("detectchanges", **surveys, **outputs)

    wait(lambda: panel.session)
    assert panel.session.worklist.current.number == 3 and shown(panel).later.name == "new.laz"
    obey(panel, "unsure")
    assert stored(folder / "objects.gpkg") == {1: "confirmed", 2: "rejected", 3: "unsure"}


def test_a_run_with_no_clouds_is_reviewed_on_its_surveys(review, run, town):
    done = run(
        "detectchanges", True, BEFORE=town.before, AFTER=town.after, OUTPUT_OBJECTS=TEMPORARY
    )
    listed = run("worklist", True, INPUT=done.layers["OUTPUT_OBJECTS"], OUTPUT=TEMPORARY)

    panel = review(listed.layers["OUTPUT"])

    scene = shown(panel)
    epoch = int(panel.session.worklist.current.change == "appeared")
    marked = [(marks > Change.UNOBSERVED).sum() for marks in scene.marks]
    assert scene.later.name == "after.laz" and marked[epoch] > 200 > 20 > marked[1 - epoch]
    assert "Make Permanent" in panel.form.notice.text()


@pytest.mark.parametrize("name", ["regions.gpkg", "regions.shp"])
def test_height_regions(review, run, town, tmp_path, name):
    run("heightdifference", BEFORE=town.before, AFTER=town.after, OUTPUT_REGIONS=tmp_path / name)

    panel = review(tmp_path / name)

    assert all(len(each.xyz) > 1000 for each in shown(panel).windows)
    assert panel.form.title.text() in ("1. Higher", "1. Lower")
    obey(panel, "confirmed")
    assert stored(tmp_path / name) == {1: "confirmed"}


def test_map_changes_are_shown_beside_the_map(review, run, town, tmp_path):
    forgotten, *mapped = (town.frame.geometry_to_world(each) for each in town.simulation.footprints)
    write_geojson(tmp_path / "map.geojson", [(each, {}) for each in mapped], town.frame.crs_wkt)
    path = tmp_path / "changes.gpkg"
    run(
        "comparefootprints",
        INPUT=town.before,
        FOOTPRINTS=tmp_path / "map.geojson",
        OUTPUT_CHANGES=path,
    )

    panel = review(path)

    scene, frame = shown(panel), panel.session.evidence.frame
    assert panel.form.title.text() == "1. New" and scene.earlier is None
    assert frame.geometry_to_world(scene.outline).contains(forgotten.centroid)
    assert len(scene.footprints) and all(
        shapely.hausdorff_distance(frame.geometry_to_world(each), mapped).min() < 0.01
        for each in scene.footprints
    )
    obey(panel, "confirmed")
    assert stored(path) == {1: "confirmed"}


def test_a_tile_job_is_reviewed_on_its_result_tiles(review, run, town, tmp_path):
    for name in ("before", "after"):
        (tmp_path / name).mkdir()
        shutil.copy(getattr(town, name), tmp_path / name)
    inputs = {"BEFORE_FOLDER": tmp_path / "before", "AFTER_FOLDER": tmp_path / "after"}
    job = tmp_path / "job"
    run("detecttiles", OUTPUT_FOLDER=job, OUTPUT_OBJECTS=job / "objects.gpkg", **inputs)

    scene = shown(review(job.rename(tmp_path / "moved") / "objects.gpkg"))

    assert scene.later.name == "after.vpc" and scene.has_verdicts and not scene.notices
    assert max((marks > Change.UNOBSERVED).sum() for marks in scene.marks) > 200


def test_the_results_of_the_command_get_a_style_and_the_fields_they_lack(review, town, tmp_path):
    lidarchange.compare(town.before, town.after).write(tmp_path)

    panel = review(tmp_path / "objects.geojson")

    assert shown(panel).later.name == "after.copc.laz"
    assert panel.session.layer.renderer().type() == "categorizedSymbol"
    obey(panel, "confirmed", "unsure")
    assert stored(tmp_path / "objects.geojson") == {1: "confirmed", 2: "unsure"}


def test_a_released_file_keeps_its_verdicts_and_takes_chosen_surveys(review, town, tmp_path):
    from lidarchange.provider.review.chooser import SurveyChooser

    shapes = [town.frame.geometry_to_world(each) for each in town.simulation.footprints[:3]]
    rows = [
        (
            shape,
            {"rank": rank, "change": "new", "area_m2": shape.area, "to_map": True, "review": given},
        )
        for rank, shape, given in zip((2, 1, 3), shapes, (None, "rejected", None))
    ]
    write_geojson(tmp_path / "old.geojson", rows, town.frame.crs_wkt)
    panel = review(tmp_path / "old.geojson")
    assert panel.session.links == SurveyLinks() and "surveys" in panel.form.notice.text()

    panel.form.surveys.click()
    chooser = panel.findChild(SurveyChooser)
    chooser.files[1].setFilePath(str(town.before))
    chooser.accept()

    assert len(shown(panel).later.xyz) > 1000 and panel.form.notice.isHidden()
    obey(panel, "confirmed")
    assert stored(tmp_path / "old.geojson") == {1: "rejected", 2: "confirmed"}
