from dataclasses import replace

import numpy as np
import pytest
import shapely

from lidarchange.benchmarks import bench_vehicles as bench
from lidarchange.core.errors import InputError
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import find_rays
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.survey import Survey
from lidarchange.core.vehicles.find import find_vehicles
from lidarchange.core.vehicles.roads import Roads
from lidarchange.core.vehicles.strips import VehicleSettings
from lidarchange.core.vehicles.verdict import State

LOOKING_DOWN = Flight(passes=1, speed=30, turbulence=0)


def strip(town, flight=LOOKING_DOWN):
    return simulate(SimulationSettings(3, town, flight), Progress())


def find(points, roads=None, progress=None, **settings):
    survey = Survey(points, find_rays(points, None, Progress()))
    return find_vehicles(survey, VehicleSettings(**settings), roads, progress or Progress())


def velocities(vehicles):
    """Of the moving ones, from west to east."""
    moving = [each for each in vehicles if each.state is State.MOVING and each.speed > 8]
    moving.sort(key=lambda each: round(each.outline.centroid.x + 3 * each.outline.centroid.y))
    return np.array([each.speed * np.exp(1j * np.radians(each.heading)) for each in moving])


@pytest.fixture(scope="module")
def traffic():
    return strip(TownPlan(size=(80, 60), driving=5, driving_speeds=(16,)))


@pytest.fixture(scope="module")
def helicopter():
    return bench.simulated_cars(bench.HELICOPTER, 150, seed=5)


@pytest.mark.parametrize("speed", [10, 14, 18])
def test_the_papers_speeds_are_measured_from_a_helicopter(helicopter, speed):
    cars = bench.tally([car for car in helicopter[0] if car.speed == speed])

    assert cars.cars > 20 and cars.found >= 0.9
    assert cars.median_error <= 0.15
    assert cars.covered >= 0.85


def test_parked_cars_stay_parked_and_hedges_and_sheds_are_not_vehicles(helicopter):
    cars, phantoms = helicopter

    parked = bench.tally([car for car in cars if not car.speed])

    assert parked.parked >= 0.75 and parked.moving <= 0.02
    assert len(phantoms) <= 0.02 * len(cars)


def test_a_flight_too_fast_and_sparse_to_tell_does_not_call_traffic_parked():
    cars, _ = bench.simulated_cars(Flight(2.5, passes=1, heading=60, speed=65), 150)

    assert bench.tally([car for car in cars if car.speed >= 10]).parked <= 0.15


def test_planted_cars_in_a_real_strip(data):
    cars, _ = bench.planted_cars(data / "traffic" / "delft")

    driving = bench.tally([car for car in cars if car.speed])
    assert bench.tally(cars).found >= 0.9
    assert driving.moving >= 0.7 and driving.covered >= 0.9
    assert bench.tally([car for car in cars if not car.speed]).moving <= 0.1


@pytest.mark.parametrize("name", ["before.laz", "after.laz"])
def test_really_parked_cars_seen_twice_are_parked_and_listed_once(data, name):
    vehicles, _ = bench.vehicles_in(data / "planted" / "amsterdam-ahn4" / name)

    assert len(vehicles) >= 12
    assert np.mean([each.state is State.MOVING for each in vehicles]) <= 0.05
    outlines = [each.outline for each in vehicles]
    assert shapely.union_all(outlines).area > 0.95 * shapely.area(outlines).sum()


def test_a_second_look_in_the_strip_shows_who_left_and_who_stayed():
    simulation = strip(TownPlan(size=(80, 60)).unchanged(changed_cars=0.4, parked_cars=0.8))
    first, second = simulation.before.points, simulation.after.points
    second = replace(second, time=second.time - second.time[0] + first.time[0] + 4)

    vehicles = find(Points.concatenate([first, second]))

    cars = [thing for thing in simulation.things if thing.kind == "car"]
    assert len(vehicles) == len(cars) > 8
    for car in cars:
        found = bench.found_at(car.outline.centroid, vehicles)
        assert found.state is (State.MOVING if car.changed else State.PARKED)


def test_a_longer_average_car_makes_those_going_the_flights_way_slower(traffic):
    def eastward(length):
        found = velocities(find(traffic.before.points, length=length))
        return found.imag.max()

    assert eastward(4.0) - eastward(4.8) == pytest.approx((30 - 16) * 0.8 / 4.4, abs=1)


def test_roads_get_their_own_counts_and_speeds(traffic):
    far = shapely.LineString([(500, 0), (600, 0)])
    roads = Roads([*traffic.roads, far, None], shapely.box(-40, -30, 40, 30))

    vehicles = find(traffic.before.points, roads)
    along, across, outside, missing = roads.traffic(vehicles)

    assert along.vehicles + across.vehicles == len(vehicles)
    assert along.moving + across.moving == 5
    assert outside is None and missing is None
    assert along.parked > 3 and along.strips == 1


@pytest.mark.parametrize("width", [0, 5])
def test_a_road_line_or_area_gives_its_direction_only_within_reach(width):
    line = shapely.LineString([(0, 0), (50, 50), (100, 50)])
    roads = Roads([line.buffer(width) if width else line])

    assert np.degrees(roads.angle_at(np.array([20.0, 22]))) % 180 == pytest.approx(45, abs=1)
    assert np.sin(roads.angle_at(np.array([80.0, 52]))) == pytest.approx(0, abs=0.02)
    assert roads.angle_at(np.array([40.0, 10])) is None


@pytest.mark.parametrize("heading", [None, 90])
def test_the_flights_speed_stands_in_for_missing_times(traffic, heading):
    points, progress = traffic.before.points, Progress()

    found = find(
        replace(points, time=None), None, progress, flight_speed=30, flight_heading=heading
    )

    assert len(velocities(found)) >= 3
    assert velocities(found) == pytest.approx(velocities(find(points)), abs=1.5)
    assert "30 m/s is assumed" in progress.warnings[0]


def test_coarse_times_are_smoothed(traffic):
    points, progress = traffic.before.points, Progress()

    found = find(replace(points, time=np.round(points.time * 4) / 4), None, progress)

    assert velocities(found) == pytest.approx(velocities(find(points)), abs=1.5)
    assert "too coarse" in progress.warnings[0]


def test_no_times_and_no_speed_is_refused(traffic):
    with pytest.raises(InputError, match=r"before has no usable GPS times.*flight speed"):
        find(replace(traffic.before.points, time=None))


def test_shuffled_points_without_times_need_a_heading(traffic):
    points = replace(traffic.before.points, time=None)
    shuffled = points.take(np.random.default_rng(0).permutation(len(points)))

    with pytest.raises(InputError, match="heading"):
        find(shuffled, flight_speed=30)


def test_a_sparse_survey_is_refused_and_a_sparse_strip_left_out(traffic):
    sparse = strip(TownPlan(size=(80, 60)), Flight(density=1, passes=1)).after.points
    progress = Progress()

    with pytest.raises(InputError, match=r"after is too sparse.*1\.\d pulses/m²"):
        find(sparse)
    assert find(Points.concatenate([traffic.before.points, sparse]), None, progress)
    assert "1 of its 2 strips" in progress.warnings[0]


def test_an_empty_field_has_no_vehicles():
    assert find(strip(TownPlan(size=(50, 50), empty=True)).before.points) == []
