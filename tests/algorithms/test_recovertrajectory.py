import numpy as np


def test_flight_lines_lie_on_the_true_path(run, town):
    layer = run(
        "recovertrajectory", show=True, INPUT=town.before, OUTPUT="TEMPORARY_OUTPUT"
    ).layers["OUTPUT"]

    true = town.simulation.before.trajectory
    path = town.frame.to_world(true.xyz)
    assert layer.name() == "Flight lines"
    assert layer.crs().authid() == "EPSG:32632"
    assert [each.label() for each in layer.renderer().categories()] == ["Strip 1", "Strip 2"]
    assert layer.featureCount() >= 4
    for feature in layer.getFeatures():
        found = feature.geometry().constGet()
        expected = [np.interp(feature["time"], true.time, axis) for axis in path.T]
        off = np.subtract([found.x(), found.y(), found.z()], expected)
        assert np.linalg.norm(off) < 0.02 * expected[2]


def test_a_survey_without_times_is_refused(refusal, town, tmp_path):
    import laspy

    las = laspy.read(town.before)
    las.gps_time[:] = 0
    las.write(tmp_path / "timeless.laz")

    message = refusal(
        "recovertrajectory", INPUT=tmp_path / "timeless.laz", OUTPUT=tmp_path / "o.gpkg"
    )

    assert "timeless.laz" in message and "time" in message
    assert [path.name for path in tmp_path.iterdir()] == ["timeless.laz"]
