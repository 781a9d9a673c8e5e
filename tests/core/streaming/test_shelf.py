from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.jobs.stream import replay
from lidarchange.core.jobs.stream.replay import Replay
from lidarchange.core.points import Points
from lidarchange.core.streaming import shelf
from lidarchange.core.streaming.shelf import Ledger, Shelf


def numbered(values, **more):
    return Points.from_xyz(np.repeat(np.reshape(values, (-1, 1)), 3, axis=1), **more)


def test_a_shelf_joins_what_was_added_and_leaves_no_file(tmp_path):
    with closing(Shelf(tmp_path)) as kept:
        for key, values in (("b", [1, 2]), ("a", [3]), ("b", []), ("b", [4]), ("c", [5])):
            kept.add(key, numbered(values), np.array(values[:1], np.int16))
        kept.drop("c")
        points, firsts = kept.read("b", "a", "c")

        assert points.xyz[:, 2].tolist() == [1, 2, 4, 3] and points.time is None
        assert firsts.tolist() == [1, 4, 3] and firsts.dtype == np.int16
        assert list(kept) == ["a", "b"] and kept.read("c") == []
    assert not list(tmp_path.iterdir())


@given(st.lists(st.integers(0, 60), unique=True), st.integers(1, 9), st.integers(1, 30))
def test_a_ledger_gives_rows_back_in_order(rows, batch, part):
    with pytest.MonkeyPatch.context() as patch, closing(Ledger()) as ledger:
        patch.setattr(shelf, "PAGE_ROWS", 8)
        for start in range(0, len(rows), batch):
            own = np.array(rows[start : start + batch])
            ledger.enter(own, numbered(own))
        found = []
        for own, entered in ledger.beside(range(at, at + part) for at in range(0, 61, part)):
            if entered:
                assert np.array_equal(own[0] + entered[0], entered[1].xyz[:, 0])
                found += (own[0] + entered[0]).tolist()

    assert found == sorted(rows)


@given(st.lists(st.lists(st.integers(0, 12), max_size=30), max_size=6))
def test_a_replay_is_in_order_of_time_whatever_the_files_order(parts):
    times = np.array([time for part in parts for time in part], float)
    with pytest.MonkeyPatch.context() as patch, closing(Replay(None)) as sorter:
        patch.setattr(replay, "RUN_POINTS", 4)
        patch.setattr(replay, "BATCH_POINTS", 8)
        for part in parts:
            rows = sorter.count + np.arange(len(part))
            sorter.add(numbered(rows, time=times[rows]))
        batches = list(sorter.batches())

    rows = [row for own, _ in batches for row in own]
    assert sorted(rows) == list(range(len(times))) and times[rows].tolist() == sorted(times)
    assert all(np.array_equal(own, points.xyz[:, 0]) for own, points in batches)
