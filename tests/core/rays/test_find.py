import json
from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.bench_rays import (
    degrees_between,
    measured,
    single_returns,
    winding_strip,
)
from lidarchange.benchmarks.cases import coordinates_only, real_case
from lidarchange.core.errors import InputError
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import find_rays, fit_models, recover_trajectory
from lidarchange.core.rays.model import StripModel, apply_models
from lidarchange.core.rays.platform import looks_ground_based
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.survey import RaySource
from lidarchange.core.trajectory import Trajectory


@pytest.fixture(scope="module")
def epoch(town):
    return town.simulation.before


def check(points, direction, source, degrees, trajectory=None):
    progress = Progress()
    rays = find_rays(points, trajectory, progress)
    assert {strip.source for strip in rays.strips.values()} == {source}
    assert np.median(degrees_between(rays, direction)) < degrees
    return rays, progress.warnings


def test_a_trajectory_gives_the_plain_difference_of_positions(epoch):
    track, points = epoch.trajectory, epoch.points
    sensor = np.column_stack([np.interp(points.time, track.time, axis) for axis in track.xyz.T])

    rays, warnings = check(points, epoch.rays.direction, RaySource.TRAJECTORY, 0.001, track)

    assert np.allclose(points.xyz - rays.length[:, None] * rays.direction, sensor, atol=1e-3)
    assert warnings == []


def test_a_strip_that_the_trajectory_misses_falls_back_with_a_warning(epoch):
    progress = Progress()
    first = epoch.trajectory.take(epoch.trajectory.strip == 1)

    rays = find_rays(epoch.points, first, progress)

    assert [s.source for s in rays.strips.values()] == [RaySource.TRAJECTORY, RaySource.RETURNS]
    assert "does not cover strip 2" in progress.warnings[0]


def test_a_trajectory_of_another_time_is_refused(epoch):
    later = replace(epoch.trajectory, name="later.csv", time=epoch.trajectory.time + 5000)
    with pytest.raises(InputError, match=r"later\.csv does not cover"):
        find_rays(epoch.points, later, Progress())


def test_tripods_are_found_by_source_id():
    points = Points.from_xyz([[3, 4, 0], [0, 0, 0]], source_id=np.array([2, 1], np.uint16))
    stations = Trajectory("s", None, np.array([[0, 0, 2.0], [0, 0, 0]]), strip=np.array([1, 2]))

    rays = find_rays(points, stations, Progress(), ground_based=True)

    assert np.allclose(rays.direction, [[0.6, 0.8, 0], [0, 0, -1]])
    assert np.allclose(rays.length, [5, 2])


def test_origins_in_the_file_come_before_recovery(epoch):
    origin = epoch.points.xyz - epoch.rays.length[:, None] * epoch.rays.direction
    origin[5] = np.nan
    points = replace(epoch.points, origin=origin)

    rays, _ = check(points, epoch.rays.direction, RaySource.ORIGINS, 0.001)

    assert np.isfinite(rays.direction).all()
    assert len(recover_trajectory(points, Progress())) > 10


def test_pulses_give_the_rays_in_any_order_and_without_source_ids(epoch):
    order = np.random.default_rng(0).permutation(len(epoch.points))
    points = replace(epoch.points, source_id=0 * epoch.points.source_id).take(order)

    rays, warnings = check(points, epoch.rays.direction[order], RaySource.RETURNS, 0.02)

    assert len(rays.strips) == 2 and warnings == []
    assert np.allclose(rays.length, epoch.rays.length[order], rtol=0.01)


@pytest.mark.parametrize("alter", [lambda points: points, single_returns])
def test_the_order_of_the_points_does_not_matter(epoch, alter):
    points, order = alter(epoch.points), np.random.default_rng(0).permutation(len(epoch.points))

    one, other = (find_rays(each, None, Progress()) for each in (points, points.take(order)))

    assert np.allclose(one.direction[order], other.direction, atol=1e-6, rtol=0)


def test_a_forward_looking_scanner():
    plan, flight = TownPlan(size=(70, 70)), Flight.helicopter(density=8)
    oblique = simulate(SimulationSettings(1, plan, flight, Flight(0.1)), Progress()).before

    check(oblique.points, oblique.rays.direction, RaySource.RETURNS, 0.02)
    check(single_returns(oblique.points), oblique.rays.direction, RaySource.SCAN_ANGLES, 1.0)
    assert not looks_ground_based(oblique.points)


@pytest.mark.parametrize(
    ("flight", "by_angles"),
    [((300, 1200, 65, 3000), 0.3), ((300, 1200, 65, 3000, 18), 4.0), ((200, 70, 8, 30), 0.6)],
)
def test_long_winding_strips(flight, by_angles):
    points, direction = winding_strip(*flight)

    check(points, direction, RaySource.RETURNS, 0.03)
    check(single_returns(points), direction, RaySource.SCAN_ANGLES, by_angles)


