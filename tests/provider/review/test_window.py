"""In the real QGIS application. Each function that takes `window` runs inside it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from lidarchange.core.codes import CHANGE_LEGEND, Change
from lidarchange.scripts.window import in_window

KEYS = "CRUCCRCUCR"
VERDICTS = [{"C": "confirmed", "R": "rejected", "U": "unsure"}[key] for key in KEYS]


def compare(window, before, after, folder):
    names = {"BEFORE": "earlier.copc.laz", "AFTER": "later.copc.laz", "OBJECTS": "objects.gpkg"}
    outputs = {f"OUTPUT_{key}": Path(folder, name) for key, name in names.items()}
    outputs["OUTPUT_COVERAGE"] = Path(folder, "coverage.gpkg")
    window.run(window.dialog("detectchanges", BEFORE=before, AFTER=after, **outputs))


def pixels(widget):
    from qgis.PyQt.QtGui import QImage

    image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    data = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return data.reshape(image.height(), image.width(), 4)[..., :3].astype(np.int64)


def review_by_keys(window, before, after, folder):
    from qgis.core import QgsProject
    from qgis.PyQt.QtWidgets import QDockWidget, QPushButton

    project, bar = QgsProject.instance(), window.iface.messageBar()
    window.main.findChild(QDockWidget, "ProcessingToolbox").show()
    compare(window, before, after, folder)
    project.write(f"{folder}/project.qgz")  # before any verdict, and never again
    window.wait(lambda: bar.currentItem() and "review" in bar.currentItem().text())
    bar.currentItem().findChild(QPushButton).click()
    panel = window.plugin.review.panel
    for key in KEYS:
        window.wait(lambda: panel.session.evidence)
        window.press(key)
    window.press("C", "Ctrl+Z", "Left", "N")
    window.type("crane, see notes")
    window.press("Return")
    legend = window.iface.layerTreeView().layerTreeModel()
    node = project.layerTreeRoot().findLayer(panel.session.layer.id())
    window.wait(lambda: legend.layerLegendNodes(node)[-1].data(0) == "Rejected [3]")

    window.iface.newProject(False)
    window.iface.addProject(f"{folder}/project.qgz")
    window.choose("Review changes")
    window.wait(lambda: panel.session and panel.session.evidence)
    rows = sorted(panel.session.layer.getFeatures(), key=lambda each: each["id"])
    return {
        "verdicts": [each["review"] or None for each in rows],
        "notes": {each["id"]: each["note"] for each in rows if each["note"]},
        "title": panel.form.title.text(),
        "height": panel.height() / window.iface.mapCanvas().height(),
        "questions": window.questions,
    }


def look_at_house(window, before, after, folder, x, y):
    from qgis.core import QgsRectangle

    compare(window, before, after, folder)
    window.choose("Review changes")
    panel = window.plugin.review.panel
    panel.session.layer.selectByRect(QgsRectangle(x - 0.1, y - 0.1, x + 0.1, y + 0.1))
    window.wait(lambda: panel.session.evidence)
    window.settle()
    plans, section = pixels(panel.form.plans), pixels(panel.form.section)
    middles = [panel.form.plans.square(epoch).center().toPoint() for epoch in (0, 1)]
    patches = [plans[p.y() - 15 : p.y() + 15, p.x() - 15 : p.x() + 15] for p in middles]

    plot, blue = panel.form.section.plot(), CHANGE_LEGEND[Change.APPEARED][1]
    top = round(plot.top())
    colour = [int(blue[k : k + 2], 16) for k in (1, 3, 5)]
    rows, columns = np.nonzero((section[top:] == colour).all(axis=2))
    size = round(plot.width()), round(plot.height())
    axes = panel.session.evidence.section(panel.session.cut, *size, 1)[0]
    return {
        "title": panel.form.title.text(),
        "brightness": [float(np.median(patch)) for patch in patches],
        "ridge": float(np.interp(rows.min(), (0, size[1]), axes.heights[::-1])),
        "length": float(np.ptp(columns) / size[0] * np.ptp(axes.distances)),
    }


def add_results_again(window, before, after, folder):
    from qgis.core import QgsCoordinateTransform, QgsPointCloudLayer, QgsProject, QgsVectorLayer

    project, canvas = QgsProject.instance(), window.iface.mapCanvas()
    compare(window, before, after, folder)
    questions = list(window.questions)
    systems = {layer.crs().authid() for layer in project.mapLayers().values()}
    window.settle()
    crs, box = project.crs(), canvas.fullExtent()

    def picture():
        window.iface.messageBar().clearWidgets()
        canvas.setExtent(box)
        canvas.refresh()
        window.settle()
        return pixels(canvas)

    first, transforms = picture(), project.transformContext()
    later = next(each for each in project.mapLayers().values() if "Later" in each.name())
    objects = next(each for each in project.mapLayers().values() if "objects" in each.name())
    middle = later.extent().center()
    there = QgsCoordinateTransform(later.crs(), objects.crs(), project).transform(middle)
    window.iface.newProject(False)
    project.setTransformContext(transforms)
    for name in ("later.copc.laz", "earlier.copc.laz"):
        path = Path(folder, name)
        copy = path.with_name(f"{name}.ept") / "ept.json"  # for a QGIS that cannot open COPC
        source = (copy, "ept") if copy.exists() else (path, "copc")
        project.addMapLayer(QgsPointCloudLayer(str(source[0]), name, source[1]))
    window.settle()
    for name in ("coverage", "objects"):
        project.addMapLayer(QgsVectorLayer(f"{folder}/{name}.gpkg", name))
    window.settle()
    project.setCrs(crs)
    second = picture()
    return {
        "questions": questions,
        "converted": [(each.x(), each.y()) for each in (middle, there)],
        "systems": sorted(systems),
        "layers": [layer.name() for layer in project.layerTreeRoot().layerOrder()],
        "drawn": float((first != 255).any(axis=2).mean()),
        "different": float((np.abs(first - second).max(axis=2) > 8).mean()),
    }


@pytest.fixture(scope="module")
def busy_town(tmp_path_factory):
    from lidarchange.scripts.headless import Job

    folder = tmp_path_factory.mktemp("busy")
    paths = {name: folder / f"{name}.laz" for name in ("before", "after")}
    outputs = {f"OUTPUT_{name.upper()}": path for name, path in paths.items()}
    assert Job("simulate", {"DENSITY": 4, **outputs}).wait().ok
    return paths


def test_ten_objects_are_reviewed_by_keys_and_found_in_the_reopened_project(busy_town, tmp_path):
    found = in_window(__file__, "review_by_keys", folder=tmp_path, **busy_town)

    assert found["verdicts"][:10] == VERDICTS and set(found["verdicts"][10:]) == {None}
    assert found["notes"] == {"10": "crane, see notes"}
    assert found["title"].startswith("11. ") and found["questions"] == []
    assert found["height"] > 0.9
    with closing(sqlite3.connect(tmp_path / "objects.gpkg")) as file:  # QGIS was not shut down
        rows = file.execute("select review from objects where id <= 10 order by id").fetchall()
    assert [verdict for (verdict,) in rows] == VERDICTS


def test_a_planted_house_shows_in_the_later_picture_and_in_the_section(town, tmp_path):
    import shapely

    built = [c for c in town.simulation.changes if (c.kind, c.change) == ("building", "appeared")]
    outline = max((each.outline for each in built), key=lambda shape: shape.area)
    xyz = town.simulation.after.points.xyz
    ridge = xyz[shapely.contains_xy(outline, *xyz[:, :2].T), 2].max()
    length = np.hypot(*np.diff(outline.minimum_rotated_rectangle.exterior.coords, axis=0).T).min()
    x, y = town.frame.geometry_to_world(outline).centroid.coords[0]

    found = in_window(
        __file__, "look_at_house", before=town.before, after=town.after, folder=tmp_path, x=x, y=y
    )

    assert found["title"].endswith("Building appeared")
    earlier, later = found["brightness"]
    assert later < 170 and earlier > 200
    assert found["ridge"] == pytest.approx(ridge, abs=0.5)
    assert found["length"] == pytest.approx(length, abs=1.5)


def test_results_in_two_crss_raise_no_question_and_look_the_same_when_added_again(town, tmp_path):
    import laspy
    from pyproj import CRS, Transformer

    las, other = laspy.read(town.after), CRS("EPSG:31467")  # a datum with several ways to WGS 84
    x, y = Transformer.from_crs(las.header.parse_crs(), other, always_xy=True).transform(
        las.x, las.y
    )
    las.header.add_crs(other)
    las.header.offsets = las.points.offsets = np.array(
        [x.min() // 1, y.min() // 1, las.header.offsets[2]]
    )
    las.x, las.y = x, y
    las.write(tmp_path / "after.laz")

    found = in_window(
        __file__,
        "add_results_again",
        before=town.before,
        after=tmp_path / "after.laz",
        folder=tmp_path,
    )

    assert found["systems"] == ["EPSG:31467", "EPSG:32632"] and found["questions"] == []
    as_compared = Transformer.from_crs(other, "EPSG:32632", always_xy=True).transform
    assert found["converted"][1] == pytest.approx(as_compared(*found["converted"][0]), abs=0.01)
    assert found["layers"] == [
        "objects",
        "coverage",
        "earlier.copc.laz",
        "later.copc.laz",
        "Background",
    ]
    assert found["drawn"] > 0.3 and found["different"] < 0.001
