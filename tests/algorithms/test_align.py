import json

import laspy
import numpy as np
import pyproj
import pytest


def moved_copy(source, path, shift):
    las = laspy.read(source)
    las.xyz = las.xyz + shift
    las.add_extra_dims([laspy.ExtraBytesParams(f"origin_{axis}", "f8") for axis in "xyz"])
    las.origin_x, las.origin_y, las.origin_z = (las.xyz + np.array([0, 0, 400])).T
    las.write(path)
    return path


def test_a_moved_survey_comes_back_with_its_attributes(run, town, tmp_path):
    moved = moved_copy(town.after, tmp_path / "<moved>.laz", [2.0, -1.5, 0.8])
    output, report = tmp_path / "aligned.laz", tmp_path / "report.html"

    results = run(
        "align", INPUT=moved, TARGET=town.before, OUTPUT=output, OUTPUT_REPORT=report
    ).results

    aligned, original = laspy.read(output), laspy.read(town.after)
    assert np.abs(aligned.xyz - original.xyz).max() < 0.03
    assert np.abs(aligned.origin_z - original.z - 400).max() < 0.03
    assert np.array_equal(aligned.truth, original.truth)
    assert [results[f"SHIFT_{axis}"] for axis in "XYZ"] == pytest.approx([-2, 1.5, -0.8], abs=0.02)
    page = report.read_text(encoding="utf-8")
    assert "2.50 m" in page and "&lt;moved&gt;" in page and "<moved>" not in page


def test_the_result_loads_and_yaos_method_can_be_chosen(run, town):
    outcome = run(
        "align",
        show=True,
        INPUT=town.after,
        TARGET=town.before,
        METHOD=1,
        OUTPUT="TEMPORARY_OUTPUT",
    )
    assert outcome.layers["OUTPUT"].pointCount() == len(town.simulation.after.points)
    assert outcome.results["RESIDUAL"] < 0.05


def test_a_survey_aligned_to_itself_is_copied(run, town, tmp_path):
    outputs = {"OUTPUT": tmp_path / "same.laz", "OUTPUT_REPORT": tmp_path / "report.html"}
    run("align", INPUT=town.after, TARGET=town.after, **outputs)
    assert np.array_equal(laspy.read(outputs["OUTPUT"]).xyz, laspy.read(town.after).xyz)


def test_surveys_too_far_apart_are_refused_with_no_output(refusal, town, tmp_path):
    moved = moved_copy(town.after, tmp_path / "far.laz", [17.0, 13.0, 0.0])

    message = refusal("align", INPUT=moved, TARGET=town.before, OUTPUT=tmp_path / "o.laz")

    assert "far.laz could not be aligned to before.laz" in message
    assert [path.name for path in tmp_path.iterdir()] == ["far.laz"]


def stable_layer(path, survey, shift=0.0):
    """The western half of `survey`, in degrees."""
    header = laspy.read(survey).header
    west, south, north = header.mins[0] + shift, header.mins[1], header.maxs[1]
    east = west + (header.maxs[0] - header.mins[0]) / 2
    to_degrees = pyproj.Transformer.from_crs(header.parse_crs(), 4326, always_xy=True)
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    shape = {"type": "Polygon", "coordinates": [[to_degrees.transform(*xy) for xy in corners]]}
    features = [{"type": "Feature", "properties": {}, "geometry": shape}]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_a_stable_area_decides_which_half_moved(run, town, tmp_path):
    las = laspy.read(town.after)
    las.z = las.z + 0.8 * (np.asarray(las.x) < np.quantile(las.x, 0.55))
    las.write(tmp_path / "step.laz")
    area = stable_layer(tmp_path / "stable.geojson", town.before)

    inputs = {"INPUT": tmp_path / "step.laz", "TARGET": town.before, "STABLE_AREA": area}
    results = run("align", **inputs, OUTPUT=tmp_path / "aligned.laz").results

    assert results["SHIFT_Z"] == pytest.approx(-0.8, abs=0.02)


@pytest.mark.parametrize("tool", ["detectchanges", "compareonthefly"])
def test_comparisons_take_a_stable_area(run, refusal, town, tmp_path, tool):
    inputs = {"BEFORE": town.before, "AFTER": town.after}
    if tool == "compareonthefly":
        inputs = {"REFERENCE": tmp_path / "town.lcref", "INPUT": town.after}
        run("buildreference", INPUT=town.before, OUTPUT=inputs["REFERENCE"])
    area, report = stable_layer(tmp_path / "stable.geojson", town.before), tmp_path / "report.html"
    elsewhere = stable_layer(tmp_path / "elsewhere.geojson", town.before, 5000)

    run(tool, **inputs, STABLE_AREA=area, OUTPUT_REPORT=report)

    page = report.read_text(encoding="utf-8")
    if tool == "detectchanges":
        assert "Only the stable area was used" in page and "Taken as stable" in page
    assert "stable area holds no point" in refusal(tool, **inputs, STABLE_AREA=elsewhere)
