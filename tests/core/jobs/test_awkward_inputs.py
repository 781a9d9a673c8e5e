"""What the readers promise, seen in the main job's answers."""

import laspy
import numpy as np
import pytest

from lidarchange.benchmarks.bench_io import SPELLINGS, against_itself, compare, run_respelled
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import describe_cloud

#: An empty file, a few points or a ground-based slice may get a message.
FEW_POINTS, GROUND_BASED = 20, "lidr_dbh.laz"


def test_each_awkward_file_against_itself_shows_no_change(data, tmp_path):
    for path in [*sorted((data / "formats").glob("*.la?")), data / "formats/ept/ept.json"]:
        count = describe_cloud(path).count
        try:
            assert against_itself(path, tmp_path) == ([count, count], 0), path.name
        except InputError as error:
            assert count < FEW_POINTS or path.name == GROUND_BASED, error
            assert path.name in str(error)


def test_crs_and_units_do_not_change_the_answer(data, tmp_path):
    epochs = [data / "planted/amsterdam-ahn4" / name for name in ("before.laz", "after.laz")]
    plain, *others = (run_respelled(*epochs, case, tmp_path) for case in SPELLINGS)
    assert plain.f1 > 0.9
    for run in others:
        assert run.f1 == pytest.approx(plain.f1, abs=0.01)
        assert run.area_m2 == pytest.approx(plain.area_m2, rel=0.02)


def test_a_stray_point_is_returned_and_changes_no_verdict(town, tmp_path):
    las = laspy.read(town.before)
    las.points = las.points[np.r_[: len(las), 0]]
    las.X[-1] += round(100_000 / las.header.scales[0])
    las.write(tmp_path / "stray.laz")
    plain = compare(town.before, town.after, tmp_path)[1][0]
    result = compare(tmp_path / "stray.laz", town.after, tmp_path)[1][0]
    stray = np.argmax(result.X)
    assert result.X[stray] == las.X[-1] and result.change[stray] == 0
    counts = [np.bincount(each.change, minlength=7)[1:] for each in (result, plain)]
    assert np.allclose(*counts, rtol=0.02, atol=3)
