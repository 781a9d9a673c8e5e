from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.io import spill
from lidarchange.core.io.spill import RowSorter, SpillFile
from lidarchange.core.points import Points


def numbered(values, **more):
    return Points.from_xyz(np.repeat(np.reshape(values, (-1, 1)), 3, axis=1), **more)


def test_a_spill_file_joins_what_was_added_and_leaves_no_file(tmp_path):
    with closing(SpillFile(tmp_path)) as kept:
        for key, values in (("b", [1, 2]), ("a", [3]), ("b", []), ("b", [4]), ("c", [5])):
            kept.add(key, numbered(values), np.array(values[:1], np.int16))
        kept.drop("c")
        points, firsts = kept.read("b", "a", "c")

        assert points.xyz[:, 2].tolist() == [1, 2, 4, 3] and points.time is None
        assert firsts.tolist() == [1, 4, 3] and firsts.dtype == np.int16
        assert list(kept) == ["a", "b"] and kept.read("c") == []
    assert not list(tmp_path.iterdir())


@given(st.lists(st.integers(0, 60), unique=True), st.integers(1, 9), st.integers(1, 30))
def test_a_row_sorter_gives_rows_back_in_order(rows, batch, part):
    with pytest.MonkeyPatch.context() as patch, closing(RowSorter()) as sorter:
        patch.setattr(spill, "PAGE_ROWS", 8)
        for start in range(0, len(rows), batch):
            own = np.array(rows[start : start + batch])
            sorter.enter(own, numbered(own))
        found = []
        for own, entered in sorter.beside(range(at, at + part) for at in range(0, 61, part)):
            if entered:
                assert np.array_equal(own[0] + entered[0], entered[1].xyz[:, 0])
                found += (own[0] + entered[0]).tolist()

    assert found == sorted(rows)
