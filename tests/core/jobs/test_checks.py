"""Faulty deliveries through every tool and path, on a simulated town."""

import os

import laspy
import numpy as np
import pytest
import shapely

import lidarchange
from lidarchange.benchmarks import check_cases as faults
from lidarchange.benchmarks.makers.strips import take
from lidarchange.core.change.settings import Settings
from lidarchange.core.codes import FIRST_FLAGGED, Change, Truth
from lidarchange.core.errors import InputError
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.jobs.detect import run_detection
from lidarchange.core.jobs.inputs import SurveyFiles, read_pair
from lidarchange.core.jobs.results import Outputs
from lidarchange.core.jobs.stream.batch import run_from_reference
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.jobs.stream.job import Streaming, run_stream
from lidarchange.core.jobs.tiles.job import run_in_blocks
from lidarchange.core.progress import Progress

PATHS = ("memory", "blocks", "reference", "reference in blocks", "stream", "live")


def compare(path, before, after, folder):
    """Both result clouds, the warnings as one text, and the report."""
    names = "before.las", "after.las"
    for name, cloud in zip(names, (before, after)):
        cloud.write(folder / name)
    first, second = (SurveyFiles(folder / name) for name in names)
    outputs = Outputs(folder / "a.las", folder / "b.las", folder / "report.html")
    rest, progress = (outputs, Settings()), Progress()
    if path == "memory":
        run_detection(first, second, *rest, progress)
    elif path == "blocks":
        run_in_blocks(first, second, *rest, progress, block_metres=48)
    else:
        build_reference(first, stored := folder / "before.lcref", Progress())
        if path.startswith("reference"):
            metres = 48 if path.endswith("blocks") else None
            run_from_reference(stored, second, *rest, progress, block_metres=metres)
        else:
            run_stream(stored, second, *rest, Streaming(follow=path == "live", idle=0.2), progress)
    results = [laspy.read(each) for each in outputs.paths[:2]]
    return results, " ".join(progress.warnings), outputs.report.read_text("utf-8")


def f1(results):
    flagged = np.concatenate([each.change >= FIRST_FLAGGED for each in results])
    truth = np.concatenate([each.truth for each in results])
    flagged, changed = flagged[truth != Truth.NOT_SCORED], truth[truth != Truth.NOT_SCORED] == 1
    return 2 * np.sum(flagged & changed) / (flagged.sum() + changed.sum())


@pytest.fixture(scope="module")
def pair(town):
    clouds = laspy.read(town.before), laspy.read(town.after)
    for cloud, epoch in zip(clouds, (town.simulation.before, town.simulation.after)):
        cloud.classification = epoch.true_class
    return clouds


@pytest.fixture(scope="module")
def sound(pair, tmp_path_factory):
    return compare("memory", *pair, tmp_path_factory.mktemp("sound"))


def test_a_sound_pair_gets_no_warning_and_a_table_of_both_surveys(sound):
    results, warnings, report = sound
    assert not warnings and not any(np.any(each.change == 0) for each in results)
    labels = "Date", "Density", "Noise of the lowest", "Classes", "CRS", "Source of the rays"
    assert all(f"<td>{label}" in report for label in labels)


@pytest.mark.parametrize(("path", "side"), [*((p, 1) for p in PATHS), *((p, 0) for p in PATHS[:3])])
def test_heights_in_feet_are_converted_and_written_as_they_came(pair, sound, path, side, tmp_path):
    given = [faults.in_feet(cloud) if k == side else cloud for k, cloud in enumerate(pair)]
    results, warnings, report = compare(path, *given, tmp_path)
    assert f"The heights of {('before', 'after')[side]}" in warnings and "be feet" in warnings
    assert "from feet" in report
    assert f1(results) == pytest.approx(f1(sound[0]), abs=0.03 if path in PATHS[3:] else 0.005)
    assert np.array_equal(results[side].z, given[side].z)


