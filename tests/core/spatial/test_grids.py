"""The fast building blocks against plain twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.spatial import patches, rasters
from lidarchange.core.spatial.pca import planes_of_groups
from lidarchange.core.spatial.voxels import voxelise
from lidarchange.core.surfaces.segments import planar_segments
from lidarchange.core.surfaces.spacing import pulse_spacing

seeds = st.integers(0, 10_000)


def scatter(seed, count, size):
    return (np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * size).astype(np.float32)


@given(seeds, st.integers(0, 3), st.sampled_from([5, 50, 1e6]))
def test_patches_hold_their_squares_and_margins(seed, margin, size):
    xyz, side = scatter(seed, 300, size), 7
    keep = xyz[:, 2] > -size / 2
    cell = np.floor(xyz[:, :2].astype(float) / 0.5) + side // 2

    found = patches.split(xyz, 0.5, side, margin, Progress(), keep)

    assert {p.key for p in found} == set(map(tuple, cell[keep] // side))
    for patch in found[:20]:
        local = cell - np.multiply(patch.key, side)
        inside = keep & ((local >= 0) & (local < side)).all(axis=1)
        near = keep & ((local >= -margin) & (local < side + margin)).all(axis=1)
        assert list(patch.rows()[: patch.count]) == list(np.flatnonzero(inside))
        assert sorted(patch.rows()) == list(np.flatnonzero(near))


@given(seeds, st.integers(1, 200))
def test_window_sums_count_the_points_within_one_voxel(seed, count):
    xyz = scatter(seed, count, 3)
    voxels = voxelise(xyz, 0.75)
    index = np.floor(xyz.astype(float) / 0.75)

    expected = (np.abs(index[:, None] - index[None]).max(axis=2) <= 1).sum(axis=1)

    assert list(voxels.spread(voxels.count())[voxels.of_point]) == list(expected)


@given(seeds, st.sampled_from([0.0, 0.01, 0.3]))
def test_planes_match_an_eigendecomposition(seed, thickness):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    xyz = (scatter(seed, 60, (3, 1, thickness)) @ turn + 500).astype(np.float32)
    values, vectors = np.linalg.eigh(np.cov(xyz.T.astype(float), bias=True))

    plane = planes_of_groups(xyz, np.zeros(60, np.int32), 1)

    assert plane.spread[0] == pytest.approx(np.sqrt(np.abs(values)), abs=1e-3)
    assert abs(plane.normal[0] @ vectors[:, 0]) == pytest.approx(1, abs=1e-4)
    assert plane.normal[0, 2] >= 0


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


def test_a_gable_roof_is_two_segments():
    xyz = scatter(1, 1500, (6, 5, 0.03))
    xyz[:, 2] -= 0.7 * np.abs(xyz[:, 1])
    voxels = voxelise(xyz, 0.5)

    segment = planar_segments(xyz, np.ones(1500, bool), voxels, np.arange(len(voxels)), 0.12)

    north, south = (np.bincount(segment[side * xyz[:, 1] > 0.3] + 1) for side in (1, -1))
    assert 0 != north.argmax() != south.argmax() != 0
    assert north.max() > 0.97 * north.sum() and south.max() > 0.97 * south.sum()


@pytest.mark.parametrize("density", [0.5, 10, 500])
def test_spacing_ignores_the_bounding_box_and_extra_returns(density):
    corridor = scatter(0, 80_000, np.array([500, 20, 0]) * np.sqrt(2 / density))
    corridor[:, :2] = corridor[:, :2] @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    corridor[:5] += 50_000
    number = np.repeat(np.uint8([1, 2]), len(corridor))
    points = Points.from_xyz(
        np.tile(corridor, (2, 1)), return_number=number, return_count=np.full_like(number, 2)
    )

    assert pulse_spacing(points) == pytest.approx(density**-0.5, rel=0.12)
