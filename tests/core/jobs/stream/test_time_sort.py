from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.jobs.stream import time_sort
from lidarchange.core.jobs.stream.time_sort import TimeSorter
from lidarchange.core.points import Points


def numbered(values, **more):
    return Points.from_xyz(np.repeat(np.reshape(values, (-1, 1)), 3, axis=1), **more)


@given(st.lists(st.lists(st.integers(0, 12), max_size=30), max_size=6))
def test_a_replay_is_in_order_of_time_whatever_the_files_order(parts):
    times = np.array([time for part in parts for time in part], float)
    with pytest.MonkeyPatch.context() as patch, closing(TimeSorter(None)) as sorter:
        patch.setattr(time_sort, "RUN_POINTS", 4)
        patch.setattr(time_sort, "BATCH_POINTS", 8)
        for part in parts:
            rows = sorter.count + np.arange(len(part))
            sorter.add(numbered(rows, time=times[rows]))
        batches = list(sorter.batches())

    rows = [row for own, _ in batches for row in own]
    assert sorted(rows) == list(range(len(times))) and times[rows].tolist() == sorted(times)
    assert all(np.array_equal(own, points.xyz[:, 0]) for own, points in batches)


@pytest.mark.parametrize("lacking", ["time", "scan_angle"])
def test_one_part_without_a_column_does_not_take_it_from_the_rest(lacking):
    with closing(TimeSorter(None)) as sorter:
        for part, rows in enumerate(np.arange(30).reshape(3, 10)):
            columns = {"time": 100.0 - rows, "scan_angle": rows.astype(np.float32)}
            sorter.add(numbered(rows, **(columns | {lacking: None} if part == 1 else columns)))
        batches = list(sorter.batches())

    having = [row for own, points in batches if getattr(points, lacking) is not None for row in own]
    assert having == [*range(29, 19, -1), *range(9, -1, -1)]
    assert sum(len(own) for own, _ in batches) == 30
