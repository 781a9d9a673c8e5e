import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from lidarchange.core.spatial import rasters

seeds = st.integers(0, 10_000)


@given(seeds, st.integers(1, 20), st.integers(1, 20))
def test_openings_match_scipys(seed, rows, columns):
    grid = np.random.default_rng(seed).random((rows, columns), np.float32)
    cross, square = ndimage.generate_binary_structure(2, 1), np.ones((3, 3))

    def eroded(values, radius):
        for step in range(radius):
            shape = square if step % 2 else cross
            values = ndimage.minimum_filter(values, footprint=shape, mode="nearest")
        return values

    for radius, opened in zip((1, 2, 5), rasters.openings(grid, (1, 2, 5))):
        assert np.array_equal(opened, -eroded(-eroded(grid, radius), radius))


def test_a_hole_in_a_slope_is_filled_with_the_slope():
    slope = np.add.outer(0.2 * np.arange(64), 0.1 * np.arange(64)).astype(np.float32)
    holed = slope.copy()
    holed[21:42, 18:47] = np.nan

    assert np.abs(rasters.fill(holed) - slope).max() < 0.25
