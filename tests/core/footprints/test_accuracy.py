"""Accuracy floors on the real survey of Delft and on simulated towns."""

from collections import Counter

import pytest

from lidarchange.benchmarks.footprint_cases import Delft, count_houses, judge, simulated
from lidarchange.benchmarks.footprint_scenes import suburb
from lidarchange.core.footprints.compare import compare_footprints
from lidarchange.core.footprints.model import Settings
from lidarchange.core.progress import Progress


@pytest.fixture(scope="module")
def delft(data):
    return Delft(data)


@pytest.mark.parametrize(("name", "least"), [("footprints", 17), ("footprints_displaced", 16)])
def test_delft(delft, name, least):
    case = delft.case(name)
    outcome = judge(case, case.compare())
    assert outcome.found >= least
    assert outcome.flagged <= 0.06
    assert outcome.unobserved <= 0.03
    assert outcome.others <= 10
    assert outcome.shift_error <= 0.5


def test_delft_without_classes(delft):
    case = delft.case().wiped()
    outcome = judge(case, case.compare())
    assert outcome.found >= 16
    assert outcome.flagged + outcome.unobserved <= 0.10


def test_delft_with_other_edits_and_few_pulses(delft):
    case = delft.scripted(5, "smooth").thinned(1.0)
    outcome = judge(case, case.compare())
    assert outcome.found >= 14
    assert outcome.flagged <= 0.10
    assert outcome.shift_error <= 0.5


@pytest.mark.parametrize(("classified", "least_sheds"), [(True, 0.7), (False, 0.3)])
def test_town_at_the_papers_spacing(classified, least_sheds):
    simulation, case = simulated(7, classified=classified)
    counts = count_houses(simulation, case.compare())
    assert counts["new found"] == counts["new"] > 0
    assert counts["demolished found"] == counts["demolished"] > 0
    assert counts["sheds: not visible from the street"] >= least_sheds * counts["sheds"] > 0
    assert counts["sheds: to map"] <= 0.1 * counts["sheds"]


def test_every_part_of_a_wide_survey_gets_the_same_answer():
    points, plan = suburb(6, 1)
    result = compare_footprints(points, plan, Settings(), Progress())
    found = Counter((each.kind.value, each.to_map) for each in result.differences)
    assert found == {
        ("demolished", True): 6,
        ("extension", True): 6,
        ("new", True): 6,
        ("new", False): 12,
    }
