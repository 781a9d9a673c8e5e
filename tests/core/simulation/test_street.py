import numpy as np
import pytest

from lidarchange.core.codes import Truth
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import SimulationSettings, TownPlan
from lidarchange.core.simulation.street import Scans, simulate_street
from lidarchange.core.simulation.street_scanners import Profiler, Tripod

COARSE = Scans(Profiler(1.5, speed=15), Profiler(1.5, speed=-14))
PLAN = TownPlan(size=(60, 60), driving=1)


def simulated(plan=PLAN, scans=COARSE, seed=1):
    return simulate_street(SimulationSettings(seed, plan), Progress(), scans)


@pytest.fixture(scope="module")
def street():
    return simulated()


def test_the_scanner_meets_everything_that_a_street_has(street):
    met = {street.things[k].kind for k in np.unique(street.before.thing) if k >= 0}

    assert met >= {"house", "fence", "hedge", "tree", "lamp", "car", "pedestrian", "pavement"}
    assert any(street.things[k].motion for k in np.unique(street.after.thing) if k >= 0)
    assert street.before.points.return_count.max() > 1


def test_rays_lead_back_to_the_trajectory(street):
    points, rays, track = street.after.points, street.after.rays, street.after.trajectory

    sensor = np.column_stack([np.interp(points.time, track.time, each) for each in track.xyz.T])

    assert np.abs(points.xyz - rays.length[:, None] * rays.direction - sensor).max() < 1e-3


def test_the_later_scan_is_out_of_register_by_an_error_that_turns():
    later = simulated(scans=Scans(COARSE.before, COARSE.after, 0.1, range_noise=0)).after

    error = later.points.xyz - later.true_xyz

    assert np.linalg.norm(error, axis=1) == pytest.approx(0.1, abs=1e-4)
    assert np.linalg.norm(error[0] - error[-1]) > 0.1


def test_only_what_came_or_went_is_changed(street):
    changed = np.array([each.changed for each in street.things] + [False])

    assert ((street.after.truth != Truth.UNCHANGED) == changed[street.after.thing]).all()
    assert not simulated(TownPlan(size=(48, 48)).unchanged()).changes


def test_the_seed_fixes_everything(street):
    assert np.array_equal(simulated().after.points.xyz, street.after.points.xyz)
    assert len(simulated(seed=2).after.points) != len(street.after.points)


def test_tripod_stations_are_a_table_by_source_id():
    before = simulated(scans=Scans(Tripod(3), Tripod(3))).before

    assert before.trajectory.time is None
    assert before.trajectory.strip.tolist() == np.unique(before.points.source_id).tolist() == [1, 2]
