from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.bench_classify import (
    agreement,
    ground_errors,
    read,
    single_returns,
    tile_agreements,
)
from lidarchange.core.codes import Asprs
from lidarchange.core.errors import InputError
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.surfaces.attributes import echo_depths
from lidarchange.core.surfaces.classify import classify
from lidarchange.core.surfaces.ground import GroundFilter


def town(seed=4, density=10.0, side=100.0):
    plan = TownPlan(size=(side, side))
    return simulate(SimulationSettings(seed, plan, Flight(density), classified=True), Progress())


def of_kind(simulation, kind):
    things = [k for k, thing in enumerate(simulation.things) if thing.kind == kind]
    return np.isin(simulation.before.thing, things)


def test_isprs_ground_samples(data):
    default = np.mean(ground_errors())

    assert default < 4.5
    assert default < np.mean(ground_errors(GroundFilter.OPENINGS))
    assert default < np.mean(ground_errors(GroundFilter.SEGMENTS))


def test_agreement_with_the_producer(data):
    shares = {k: v[0] for k, v in tile_agreements(read((data / "tiles").glob("*.laz"))).items()}

    for name in ("As one cloud", "Each 50 m tile alone", "Each half trained on the other"):
        assert shares[name] > 95
    assert min(shares.values()) > 93


@pytest.mark.parametrize(("density", "side"), [(0.5, 200), (10, 100), (100, 48)])
def test_a_simulated_town(density, side):
    points = town(density=density, side=side).before.points

    overall, _, vegetation, building = agreement(
        classify(points, Progress()), points.classification
    )

    assert overall > 98 and vegetation > 90 and building > 92


def test_walls_sheds_and_cars():
    simulation = town()
    classes = classify(simulation.before.points, Progress())

    assert np.mean(classes[of_kind(simulation, "house")] == Asprs.BUILDING) > 0.99
    assert np.mean(classes[of_kind(simulation, "shed")] == Asprs.BUILDING) > 0.9
    cars = np.bincount(classes[of_kind(simulation, "car")], minlength=7)
    assert cars.argmax() == Asprs.UNCLASSIFIED and cars[Asprs.BUILDING] == 0


def test_sheds_of_a_few_points():
    simulation = town(density=0.5, side=200)
    classes = classify(simulation.before.points, Progress())

    assert np.mean(classes[of_kind(simulation, "shed")] == Asprs.BUILDING) > 0.8
    assert np.mean(classes[of_kind(simulation, "hedge")] == Asprs.BUILDING) < 0.1


def test_the_inputs_classes_are_not_used():
    points = town().before.points
    wrong = np.random.default_rng(0).integers(0, 8, len(points)).astype(np.uint8)
    spoilt = replace(points, classification=wrong, usable=wrong != Asprs.LOW_NOISE)

    assert np.array_equal(classify(spoilt, Progress()), classify(points, Progress()))


def test_birds_and_returns_from_under_the_ground_are_noise():
    points = town().before.points
    rows = np.flatnonzero(points.classification == Asprs.GROUND)[5000::5000][:8]
    points.xyz[rows, 2] += [60, 200, 45, 900, -5, -20, -3, -100]

    assert list(np.flatnonzero(classify(points, Progress()) == Asprs.LOW_NOISE)) == list(rows)


@pytest.mark.parametrize(("colour", "expected"), [((120, 110, 110), True), ((60, 130, 50), False)])
def test_colour_settles_a_doubtful_face(colour, expected):
    rng = np.random.default_rng(0)
    xyz = rng.uniform(-10, 10, (4000, 3)) * [1, 1, 0]
    top = (abs(xyz[:, 0]) < 1.6) & (abs(xyz[:, 1]) < 1.6)
    xyz[top, 2] = rng.normal(2.2, 0.035, top.sum())
    points = Points.from_xyz(xyz, colour=np.tile(np.uint8(colour), (len(xyz), 1)))

    assert (np.mean(classify(points, Progress())[top] == Asprs.BUILDING) > 0.5) == expected


def test_echo_depths_follow_each_pulse():
    z = np.float32([9.0, 8.6, 5.0, 3.0, 4.0])
    points = Points.from_xyz(
        z[:, None] * [0, 0, 1],
        return_number=np.uint8([1, 2, 1, 1, 1]),
        return_count=np.uint8([2, 2, 1, 2, 2]),  # the last two have lost their last returns
        time=np.array([1.0, 1.0, 2.0, 0.5, 3.0]),
    )

    assert echo_depths(points, z) == pytest.approx([0.4, 0, 0, 1, 1], abs=1e-5)


def test_echo_depths_keep_two_channels_apart():
    z = np.float32([9.0, 8.8, 5.0, 4.8])
    points = Points.from_xyz(
        z[:, None] * [0, 0, 1],
        return_number=np.uint8([1, 2, 1, 2]),
        return_count=np.uint8([2, 2, 2, 2]),
        channel=np.uint8([0, 0, 1, 1]),
        time=np.ones(4),
    )

    assert echo_depths(points, z) == pytest.approx([0.2, 0, 0.2, 0], abs=1e-5)


def test_training_decides_what_a_building_is():
    simulation, teacher = town(), town(seed=6, side=150)
    known = teacher.before.points
    known.classification[of_kind(teacher, "shed")] = Asprs.UNCLASSIFIED

    classes = classify(simulation.before.points, Progress(), known)

    assert np.mean(classes[of_kind(simulation, "house")] == Asprs.BUILDING) > 0.97
    assert np.mean(classes[of_kind(simulation, "tree")] == Asprs.HIGH_VEGETATION) > 0.95
    assert np.mean(classes[of_kind(simulation, "shed")] == Asprs.BUILDING) < 0.5


def test_unlike_training_is_announced():
    points, known = town().before.points, single_returns(town(seed=6).before.points)
    known.classification[np.isin(known.classification, (3, 4, 5))] = Asprs.UNCLASSIFIED
    known = replace(known, colour=np.zeros((len(known), 3), np.uint8))
    progress = Progress()

    classes = classify(points, progress, known)

    assert agreement(classes, points.classification)[0] > 98
    for warning, words in zip(progress.warnings, ("colour", "returns", "no vegetation")):
        assert words in warning
    assert len(progress.warnings) == 3


def test_unclassified_training_is_refused():
    points = town().before.points
    with pytest.raises(InputError, match=r"raw\.laz cannot train.*class 6"):
        classify(points, Progress(), Points.from_xyz(points.xyz, "raw.laz"))


def test_a_survey_too_sparse_for_roofs_says_so():
    progress = Progress()
    classify(town(density=0.1, side=200).before.points, progress)

    assert "ground class only" in progress.warnings[0]


def test_a_forest_without_returns_has_hardly_a_building(data):
    (points,) = read([data / "real" / "toronto" / "2019.laz"])

    assert np.mean(classify(points, Progress()) == Asprs.BUILDING) < 0.003
