"""Blocks and samples follow where the points are, and not their bounding box."""

from functools import partial

import numpy as np
import pytest
import shapely

from lidarchange.core.blocks.census import SQUARE_POINTS, Census
from lidarchange.core.blocks.pieces import Grid, in_box
from lidarchange.core.jobs.runner.aligning import squares_in
from lidarchange.core.jobs.runner.inventory import fitted_grid


def corridor(per_cell):
    """10 km along the diagonal and 7 cells wide. The second survey has only its first half."""
    cells = np.array([(k + aside, k) for k in range(-200, 240) for aside in range(7)])
    return Census(cells, per_cell * np.array([np.ones(len(cells), int), cells[:, 1] < 20]))


def points_in(census, box):
    return census.counts[:, in_box(census.cells, box)].sum(axis=1)


@pytest.mark.parametrize(("side", "margin"), [(10, 0), (10, 4), (3, 7)])
def test_the_fullest_block_is_counted_with_its_margin(side, margin):
    rng = np.random.default_rng(0)
    cells = np.unique(rng.integers(-20, 20, (500, 2)), axis=0)
    census, grid = Census(cells, rng.integers(0, 99, (2, len(cells)))), Grid((-3, 5), side)
    boxes = (grid.box((i - 15, j - 15), margin) for i, j in np.ndindex(30, 30))
    assert census.fullest(grid, margin) == max(points_in(census, box).sum() for box in boxes)


def test_blocks_shrink_until_a_corridor_fits():
    census = corridor(10_000)
    grid = fitted_grid(Grid((-200, -200), 256), census, 2, 9e6, 256)
    assert 7e6 < census.fullest(grid, 2) <= 9e6
    assert fitted_grid(grid, census, 2, 9e6, 20).side == 20
    assert fitted_grid(grid, census, 2, 1, 256).side == 4


@pytest.mark.parametrize(("per_cell", "fewest"), [(4500, 30), (100_000, 12), (1_280_000, 1)])
def test_a_sample_lies_where_both_have_points_and_is_bounded(per_cell, fewest):
    census = corridor(per_cell)
    counts = np.array([points_in(census, box) for box in census.squares()])
    assert len(counts) >= fewest and counts.min() > 0
    assert counts.sum(axis=0).max() <= SQUARE_POINTS


def test_coarse_rasters_that_share_no_cell_get_a_sample_of_millions():
    cells = np.argwhere(np.ones((1500, 1500)))
    is_first = cells.sum(axis=1) % 2 == 0
    census = Census(cells, np.array([is_first, ~is_first], int))
    assert sum(points_in(census, box).min() for box in census.squares()) > 1e6


def test_a_sample_is_drawn_from_the_stable_area():
    stable = shapely.box(10, 10, 20, 20)
    assert corridor(4500).squares(partial(squares_in, stable)) == [(0, 0, 6, 6)]
