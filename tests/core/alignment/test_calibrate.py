from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.bench_alignment import tile_discrepancies
from lidarchange.core.alignment.calibrate import ANGLES, calibrate_strips
from lidarchange.core.errors import InputError
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate


def flown(flight, **plan):
    town = TownPlan(size=(72, 72), **plan)
    return simulate(SimulationSettings(1, town, flight, Flight(0.1)), Progress()).before


@pytest.fixture(scope="module")
def skewed():
    return flown(Flight.helicopter(density=8, boresight=(0.5, -0.3, 0.1)))


def test_boresight_angles_come_back_and_the_points_with_them(skewed):
    found = calibrate_strips(skewed.points, skewed.trajectory, Progress())

    assert np.allclose([found.boresight[name][0] for name in ANGLES], (0.5, -0.3, 0.1), atol=0.01)
    assert np.median(np.linalg.norm(found.xyz - skewed.true_xyz, axis=1)) < 0.04
    assert found.after.sigma < 0.02 < found.before.sigma


def test_offsets_cannot_mend_a_boresight_error_and_do_not_pretend_to(skewed):
    progress = Progress()
    with pytest.raises(InputError, match="roll, pitch and heading"):
        calibrate_strips(skewed.points, replace(skewed.trajectory, attitude=None), progress)
    assert "no boresight" in progress.warnings[0]


def test_offsets_come_back_and_the_block_stays_in_place():
    offsets = ((2, 0, 0.5), (0, -1, 0), (-2, 1, -0.5))
    found = calibrate_strips(flown(Flight(9, 3, strip_offsets=offsets)).points, None, Progress())

    assert np.allclose([strip.offset for strip in found.strips], np.negative(offsets), atol=0.02)
    assert found.boresight == {}


def test_on_a_flat_field_strips_move_in_height_only():
    epoch = flown(Flight(4, strip_offsets=((1, 0, 0.4),)), empty=True, slope=0)
    found = calibrate_strips(epoch.points, None, Progress())
    assert np.allclose([s.offset for s in found.strips], [[0, 0, -0.2], [0, 0, 0.2]], atol=0.005)


def test_angles_that_two_opposite_strips_cannot_fix_are_named():
    epoch, progress = flown(Flight(6, boresight=(0.2, 0.2, 0.3))), Progress()

    found = calibrate_strips(epoch.points, epoch.trajectory, progress)

    assert found.boresight["roll"][0] == pytest.approx(0.2, abs=0.01)
    assert "yaw" in progress.warnings[0]


def test_one_strip_is_refused(skewed):
    with pytest.raises(InputError, match="no overlapping strips"):
        calibrate_strips(skewed.points.take(skewed.points.source_id == 1), None, Progress())


def test_real_strips_do_not_move_apart(data):
    for path in sorted((data / "tiles").glob("*.laz"))[::5]:
        before, after = tile_discrepancies(path)
        assert after <= before
