"""Results explain themselves: in their run's group, and as files in any other project."""

from itertools import combinations

import numpy as np
import pytest
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsRasterLayer,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)

from lidarchange.algorithms.shared.compat import draws_copc
from lidarchange.algorithms.styles import build, changes
from lidarchange.core.codes import CHANGE_LEGEND, Change
from lidarchange.scripts.headless import cloud_layer


def pixels(picture):
    image = picture.image
    return np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8).astype(np.int64)


def opened(path):
    """As QGIS opens a file that is dragged in."""
    if path.suffix == ".laz" and draws_copc():
        return cloud_layer(path, "copc")
    if path.suffix == ".laz":
        return cloud_layer(f"{path}.ept/ept.json", "ept")
    return (QgsRasterLayer if path.suffix == ".tif" else QgsVectorLayer)(str(path))


@pytest.mark.parametrize(
    ("tool", "files"),
    [
        ("detectchanges", {"BEFORE": "a.copc.laz", "AFTER": "b.copc.laz", "OBJECTS": "c.gpkg"}),
        ("heightdifference", {"DIFFERENCE": "a.tif", "MASK": "b.tif", "REGIONS": "c.geojson"}),
    ],
)
def test_a_result_file_looks_as_it_did_after_its_run(
    run, draw, project, town, tmp_path, tool, files
):
    paths = {f"OUTPUT_{key}": tmp_path / "run" / name for key, name in files.items()}
    layers = run(tool, True, BEFORE=town.before, AFTER=town.after, **paths).layers
    box = town.frame.to_world(np.array([(-40, -40), (40, 40)])).ravel().tolist()
    expected = {key: pixels(draw([layers[key]], box)) for key in paths}
    project.clear()
    moved = (tmp_path / "run").rename(tmp_path / "moved")

    for key, path in paths.items():
        layer = opened(moved / path.name)
        assert (expected[key] != 255).mean() > 0.003
        assert np.array_equal(pixels(draw([layer], box)), expected[key]), key

    assert layer.attributeAlias(layer.fields().indexOf("area_m2")) == "Area (m²)"
    assert layer.editFormConfig().readOnly(layer.fields().indexOf("area_m2"))
    assert layer.labelsEnabled() and layer.mapTipTemplate()


def test_a_style_that_the_operator_saved_outlasts_the_next_run(run, project, town, tmp_path):
    paths = {"OUTPUT_REGIONS": tmp_path / "a.shp", "OUTPUT_MASK": tmp_path / "b.tif"}
    done = run("heightdifference", True, BEFORE=town.before, AFTER=town.after, **paths)
    done.layers["OUTPUT_REGIONS"].setRenderer(QgsSingleSymbolRenderer(build.fill("#123456")))
    done.layers["OUTPUT_REGIONS"].saveNamedStyle(str(tmp_path / "a.qml"))
    project.clear()
    theirs, ours = (tmp_path / "a.qml").read_bytes(), (tmp_path / "b.qml").stat().st_ino

    run("heightdifference", BEFORE=town.before, AFTER=town.after, **paths)

    assert (tmp_path / "a.qml").read_bytes() == theirs and (
        tmp_path / "b.qml"
    ).stat().st_ino != ours


def test_each_run_has_one_named_group_with_counts(run, project, town, tmp_path):
    def compare(folder):
        paths = {"OUTPUT_AFTER": folder / "a.copc.laz", "OUTPUT_OBJECTS": folder / "b.gpkg"}
        run("detectchanges", True, BEFORE=town.before, AFTER=town.after, **paths)
        return project.layerTreeRoot().children()

    compare(tmp_path)
    (group,) = compare(tmp_path)

    assert group.name() == "before → after: Detect changes between airborne surveys"
    assert [node.isExpanded() for node in group.children()] == [True, False, False]
    assert group.children()[0].customProperty("showFeatureCount")
    assert sorted(each.name()[-3:] for each in compare(tmp_path / "again")) == ["(2)", "eys"]


def test_points_grow_as_one_zooms_in(run, draw, town, tmp_path):
    done = run(
        "detectchanges",
        True,
        BEFORE=town.before,
        AFTER=town.after,
        OUTPUT_AFTER=tmp_path / "a.copc.laz",
    )
    box = town.frame.to_world(np.array([(-10, -10), (10, 10)])).ravel().tolist()

    picture = draw([done.layers["OUTPUT_AFTER_BENEATH"]], box)

    assert len(picture.where("#ffffff", 0)) < 0.25 * 600 * 600  # at a fixed 0.7 mm, nine tenths


def test_kinds_and_verdicts_can_be_told_apart(project, draw):
    def look(kind, change, verdict=None):
        fields = "".join(f"&field={name}:string" for name in ("kind", "change", "review"))
        layer = QgsVectorLayer(f"Polygon?crs=EPSG:28992{fields}", "", "memory")
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt("Polygon((2 2, 8 2, 8 8, 2 8, 2 2))"))
        feature.setAttributes([kind, change, verdict])
        layer.dataProvider().addFeature(feature)
        changes.style_objects(layer)
        return pixels(draw([layer], (0, 0, 10, 10), 60))

    looks = [look(*key.split()) for key in changes.OBJECT_LEGEND]
    looks += [look("building", "appeared", verdict) for verdict in ("confirmed", "rejected")]

    for first, second in combinations(looks, 2):
        assert (np.abs(first - second) > 25).mean() > 0.02
    red, yellow = (CHANGE_LEGEND[code][1] for code in (Change.DISAPPEARED, Change.VEGETATION_LOST))
    assert int(yellow[3:5], 16) - int(red[3:5], 16) > 100  # green carries most of the lightness