def test_a_tile_job_keeps_its_corrections_when_a_tile_is_redone(pair, sound, tmp_path):
    given = pair[0], faults.in_feet(faults.with_weather(pair[1]))
    middle = np.median(pair[0].x)
    for name, cloud in zip(("old", "new"), given):
        (tmp_path / name).mkdir()
        for k in (0, 1):
            rows = np.flatnonzero((np.asarray(cloud.x) < middle) == k)
            take(cloud, rows).write(tmp_path / name / f"{k}.las")
    for _ in range(2):
        result = lidarchange.compare_tiles(tmp_path / "old", tmp_path / "new", tmp_path / "out")
        assert "be feet" in " ".join(result.warnings) and "4,000 point" in " ".join(result.warnings)
        tiles = [laspy.read(path) for path in (tmp_path / "out").glob("*/*.laz")]
        assert f1(tiles) == pytest.approx(f1(sound[0]), abs=0.005)
        os.utime(tmp_path / "new/0.las", (0, 0))


@pytest.mark.parametrize("path", PATHS)
def test_haze_and_a_weather_cloud_are_not_compared(pair, sound, path, tmp_path):
    given = [faults.with_haze(pair[0]), faults.with_weather(faults.with_haze(pair[1]))]
    results, warnings, _ = compare(path, *given, tmp_path)
    assert warnings.count("unclassed noise") == 2
    for result, clean in zip(results, pair):
        left_out = np.asarray(result.change) == Change.NOT_COMPARED
        assert left_out[len(clean) :].mean() > 0.99 and left_out[: len(clean)].mean() < 1e-4
    assert f1(results) == pytest.approx(f1(sound[0]), abs=0.03 if path in PATHS[3:] else 0.005)


@pytest.mark.parametrize(("path", "side"), [*((p, 0) for p in PATHS), *((p, 1) for p in PATHS[:3])])
def test_a_ground_only_survey_is_compared_with_ground(pair, path, side, tmp_path):
    given = [faults.ground_alone(cloud) if k == side else cloud for k, cloud in enumerate(pair)]
    results, warnings, _ = compare(path, *given, tmp_path)
    full = results[1 - side]
    assert "holds only the ground" in warnings
    assert np.array_equal(np.asarray(full.change) == 0, np.asarray(full.classification) != 2)


def test_without_classes_blocks_leave_out_the_same_points(pair, tmp_path):
    given = [faults.ground_alone(pair[0]), faults.with_haze(pair[1], heights=(-40, 200))]
    stands = np.asarray(given[1].classification) == 6
    for cloud in given:
        cloud.classification[:], cloud.return_number[:], cloud.number_of_returns[:] = 0, 1, 1
    whole, blocks = (compare(path, *given, tmp_path)[0][1].change == 0 for path in PATHS[:2])
    assert whole[stands].mean() > 0.97 and whole.mean() < 0.6
    assert np.mean(whole != blocks) < 0.001


@pytest.mark.parametrize("fault", ["reference in feet", "ground-only stream"])
def test_a_stream_refuses_a_reference_that_needs_correcting(pair, fault, tmp_path):
    before, after = pair
    given = (
        (faults.in_feet(before), after) if "feet" in fault else (before, faults.ground_alone(after))
    )
    with pytest.raises(InputError, match="detectchanges"):
        compare("stream", *given, tmp_path)


@pytest.mark.parametrize("path", PATHS[:4])
def test_normalised_heights_are_named(pair, path, tmp_path):
    inland = faults.copy_of(pair[0])
    inland.z = inland.z + 20
    with pytest.raises(InputError, match=r"after\.las has normalised heights"):
        compare(path, inland, faults.normalised(pair[1]), tmp_path)


def test_at_sea_level_normalised_heights_are_a_warning(pair):
    read_pair(SurveyFiles(faults.normalised(pair[0])), SurveyFiles(pair[1]), progress := Progress())
    assert "seems to have normalised heights" in " ".join(progress.warnings)


def test_canopy_heights_may_be_normalised(pair):
    files, progress = (SurveyFiles(pair[0]), SurveyFiles(faults.normalised(pair[1]))), Progress()
    assert read_pair(*files, progress, normalised_ok=True).checked.is_conclusive
    assert not progress.warnings


