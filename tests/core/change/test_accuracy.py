"""Accuracy floors for the main job at its defaults."""

import numpy as np
import pytest

from lidarchange.benchmarks import bench_detect as bench
from lidarchange.benchmarks import bench_hebel
from lidarchange.benchmarks.cases import coordinates_only, real_case, without_classes
from lidarchange.benchmarks.data import PLANTED_SITES
from lidarchange.core.simulation import Flight


@pytest.fixture(scope="module")
def cases(data):
    return [bench.planted(site) for site in PLANTED_SITES]


def test_planted_points_and_objects(cases):
    results = [(case, case.detect()) for case in cases]
    scores = [case.score(changes) for case, changes in results]
    assert np.mean([score.f1 for score in scores]) >= 0.97
    assert max(score.false_alarms for score in scores) <= 0.0005

    found, right_kind, false = np.transpose([bench.object_counts(*each) for each in results])
    assert found.sum() >= 0.95 * sum(len(case.known) for case in cases)
    assert right_kind.sum() >= 0.9 * found.sum()
    assert false.max() <= 1


@pytest.mark.parametrize(("wipe", "floor"), [(without_classes, 0.96), (coordinates_only, 0.97)])
def test_planted_changes_without_attributes(cases, wipe, floor):
    # Without rays, the trees at the edge of Delft's swath seem to have been crossed.
    assert min(case.score(case.altered(wipe).detect()).f1 for case in cases) >= floor


def test_every_house_and_most_cars_are_found_at_two_pulses_a_square_metre(cases):
    cars = []
    for case in map(bench.sparse, cases):
        changes = case.detect()
        found, houses = bench.houses_found(case, changes)
        assert found == houses > 0
        cars += [case.match(k, changes) is not None for k in case.known if k.detail == "car"]
    assert np.mean(cars) >= 0.6


def test_the_crane_turned_and_no_building_changed(data):
    changes = real_case("real/st-barth").detect()
    jib, below = bench.crane(changes)
    assert jib >= 0.8
    assert below <= 0.01
    assert "building" not in {each.kind for each in changes.objects}


def test_toronto_lost_trees_and_no_buildings(data):
    changes = real_case(*bench.TORONTO).detect()
    assert bench.lost_trees(changes) >= 0.9
    assert "building" not in {each.kind for each in changes.objects}


def test_conflict_on_real_data_is_that_of_all_rays(data):
    surveys = real_case("planted/amsterdam-ahn4").surveys()
    errors = bench_hebel.kernel_errors(*surveys, 200, cells=(3.0, 300.0))
    assert (errors <= 0.02).mean(axis=1).min() >= 0.99


def test_hebels_demolition_in_both_directions_of_time():
    for score in bench_hebel.building_scores(bench_hebel.demolition(seed=7, side=80)):
        assert score.recall >= 0.99
        assert score.false_alarms <= 0.001


@pytest.mark.parametrize("density", [2, 10, 60])
def test_a_change_of_season_is_no_change(density):
    assert bench_hebel.season(8, Flight(density), side=60) < 0.005
