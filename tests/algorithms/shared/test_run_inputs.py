"""How a run reads its inputs, and refuses bad ones."""

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingFeatureSourceDefinition,
)

from lidarchange.scripts.headless import TEMPORARY
from lidarchange.tests.algorithms.shared.stamp import polygons, stamp


def test_the_crs_set_on_a_layer_wins(run, town):
    layer = run(stamp(), show=True, INPUT=town.before, CLOUD=TEMPORARY).layers["CLOUD"]
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:25833"))

    result = run(stamp(), show=True, INPUT=layer, VECTOR=TEMPORARY).layers["VECTOR"]

    assert result.crs().authid() == "EPSG:25833"


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"INPUT": "nowhere/a.laz"}, "a.laz"),
        ({"INPUT": "s3:///a.copc.laz"}, "Give its http or https address"),
        ({"VALUE": float("nan")}, "from 1 to 2"),
        ({"TRAJECTORY": "nowhere/a.gpkg"}, "a.gpkg cannot be opened"),
    ],
)
def test_a_bad_input_gets_one_message(refusal, town, values, cause):
    assert cause in refusal(stamp(), **{"INPUT": town.before, **values})


def test_any_polygon_is_read_and_comes_back_as_it_was(run, project, town):
    layer = polygons(
        ("CurvePolygon Z (CircularString Z (0 0 5, 2 0 5, 0 0 5))", "round", "theirs"),
        ("Polygon Z ((0 0 0, 2 2 0, 2 0 0, 0 2 0, 0 0 0))", "bow tie", None),
        ("", "nothing", None),
        ("Polygon Z ((0 0 0, 1 0 0, 1 1 0, 0 0 0))", "not selected", None),
    )
    project.addMapLayer(layer)
    layer.selectByIds([1, 2, 3])
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)

    tool = stamp(lambda _, run: {"others": [shape.area for shape in run.unselected("MAP")]})
    outcome = run(tool, show=True, INPUT=town.before, MAP=selected, COPY=TEMPORARY)

    copy = outcome.layers["COPY"]
    assert outcome.results["others"] == [0.5]
    found = {feature["name"]: feature for feature in copy.getFeatures()}
    assert copy.fields().names() == ["name", "map_AREA", "area"]
    assert sorted(found) == ["bow tie", "nothing", "round"]
    assert found["round"]["area"] == pytest.approx(np.pi, rel=1e-3)
    assert found["round"].geometry().asWkt() == layer.getFeature(1).geometry().asWkt()
