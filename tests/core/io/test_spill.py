from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.io import spill
from lidarchange.core.io.spill import ColumnReader, RowSorter, SpillFile, write_columns
from lidarchange.core.points import PerPoint, Points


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


def test_spans_of_a_column_are_read_and_a_short_file_is_noticed(tmp_path):
    xyz = np.arange(30, dtype=np.float32).reshape(10, 3)
    with (tmp_path / "table").open("w+b") as file:
        write_columns(file, {"odd": np.ones(3, np.uint8), "xyz": xyz})
        reader = ColumnReader(file)
        assert np.array_equal(reader.read("xyz", [(1, 3), (7, 10)]), xyz[[1, 2, 7, 8, 9]])
        assert reader.read("xyz", []).shape == (0, 3)
    (tmp_path / "short").write_bytes((tmp_path / "table").read_bytes()[:-1])
    with (tmp_path / "short").open("rb") as file, pytest.raises(OSError, match="cut short"):
        ColumnReader(file).read("xyz")


@dataclass(frozen=True)
class Doubled(PerPoint):
    row: np.ndarray
    double: np.ndarray


@given(st.lists(st.integers(0, 60), unique=True), st.integers(1, 9), st.integers(1, 30))
def test_a_row_sorter_gives_rows_back_in_order(rows, batch, part):
    table = Doubled(np.array(rows, np.uint32), 2 * np.array(rows, np.int64))
    with pytest.MonkeyPatch.context() as patch, closing(RowSorter(table.take(slice(0)))) as sorter:
        patch.setattr(spill, "PAGE_ROWS", 8)
        for start in range(0, len(rows), batch):
            sorter.add(table.take(slice(start, start + batch)))
        found = []
        for own, added in sorter.beside(range(at, at + part) for at in range(0, 61, part)):
            assert np.array_equal(2 * (own[0] + added.row), added.double)
            found += (own[0] + added.row).tolist()

    assert found == sorted(rows)
