import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.points import Points
from lidarchange.core.rays.strips import list_strips, strip_index


def strips_of(source_id, time=None):
    time = None if time is None else np.array(time, float)
    ids = np.array(source_id, np.uint16)
    points = Points.from_xyz(np.zeros((len(ids), 3)), source_id=ids, time=time)
    strips = list_strips(points)
    return [strips[k].number for k in strip_index(points, strips)]


def test_source_ids_are_the_strip_numbers():
    assert strips_of([707, 706, 707]) == [707, 706, 707]
    assert strips_of([2, 1, 2], [5, 5, 6]) == [2, 1, 2]


def test_a_turn_splits_a_source_id_and_the_pause_between_two_looks_does_not():
    assert strips_of([0] * 5, [200, 100, 108, 201, 101]) == [1, 0, 0, 1, 0]
    assert strips_of([3, 3, 4], [0, 900, 0]) == [3, 5, 4]


def test_points_without_a_time_make_their_own_strip():
    assert strips_of([0] * 4, [np.nan, 5, np.inf, 6]) == [0, 1, 0, 1]


def test_meaningless_times_do_not_make_a_strip_each():
    assert set(strips_of([7] * 5000, np.arange(5000) * 1e4)) == {7}


def test_no_points_no_strips():
    assert strips_of([], []) == []


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-5, 5), st.floats(0, 9)), min_size=1))
def test_points_share_a_strip_exactly_if_they_share_source_and_pass(rows):
    found = strips_of([row[0] for row in rows], [100 * row[1] + row[2] for row in rows])

    pairs = set(zip(found, (row[:2] for row in rows)))
    assert len(pairs) == len(set(found)) == len({row[:2] for row in rows})
