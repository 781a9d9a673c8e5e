import numpy as np

from lidarchange.core.spatial.cells import in_marked_cells, rows_near

XYZ = np.random.default_rng(0).uniform(-40, 40, (3000, 3)).astype(np.float32)


def test_a_mask_without_a_corner_repeats():
    marked = np.random.default_rng(1).random((8, 8)) < 0.5
    i, j = np.floor(XYZ[:, :2] / 2).astype(np.int64).T % 8
    assert np.array_equal(in_marked_cells(XYZ, marked, 2.0), marked[i, j])


def test_rows_near_holds_all_within_the_distance_and_none_far_beyond():
    centres = np.arange(5)
    away = np.linalg.norm(XYZ[:, None, :2] - XYZ[centres, :2], axis=2).min(axis=1)

    rows = rows_near(XYZ, np.ones(len(XYZ), bool), centres, np.full(5, 3.0))

    assert set(np.flatnonzero(away <= 3)) <= set(rows) and away[rows].max() < 9
