import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from lidarchange.core.spatial.outlines import outline, regularise

CAR = shapely.box(0, 0, 4.4, 1.8)
HOUSE = shapely.box(0, 0, 10, 8)
ELL = shapely.box(0, 0, 14, 12) - shapely.box(6, 5, 20, 20)
COURT = shapely.box(0, 0, 18, 18) - shapely.box(5, 5, 12, 12)
WEDGE = shapely.Polygon([(0, 0), (16, 0), (10, 9), (0, 9)])


def scanned(shape, spacing, seed):
    """`shape`, turned at random, and the points of a jittered grid that fall in it."""
    rng = np.random.default_rng(seed)
    shape = affinity.translate(affinity.rotate(shape, rng.uniform(0, 90)), *rng.random(2))
    grid = np.mgrid[-8:26:spacing, -8:26:spacing].reshape(2, -1).T
    grid = grid + rng.normal(0, 0.15 * spacing, grid.shape)
    return shape, grid[shapely.contains_xy(shape, *grid.T)]


@pytest.mark.parametrize(("shape", "spacing"), [(CAR, 0.3), (CAR, 0.5), (HOUSE, 1.4), (COURT, 0.5)])
def test_area_is_unbiased(shape, spacing):
    areas = [outline(scanned(shape, spacing, seed)[1], spacing).area for seed in range(20)]
    assert np.mean(areas) == pytest.approx(shape.area, rel=0.04)


@pytest.mark.parametrize(("shape", "corners"), [(HOUSE, 4), (ELL, 6), (COURT, 8), (WEDGE, 4)])
def test_regularised_outline_has_the_true_corners(shape, corners):
    counts = []
    for seed in range(7):
        true, xy = scanned(shape, 0.3, seed)
        found = regularise(outline(xy, 0.3), 0.5)
        assert found.symmetric_difference(true).area < 0.04 * true.area
        counts.append(sum(len(ring.coords) - 1 for ring in shapely.get_rings(found)))
    assert np.median(counts) == corners


def test_corners_are_square_far_from_the_origin():
    xy = scanned(ELL, 0.4, 1)[1] + (500_000, 5_800_000)
    walls = np.diff(shapely.get_coordinates(regularise(outline(xy, 0.4), 0.6)) @ (1, 1j))
    assert np.abs(np.cos(np.diff(np.angle(walls)))).max() < 1e-6


def test_a_wall_becomes_a_strip_and_a_point_a_cell():
    wall = np.column_stack([np.arange(20) * 0.5, np.zeros(20)])
    assert outline(wall, 0.5).area == pytest.approx(5.0)
    assert outline(wall[:1], 0.5).area == pytest.approx(0.25)
    assert regularise(outline(wall[:0], 0.5), 1.0).is_empty


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), min_size=1, max_size=150))
def test_any_points_give_a_valid_outline_that_reaches_them(cells):
    xy = np.array(cells) * 0.25
    traced = outline(xy, 0.5)
    assert traced.is_valid
    assert shapely.distance(traced, shapely.points(xy)).max() <= 0.25
    regular = regularise(traced, 0.75)
    assert regular.is_valid
    assert regular.area > 0
