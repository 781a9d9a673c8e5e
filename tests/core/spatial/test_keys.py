import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial import keys

INT32 = st.integers(-(2**31) + 1, 2**31 - 1)


@given(st.lists(st.tuples(INT32, INT32)))
def test_keys_sort_as_their_pairs_and_give_them_back(pairs):
    packed = keys.pack(*np.array(pairs, np.int32).reshape(-1, 2).T)
    assert list(map(tuple, keys.unpack(np.sort(packed)).tolist())) == sorted(pairs)


def test_cells_are_floored_on_both_sides_of_the_origin():
    xyz = np.array([[-0.1, 3.9, 7], [0.1, -4.1, 7]], np.float32)
    assert keys.unpack(keys.cell_keys(xyz, 2.0)).tolist() == [[-1, 1], [0, -3]]


@given(st.lists(st.sampled_from([keys.NO_KEY, 0, -1, 1 << 40]) | st.integers(-(2**62), 2**62)))
def test_keys_are_labelled_in_order_of_appearance(values):
    first, label = keys.label_keys(np.array(values, np.int64))

    distinct = [key for key in dict.fromkeys(values) if key != keys.NO_KEY]
    assert first.tolist() == [values.index(key) for key in distinct]
    assert label.tolist() == [distinct.index(key) if key in distinct else -1 for key in values]


@given(st.lists(st.integers(-1, 5)), st.integers(0, 8))
def test_each_label_lists_its_rows_in_order(values, count):
    groups = keys.rows_by_label(np.array(values, np.int64), count)

    assert len(groups) == max(max(values, default=-1) + 1, count)
    for label, rows in enumerate(groups):
        assert rows.tolist() == [row for row, own in enumerate(values) if own == label]


def test_two_sorts_order_by_two_labels():
    major, minor = np.random.default_rng(0).integers(0, 7, (2, 300))
    order, _ = keys.sort_by_label(major, 7, keys.sort_by_label(minor, 7)[0])
    assert np.array_equal(order, np.lexsort((minor, major)))
