"""Surveys from different campaigns: floors on real pairs, and the same traps simulated."""

from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks import bench_repeat as bench
from lidarchange.benchmarks.bench_detect import TORONTO
from lidarchange.benchmarks.cases import Case, real_case
from lidarchange.core.change.settings import Settings
from lidarchange.core.codes import Change
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate

SPARSE_AND_NOISY = Flight(1.5, range_noise=0.05, plan_noise=0.1)


@pytest.mark.parametrize(("recipe", "floor"), [("reworked", 0.95), ("aged", 0.9)])
def test_real_things_that_were_edited(data, recipe, floor):
    cases = [real_case(f"{recipe}/{site}") for site in ("delft", "ign-77050")]
    results = [(case, case.detect()) for case in cases]
    assert np.mean([case.score(changes).f1 for case, changes in results]) >= floor
    edits, found, right_kind, false = np.transpose([bench.edit_counts(*each) for each in results])
    assert found.sum() >= floor * edits.sum()
    assert right_kind.sum() >= floor * found.sum()
    assert false.max() <= 1


def test_both_earthworks_are_terrain(data):
    case = real_case("repeat/earthworks")
    changes = case.detect(Settings(align=False))
    assert bench.kinds_at(case, changes, bench.MOUND) == [("appeared", "terrain")]
    assert bench.kinds_at(case, changes, bench.HEAP) == [("disappeared", "terrain")]


@pytest.mark.parametrize("name", ["forest-plot", "forest-strip"])
def test_nothing_is_built_in_the_forest(data, name):
    changes = real_case(f"repeat/{name}").detect()
    kinds = [each.kind for each in bench.not_vegetation(changes)]
    assert len(kinds) <= 2 and not {"building", "vehicle"} & set(kinds)
    if name == "forest-strip":
        assert np.mean(changes.before.change[bench.fallen_crown()] == Change.VEGETATION_LOST) > 0.8


def test_only_vegetation_differs_in_scrub_and_nothing_among_conifers(data):
    assert not bench.not_vegetation(real_case("repeat/scrub").detect())
    assert not real_case("repeat/conifers").detect().objects


def test_trees_that_a_sparse_survey_missed_are_not_new(data):
    assert bench.new_tall_trees(real_case(*TORONTO).detect()) <= 2


def simulated(plan, flight, later_flight=None, seed=3):
    settings = SimulationSettings(seed, plan, flight, later_flight)
    return Case.simulated(simulate(settings, Progress()))


@pytest.mark.parametrize("swapped", [False, True])
def test_leaf_out_and_growth_since_a_sparse_winter_survey_are_no_change(swapped):
    plan = TownPlan((110, 110)).unchanged(in_leaf=(False, True), twigs=0.5, growth=0.08)
    case = simulated(plan, SPARSE_AND_NOISY, Flight(12))
    changes = (replace(case, points=case.points[::-1]) if swapped else case).detect()
    assert not [each for each in changes.objects if each.kind in ("building", "vegetation")]
    assert np.append(changes.before.flagged, changes.after.flagged).mean() < 0.001


def test_buildings_and_earthworks_are_found_against_such_a_survey():
    plan = TownPlan((110, 110), changed_buildings=0.4, in_leaf=(False, True), growth=0.08)
    case = simulated(replace(plan, changed_cars=0), SPARSE_AND_NOISY, Flight(12))
    changes = case.detect()
    edits, found, right_kind, false = bench.edit_counts(case, changes)
    assert case.score(changes).f1 >= 0.9
    assert right_kind >= 0.9 * found >= 0.8 * edits > 5
    assert false == 0


def test_dense_layers_of_leaves_are_vegetation():
    plan = TownPlan((60, 60), trees=1, leaf_layers=1).unchanged(changed_trees=0.6)
    case = simulated(plan, Flight(60))
    changes = case.detect()
    assert len(case.known) >= 3
    assert [each.kind for each in changes.objects] == ["vegetation"] * len(case.known)


def test_a_crown_that_fell_over_an_understory_is_lost():
    plan = TownPlan((80, 80), trees=1, understory=6.0).unchanged(changed_trees=0.5)
    case = simulated(plan, Flight(15))
    changes = case.detect()
    felled = [case.match(known, changes) for known in case.known if known.detail == "felled"]
    assert len(felled) >= 2
    assert [each and each.kind for each in felled] == ["vegetation"] * len(felled)
    assert not case.false_objects(changes)
