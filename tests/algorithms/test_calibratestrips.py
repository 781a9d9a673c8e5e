import laspy
import numpy as np
import pytest


def test_a_simulated_boresight_error_comes_back_through_files(run, tmp_path):
    survey, track = tmp_path / "survey.laz", tmp_path / "track.gpkg"
    flight = {"PLATFORM": 1, "SIZE": 72, "DENSITY": 8, "BORESIGHT": 0.3}
    run("simulate", **flight, OUTPUT_AFTER=survey, OUTPUT_AFTER_TRAJECTORY=track)
    outputs = {"OUTPUT": tmp_path / "calibrated.laz", "OUTPUT_REPORT": tmp_path / "report.html"}

    results = run("calibratestrips", INPUT=survey, TRAJECTORY=[str(track)], **outputs).results

    angles = [results[name] for name in ("ROLL", "PITCH", "YAW")]
    assert angles == pytest.approx([0.3, -0.18, 0.24], abs=0.01)
    assert f"{angles[0]:+.4f}" in outputs["OUTPUT_REPORT"].read_text(encoding="utf-8")
    before, after = laspy.read(survey), laspy.read(outputs["OUTPUT"])
    assert np.array_equal(before.gps_time, after.gps_time)
    again = run("calibratestrips", INPUT=outputs["OUTPUT"], TRAJECTORY=[str(track)]).results
    assert [again[name] for name in ("ROLL", "PITCH", "YAW")] == pytest.approx([0] * 3, abs=0.01)


def test_a_single_strip_is_refused(refusal, town, tmp_path):
    las = laspy.read(town.before)
    las[las.point_source_id == 1].write(tmp_path / "one.laz")

    message = refusal("calibratestrips", INPUT=tmp_path / "one.laz", OUTPUT=tmp_path / "o.laz")

    assert "one.laz has no overlapping strips" in message