def test_channels_that_fire_together_are_kept_apart():
    (one, first), (other, second) = (winding_strip(20, 900, 60, 1e4, cone) for cone in (0, 15))
    both = Points.concatenate([one, replace(other, channel=other.channel + 1)])
    order = np.random.default_rng(0).permutation(len(both))

    check(both.take(order), np.r_[first, second][order], RaySource.RETURNS, 0.03)


def test_shifted_copies_with_the_same_times_keep_their_own_paths(epoch):
    points = epoch.points
    copy = replace(points, xyz=points.xyz + np.float32([500, 0, 0]), source_id=points.source_id + 2)
    both, direction = Points.concatenate([points, copy]), np.tile(epoch.rays.direction, (2, 1))

    check(both, direction, RaySource.RETURNS, 0.02)
    check(both, direction, RaySource.TRAJECTORY, 0.02, recover_trajectory(both, Progress()))


@pytest.mark.parametrize(
    ("spoil", "degrees"),
    [
        (lambda time: np.round(time, 3), 0.05),
        (np.round, 1.0),
        (lambda time: time * np.nan, 1.0),
        (lambda time: None, 1.0),
    ],
)
def test_poor_times_still_give_rays_in_recording_order(epoch, spoil, degrees):
    points = replace(epoch.points, time=spoil(epoch.points.time), scan_angle=None)
    check(points, epoch.rays.direction, RaySource.RETURNS, degrees)


@pytest.mark.parametrize("spell", [lambda a: a, lambda a: a + 90, lambda a: -a, lambda a: a - 180])
def test_scan_angles_however_they_are_counted(epoch, spell):
    points = replace(single_returns(epoch.points), scan_angle=spell(epoch.points.scan_angle))

    _, warnings = check(points, epoch.rays.direction, RaySource.SCAN_ANGLES, 0.3)

    assert "scan angles" in warnings[0]


def test_nonsense_is_not_believed(epoch):
    order = np.random.default_rng(0).permutation(len(epoch.points))
    points = replace(epoch.points, xyz=epoch.points.xyz[order])

    _, warnings = check(points, np.array([0, 0, -1.0]), RaySource.VERTICAL, 1e-6)

    assert "assumed vertical" in warnings[0]


def test_ground_based_rays_are_never_guessed(epoch):
    with pytest.raises(InputError, match="where the scanner was"):
        find_rays(coordinates_only(epoch.points), None, Progress(), ground_based=True)


@pytest.mark.parametrize("count", [0, 1, 2, 30])
def test_a_few_points_get_unit_rays(epoch, count):
    rays = find_rays(epoch.points.take(slice(count)), None, Progress())
    assert np.allclose(np.linalg.norm(rays.direction, axis=1), np.ones(count))


def test_saved_models_serve_other_points_of_the_same_strips(epoch):
    west = epoch.points.xyz[:, 0] < 10
    saved = json.dumps([m.to_json() for m in fit_models(epoch.points.take(west), None, Progress())])
    models = [StripModel.from_json(each) for each in json.loads(saved)]
    east = epoch.points.take(~west)
    east.source_id[0] = 99

    rays = apply_models(models, east, Progress())

    assert np.median(degrees_between(rays, epoch.rays.direction[~west])) < 0.1
    assert rays.strip[0] == -1 and rays.strips[-1].source is RaySource.VERTICAL


def test_the_sbet_gives_the_known_ranges_and_angles(data):
    points, rays = measured("sbet")

    assert rays.length.min() == pytest.approx(4453, abs=2)
    assert rays.length.max() == pytest.approx(5344, abs=2)
    from_vertical = np.degrees(np.arccos(-rays.direction[:, 2]))
    assert np.median(np.abs(from_vertical - np.abs(points.scan_angle))) < 0.5


def test_a_real_tilted_scanner_from_its_scan_angles(data):
    points, rays = measured("measured")
    check(points, rays.direction, RaySource.SCAN_ANGLES, 0.3)


@pytest.mark.parametrize("site", ["planted/ign-77050", "real/st-barth"])
def test_real_pulses_and_scan_angles_agree_on_two_look_scanners(data, site):
    points = real_case(site).points[1]
    rays = find_rays(points, None, Progress())

    assert [strip.source for strip in rays.strips.values()] == [RaySource.RETURNS]
    check(single_returns(points), rays.direction, RaySource.SCAN_ANGLES, 0.6)


def test_without_times_a_second_look_counts_as_error(data):
    points, progress = real_case("planted/amsterdam-ahn4").points[1], Progress()
    true = find_rays(points, None, Progress())
    rays = find_rays(replace(points, time=None, scan_angle=None), None, progress)

    (strip,) = rays.strips.values()
    worst = np.quantile(degrees_between(rays, true.direction), 0.9)
    assert strip.error_degrees == pytest.approx(worst, abs=1)
    assert ["off by 13°" in text for text in progress.warnings] == [True]


@pytest.mark.parametrize(
    ("site", "expected"),
    [("street/traffic", True), ("planted/amsterdam-ahn4", False), ("real/st-barth", False)],
)
def test_the_platform_is_told_from_coordinates_alone(data, site, expected):
    assert looks_ground_based(coordinates_only(real_case(site).points[0])) is expected