@pytest.mark.parametrize(("path", "step"), [("memory", 1e-7), ("memory", 1e-5), ("blocks", 1e-5)])
def test_coarse_degrees_and_the_transformation_are_named(pair, path, step, tmp_path):
    _, warnings, report = compare(path, pair[0], faults.in_degrees(pair[1], step), tmp_path)
    assert ("coarse scale" in warnings) == (step > 1e-6)
    assert "UTM zone 32N, which is exact" in report


def test_a_bathymetric_tide_is_no_change(pair, tmp_path):
    east, level = pair[0].x.min() + 25, pair[0].z.min() - 1
    given = [faults.flooded(cloud, east, level + rise) for cloud, rise in zip(pair, (0, 0.9))]
    for result in compare("memory", *given, tmp_path)[0]:
        assert not np.any(result.change[np.asarray(result.classification) == 41] >= FIRST_FLAGGED)
    regions = lidarchange.height_difference(*given).regions
    assert all(each.geometry.centroid.x > east - 3 for each in regions)


@pytest.mark.parametrize("rises", [(0, 0.9), (0.9, 0)])
@pytest.mark.parametrize("site", ["amsterdam-ahn4", "ign-77050"])
def test_a_tide_on_a_real_site_is_no_change(data, site, rises, tmp_path):
    dry = [laspy.read(data / f"planted/{site}/{epoch}.laz") for epoch in ("before", "after")]
    east, level = dry[0].x.min() + 25, np.percentile(dry[0].z, 1) - 1
    given = [faults.flooded(cloud, east, level + rise) for cloud, rise in zip(dry, rises)]
    results, warnings, _ = compare("memory", *given, tmp_path)
    for result in results:
        assert not np.any(result.change[np.asarray(result.classification) == 41] >= FIRST_FLAGGED)
    assert f1(results) > 0.95 and not warnings


def test_the_other_comparisons_convert_feet_and_leave_out_noise(pair):
    faulty = faults.in_feet(faults.with_weather(pair[1]))
    for tool, figure in (
        (lidarchange.height_difference, "volume_gained"),
        (lidarchange.surface_distance, "significant_share"),
    ):
        expected, result = tool(*pair), tool(pair[0], faulty)
        assert result.figures[figure] == pytest.approx(expected.figures[figure], rel=0.02)
        assert "from feet" in result.report.path.read_text("utf-8")


def test_an_aligned_cloud_keeps_its_feet(pair):
    moving = faults.copy_of(pair[1])
    moving.z = moving.z + 0.5
    result = lidarchange.align(faults.in_feet(moving), pair[0])
    assert result.shift_z == pytest.approx(-0.5, abs=0.05)
    assert np.allclose(result.points.xyz[:, 2], faults.in_feet(pair[1]).z, atol=0.3)


@pytest.mark.parametrize("has_classes", [True, False])
def test_a_map_is_not_judged_by_a_ground_only_survey(pair, has_classes, town, tmp_path):
    ground, roofs = faults.ground_alone(pair[1]), pair[1].xyz[pair[1].classification == 6]
    outlines = shapely.get_parts(shapely.union_all(shapely.buffer(shapely.points(roofs[::8]), 1.5)))
    write_geojson(tmp_path / "map.geojson", [(o, {}) for o in outlines], town.frame.crs_wkt)
    if not has_classes:
        ground.classification[:], ground.return_number[:], ground.number_of_returns[:] = 0, 1, 1
    with pytest.raises(InputError, match="holds only the ground"):
        lidarchange.compare_footprints(ground, tmp_path / "map.geojson")


def test_pieces_of_a_street_scan_get_the_name_of_the_right_tool(data):
    progress = Progress()
    read_pair(
        *(SurveyFiles(data / f"repeat/pavement/{e}.laz") for e in ("before", "after")), progress
    )
    assert (
        sum("street scan" in text and "surfacedistance" in text for text in progress.warnings) == 2
    )
