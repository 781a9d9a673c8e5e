import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.assessment import Score, best_threshold, roc, score
from lidarchange.core.assessment.truth import ChangedArea
from lidarchange.core.progress import Progress


def test_ratios_leave_out_points_that_are_not_scored():
    result = score([1, 1, 0, 1, 0, 0, 0, 1, 0], [1, 1, 1, 0, 0, 0, 0, 2, 2])
    assert result == Score(hits=2, misses=1, false_flags=1, rejections=3)
    assert (result.recall, result.precision, result.f1) == pytest.approx([2 / 3] * 3)
    assert (result.jaccard, result.false_alarms) == (0.5, 0.25)
    assert result + result == Score(4, 2, 2, 6)


def test_recall_of_no_change_is_undefined():
    assert math.isnan(score([True], [False]).recall)
    assert math.isnan(roc([0.5], [0]).area)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 2))))
def test_curve_agrees_with_counting(rows):
    values, truth = np.array([*rows, (3, 0), (2, 1)]).T
    changed, unchanged = values[truth == 1, None], values[truth == 0]
    wins = np.mean((changed > unchanged) + (changed == unchanged) / 2)
    assert roc(values, truth).area == pytest.approx(wins)
    threshold, best = best_threshold(values, truth)
    assert best == score(values >= threshold, truth)
    assert best.f1 == pytest.approx(max(score(values >= t, truth).f1 for t in range(7)))


def test_nan_is_never_flagged_at_the_best_threshold():
    assert best_threshold([np.nan, np.nan, 1.0, 0.0], [1, 1, 1, 0]) == (1.0, Score(1, 2, 0, 1))


def test_recall_at_a_false_alarm_rate():
    curve = roc([4, 3, 2, 1], [1, 0, 1, 0])
    assert (curve.recall_at(0.0), curve.recall_at(0.5)) == (0.5, 1.0)


def test_polygons_mark_their_insides_and_spare_their_edges():
    xy = np.array([[5, 5], [9.8, 5], [10.2, 5], [12, 5]])
    square = [shapely.box(0, 0, 10, 10)]
    assert ChangedArea(square).truth(xy, Progress()).tolist() == [1, 1, 0, 0]
    assert ChangedArea(square, margin=0.5).truth(xy, Progress()).tolist() == [1, 2, 2, 0]
