import numpy as np
import pytest
import shapely

from lidarchange.core.codes import Asprs, Truth
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.parallel import threads
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate

SMALL = TownPlan(size=(60, 60))
FIELD = TownPlan(size=(60, 60), empty=True, slope=0)


def fly(town=SMALL, flight=None, **more):
    settings = SimulationSettings(town=town, flight=flight or Flight(density=4), **more)
    return simulate(settings, Progress())


def sensor(epoch):
    path = epoch.trajectory
    return np.column_stack([np.interp(epoch.points.time, path.time, axis) for axis in path.xyz.T])


@pytest.fixture(scope="module")
def changing():
    return fly(TownPlan(changed_buildings=0.3))


def test_the_seed_fixes_everything_whatever_the_threads():
    with threads(1):
        first = fly()
    with threads(3):
        again, other = fly(), fly(seed=2)

    assert np.array_equal(first.after.points.xyz, again.after.points.xyz)
    assert np.array_equal(first.after.truth, again.after.truth)
    assert first.footprints != other.footprints


@pytest.mark.parametrize(
    "flight",
    [
        Flight(density=4),
        Flight(density=0.51, passes=1),
        Flight.helicopter(density=6),
        Flight(density=4, heading=33, height=60, field_of_view=30),
    ],
)
def test_the_whole_town_is_covered_at_about_the_density_asked_for(flight):
    xy = fly(FIELD, flight).before.points.xyz[:, :2]

    density = np.histogram2d(*xy.T, bins=4, range=[(-30, 30)] * 2)[0] / 15**2

    assert density.min() > 0.8 * flight.density
    assert density.mean() < 1.3 * flight.density


def test_a_pulse_rate_is_kept():
    time = fly(FIELD, Flight(passes=1, pulse_rate=60_000)).before.points.time

    assert 1 / np.median(np.diff(time)) == pytest.approx(60_000, rel=1e-3)


def test_rays_lead_from_the_trajectory_to_the_points_errors_and_all():
    faulty = Flight(density=4, boresight=(0.3, -0.2, 0.4), drift=(2, 0, 0.5))
    epoch = fly(flight=faulty).after

    start = epoch.points.xyz - epoch.rays.length[:, None] * epoch.rays.direction

    assert np.abs(start - sensor(epoch)).max() < 0.005
    assert (np.diff(epoch.points.time) >= 0).all()


def test_the_helicopter_looks_45_degrees_forward_from_four_sides():
    rays = fly(FIELD, Flight.helicopter(density=4, turbulence=0)).before.rays

    for strip, forward in enumerate([(1, 0), (0, -1), (-1, 0), (0, 1)], 1):
        direction = rays.direction[rays.strip == strip]
        assert direction[:, :2] @ forward == pytest.approx(-direction[:, 2], abs=1e-5)


def test_scan_angles_are_from_nadir_and_positive_to_the_right():
    epoch = fly(FIELD, Flight(density=1, passes=1)).before  # flown east

    southward = np.degrees(np.arcsin(-epoch.rays.direction[:, 1]))

    assert epoch.points.scan_angle == pytest.approx(southward, abs=0.1)


def test_range_noise_has_its_sigma():
    epoch = fly(FIELD, Flight(density=4, range_noise=0.05)).before

    assert np.abs(epoch.true_xyz[:, 2]).max() < 1e-3
    assert epoch.points.xyz[:, 2].std() == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize("boresight, shift", [((0.5, 0, 0), (0, -3.49)), ((0, 0.5, 0), (-3.49, 0))])
def test_a_boresight_error_moves_points_by_its_angle_times_the_height(boresight, shift):
    # Flying east, a beam that is really rolled to the left (north) is recorded too far south.
    epoch = fly(FIELD, Flight(density=1, passes=1, turbulence=0, boresight=boresight)).before

    error = np.median(epoch.points.xyz - epoch.true_xyz, axis=0)

    assert error[:2] == pytest.approx(shift, abs=0.02)


