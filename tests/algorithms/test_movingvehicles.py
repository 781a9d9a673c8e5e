import json

import numpy as np
import pytest
import shapely


@pytest.fixture
def street(run, tmp_path):
    """The parameters for a simulated town with traffic, its roads and its trajectory."""
    files = {"INPUT": "town.laz", "ROADS": "roads.gpkg", "TRAJECTORY": "track.gpkg"}
    files = {name: tmp_path / file for name, file in files.items()}
    run(
        "simulate",
        SIZE=70,
        DENSITY=20,
        SPEED=30,
        DRIVING=2,
        OUTPUT_BEFORE=files["INPUT"],
        OUTPUT_ROADS=files["ROADS"],
        OUTPUT_BEFORE_TRAJECTORY=files["TRAJECTORY"],
    )
    return files


def roads_at(path, longitude, latitude):
    """A west-east road in WGS 84, with a field of its own called `moving`."""
    line = {"type": "LineString", "coordinates": [[longitude + d, latitude] for d in (-0.01, 0.01)]}
    feature = {"type": "Feature", "geometry": line, "properties": {"moving": "yes"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return path


def test_moving_vehicles_get_arrows_and_roads_get_counts(run, draw, street):
    outcome = run(
        "movingvehicles", True, OUTPUT="TEMPORARY_OUTPUT", OUTPUT_ROADS="TEMPORARY_OUTPUT", **street
    )

    layer, roads = outcome.layers["OUTPUT"], list(outcome.layers["OUTPUT_ROADS"].getFeatures())
    moving = [f for f in layer.getFeatures() if f["state"] == "moving"]
    assert len(moving) == outcome.results["MOVING"] == sum(road["moving"] for road in roads) >= 3
    assert {f["strip"] for f in layer.getFeatures()} == {1, 2}
    driven = sum(road["moving"] * road["speed_ms"] for road in roads if road["moving"])
    assert driven == pytest.approx(sum(f["speed_ms"] for f in moving), abs=0.5)
    assert 8 < driven / len(moving) < 17
    picture = draw([layer], (499_940, 5_399_940, 500_060, 5_400_060), 1200)
    orange = shapely.MultiPoint(picture.where("#d55e00"))
    for vehicle in moving:
        middle, heading = vehicle.geometry().centroid().asPoint(), np.radians(vehicle["heading"])
        ahead = 0.9 * vehicle["speed_ms"] * np.array([np.sin(heading), np.cos(heading)])
        assert orange.distance(shapely.Point(middle.x() + ahead[0], middle.y() + ahead[1])) < 0.3


def test_roads_may_have_another_crs_and_clashing_fields(run, street, tmp_path):
    roads = roads_at(tmp_path / "roads.geojson", 9, 48.753013)

    layer = run(
        "movingvehicles", True, INPUT=street["INPUT"], ROADS=roads, OUTPUT_ROADS="TEMPORARY_OUTPUT"
    ).layers["OUTPUT_ROADS"]

    (road,) = layer.getFeatures()
    assert layer.crs().authid() == "EPSG:4326"
    assert road["map_moving"] == "yes" and road["parked"] > 5


def test_roads_of_another_place_are_refused(refusal, town, tmp_path):
    roads = roads_at(tmp_path / "elsewhere.geojson", 10, 50)

    message = refusal("movingvehicles", INPUT=town.before, ROADS=roads, OUTPUT=tmp_path / "o.gpkg")

    assert "elsewhere" in message and "before.laz" in message
    assert not (tmp_path / "o.gpkg").exists()


def test_a_scan_from_the_ground_is_refused(refusal, data, tmp_path):
    scan = next((data / "street" / "traffic").glob("*.laz"))

    assert "from the ground" in refusal("movingvehicles", INPUT=scan, OUTPUT=tmp_path / "o.gpkg")
