import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial.columns import Columns


def scattered(seed):
    """Two clumps that the grid wraps onto each other."""
    xyz = np.random.default_rng(seed).uniform(-4, 4, (600, 3)).astype(np.float32)
    xyz[300:, 0] += 256
    return xyz


@given(st.integers(0, 99), st.booleans())
def test_searches_find_what_a_look_at_every_point_finds(seed, ball):
    columns = Columns(scattered(seed), 1.0)
    normal = np.random.default_rng(seed).normal(size=(9, 3))
    normal *= (not ball) / np.linalg.norm(normal, axis=1, keepdims=True)
    centre = columns.xyz[::70]

    rows, query = columns.near(centre, normal, np.full(9, 1.3), 0.7)

    offset = columns.xyz - centre[:, None]
    along = np.einsum("qpi,qi->qp", offset, normal)
    inside = ((offset**2).sum(axis=2) - along**2 <= 1.3**2) & (np.abs(along) <= 0.7)
    assert sorted(zip(query, rows)) == sorted(zip(*np.nonzero(inside)))


def test_heights_are_each_cells_extremes():
    xyz = scattered(0)
    low, high = Columns(xyz, 1.0).heights(np.array([[-3, -2]]), 4, 2.0)

    for i, j in np.ndindex(4, 4):
        z = xyz[(np.floor(xyz[:, :2] / 2) == (i - 3, j - 2)).all(axis=1), 2]
        expected = (z.min(), z.max()) if len(z) else (np.nan, np.nan)
        np.testing.assert_array_equal((low[0, i, j], high[0, i, j]), expected)


def test_the_lowest_points_lie_in_their_cells():
    columns, corners = Columns(scattered(0), 1.0), np.array([[-3, -2], [9000, 0]])

    lowest = columns.lowest(corners, 4, 2.0)

    np.testing.assert_array_equal(lowest[..., 2], columns.heights(corners, 4, 2.0)[0])
    known = np.isfinite(lowest[0, ..., 2])
    assert np.array_equal(np.floor(lowest[0, known, :2] / 2), np.argwhere(known) + corners[0])