def test_offsets_and_drift_spoil_only_the_flight_that_has_them():
    exact = Flight(density=1, range_noise=0)
    faulty = Flight(density=1, range_noise=0, strip_offsets=((0, 0, 0.3),), drift=(2, 0, 0))
    simulation = fly(FIELD, exact, later_flight=faulty)

    assert simulation.before.points.xyz == pytest.approx(simulation.before.true_xyz, abs=1e-4)
    error, strip = (
        simulation.after.points.xyz - simulation.after.true_xyz,
        simulation.after.rays.strip,
    )
    assert error[:, 2] == pytest.approx(np.where(strip == 1, 0.3, 0), abs=1e-4)
    assert error[0, 0] < 0.3 and error[-1, 0] > 1.7


def test_a_change_of_season_thins_the_crowns_and_is_no_change():
    simulation = fly(TownPlan().unchanged(in_leaf=(False, True)))

    bare, in_leaf = (
        np.count_nonzero((epoch.true_class == Asprs.HIGH_VEGETATION) & epoch.points.is_last)
        for epoch in (simulation.before, simulation.after)
    )
    assert in_leaf > 2 * bare > 0
    assert not simulation.changes
    assert not simulation.before.truth.any() and not simulation.after.truth.any()


def test_every_sort_of_change_happens_and_has_changed_points(changing):
    assert {change.detail for change in changing.changes} == {
        *("new", "demolished", "extended", "replaced", "new under trees", "raised"),
        *("felled", "planted", "left", "arrived", "dug", "filled"),
    }
    for change in changing.changes:
        epoch = changing.after if change.change == "appeared" else changing.before
        inside = shapely.contains_xy(change.outline, *epoch.true_xyz[:, :2].T)
        assert np.count_nonzero(epoch.truth[inside & (epoch.thing == change.thing)] == 1) > 10


def test_changed_points_lie_only_on_the_changes(changing):
    area = shapely.union_all([change.outline for change in changing.changes]).buffer(1.5)

    for epoch in (changing.before, changing.after):
        assert shapely.contains_xy(area, *epoch.true_xyz[epoch.truth > 0, :2].T).all()


def test_only_what_the_other_survey_could_not_see_is_left_unscored(changing):
    def truth_on(epoch, detail):
        change = next(each for each in changing.changes if each.detail == detail)
        inside = shapely.contains_xy(change.outline.buffer(-2), *epoch.true_xyz[:, :2].T)
        return set(epoch.truth[inside].tolist())

    assert truth_on(changing.before, "dug") == {Truth.CHANGED}
    assert truth_on(changing.after, "dug") == {Truth.NOT_SCORED}
    assert truth_on(changing.after, "new") == {Truth.CHANGED}
    assert truth_on(changing.before, "new") == {Truth.UNCHANGED}


def test_sheds_stand_behind_mapped_houses(changing):
    roads, houses = shapely.union_all(changing.roads), shapely.union_all(changing.footprints)
    sheds = [thing.outline for thing in changing.things if thing.kind == "shed"]

    assert sheds
    for shed in sheds:
        assert not shed.intersects(houses)
        assert shapely.shortest_line(shed.centroid, roads).intersects(houses)


def test_driving_vehicles_are_met_by_their_strip_at_their_place():
    simulation = fly(TownPlan().unchanged(driving=6), Flight.helicopter(density=10, passes=1))

    epoch = simulation.before
    driving = [(k, t) for k, t in enumerate(simulation.things) if t.motion and t.before]
    assert len(driving) == 6 and sum(bool(t.motion.turn_rate) for _, t in driving) == 2
    for index, thing in driving:
        own = epoch.thing == index
        assert np.abs(epoch.points.time[own] - thing.motion.time).max() < thing.motion.window - 0.02
        assert shapely.MultiPoint(epoch.true_xyz[own, :2]).distance(thing.outline.centroid) < 0.4
        assert np.mean(epoch.truth[own] == Truth.CHANGED) > 0.9


def test_classes_are_given_only_when_asked_for():
    assert set(fly().before.points.classification) == {Asprs.UNCLASSIFIED}
    assert set(fly(classified=True).before.points.classification) == {1, 2, 4, 5, 6}


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: TownPlan(size=(20, 100)), "at least 48"),
        (lambda: TownPlan(building_changes=("painted",)), "demolished"),
        (lambda: Flight(density=float("nan")), "density"),
        (lambda: Flight(pulse_rate=1e7), "field of view"),
    ],
)
def test_impossible_settings_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_cancel_stops_it():
    with pytest.raises(Cancelled):
        simulate(SimulationSettings(), Progress(lambda event: event.fraction > 0.2))
