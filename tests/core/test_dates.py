import time

import numpy as np
import pytest

from lidarchange.core.dates import survey_date
from lidarchange.core.points import Points, joined_date


@pytest.mark.parametrize(
    ("seconds", "year"),
    [(289_753_182, 2020.88), (1_341_678_878, 2022.53), (-40_787_201, 2010.41)],
)
def test_adjusted_and_plain_gps_times_give_the_date(seconds, year):
    assert survey_date(np.array([np.nan, seconds, seconds + 9.0])) == pytest.approx(year, abs=0.01)


@pytest.mark.parametrize("seconds", [[], [np.nan], [0.0], [311_041.0], [1.7e15], [-9e8], [-5.0]])
def test_other_times_give_none(seconds):
    assert survey_date(np.array(seconds)) is None


def test_a_time_that_would_lie_in_the_future_is_unix_time():
    now = time.time()
    assert survey_date(np.array([now])) == pytest.approx(1970 + now / 31_556_952)


def test_joined_points_have_the_date_of_most():
    def dated(count, year):
        return Points.from_xyz(np.zeros((count, 3)), known_date=year)

    assert joined_date([dated(0, None), dated(1, 2014.0), dated(99, 2021.0)]) == 2021
    assert joined_date([dated(5, None)]) is None


def test_the_date_outlasts_the_times():
    points = Points.from_xyz(np.zeros((2, 3)), time=np.full(2, 289_753_182.0))
    assert points.without_ray_data().time is None
    assert points.without_ray_data().take(slice(1)).date == points.date is not None
