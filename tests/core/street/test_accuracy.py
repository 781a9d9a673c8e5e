import numpy as np
import pytest

from lidarchange.benchmarks.street_cases import flagged_by, real_street, simulated_street
from lidarchange.core.codes import Change
from lidarchange.core.simulation.street import Scans
from lidarchange.core.simulation.street_scanners import Profiler, Spinner, Tripod
from lidarchange.core.street.settings import Method

FALSE_ALARMS = 0.0005
PROFILES = Scans(Profiler(0.6, speed=10), Profiler(0.6, speed=-11, lane=1.3))


def scored(case, **how):
    return case.score(flagged_by(case.detect(**how)))


@pytest.fixture(scope="module")
def street():
    """With trees, fences and 0.1 m of registration error."""
    return simulated_street(PROFILES, 60, seed=2, in_leaf=(False, True))


def test_moving_traffic_is_found_with_time_reversed_and_in_half_the_points(data):
    traffic = real_street("traffic")

    for case in (traffic.swapped(), traffic.thinned(0.5)):
        assert scored(case).f1 >= 0.85


def test_the_four_cars_that_were_seen_through_are_one_object_each(data):
    objects = real_street("traffic").detect().objects

    cars = [each for each in objects if each.points > 100]
    assert [each.kind for each in cars] == ["vehicle"] * 4
    others = [each.outline for each in objects if each.points <= 100]
    assert all(car.outline.distance(each) > 2 for car in cars for each in others)


def test_a_real_revisit_raises_no_alarm(data):
    revisit = real_street("revisit")

    assert scored(revisit).false_alarms <= FALSE_ALARMS


def test_a_profile_scanner_finds_the_objects_and_nothing_in_shadows(street):
    changes = street.detect(align=False)

    flagged = flagged_by(changes)
    found, objects = street.objects_found(flagged)
    assert street.score(flagged).f1 >= 0.95 and found + 1 >= objects >= 20
    assert street.in_shadows(flagged).false_alarms <= FALSE_ALARMS
    verdict = np.append(changes.before.change, changes.after.change)
    assert np.mean(verdict[~street.shadow] == Change.UNOBSERVED) < 0.02
    assert np.mean(verdict[street.shadow] == Change.UNOBSERVED) > 0.4


@pytest.mark.parametrize(
    "scans",
    [
        Scans(Spinner(0.3), Spinner(0.3, start=6)),
        Scans(Spinner(0.8, 16, (-15, 15), 10, -5), Spinner(0.8, 16, (-15, 15), 10, -3)),
        Scans(Tripod(0.6), PROFILES.after),
    ],
    ids=["single sweeps", "16 beams driving", "tripod and profiles"],
)
def test_the_other_scanners(scans):
    score = scored(simulated_street(scans, 48, seed=3))

    assert score.f1 >= 0.9 and score.false_alarms <= 2 * FALSE_ALARMS


def test_the_published_methods_each_gain_precision():
    case = simulated_street(Scans(Profiler(1.5, speed=20), Profiler(1.5, speed=19)), 48, seed=2)

    triangles, plain, normals, combined = (
        scored(case, method=method, align=False) for method in list(Method)[1:]
    )

    assert plain.precision < normals.precision < triangles.precision < combined.precision
    assert combined.f1 > 0.7 and min(triangles.recall, plain.recall, normals.recall) > 0.65
    assert combined.recall < scored(case, align=False).recall
