import numpy as np

from lidarchange.core.io.trajectory.read import read_trajectory
from lidarchange.core.progress import Progress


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


def test_flight_lines_saved_as_csv_are_a_trajectory(run, town, tmp_path):
    run("recovertrajectory", INPUT=town.before, OUTPUT=tmp_path / "lines.csv")

    true = town.simulation.before
    found = read_trajectory(tmp_path / "lines.csv", town.frame, true.points, Progress())
    expected = [np.interp(found.time, true.trajectory.time, axis) for axis in true.trajectory.xyz.T]
    assert np.abs(found.xyz.T - expected).max() < 0.02 * expected[2].min()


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
