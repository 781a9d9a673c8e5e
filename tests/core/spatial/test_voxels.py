import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial.voxels import voxelise

seeds = st.integers(0, 10_000)


def scatter(seed, count, size):
    return (np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * size).astype(np.float32)


@given(seeds, st.integers(1, 200))
def test_window_sums_count_the_points_within_one_voxel(seed, count):
    xyz = scatter(seed, count, 3)
    voxels = voxelise(xyz, 0.75)
    index = np.floor(xyz.astype(float) / 0.75)

    expected = (np.abs(index[:, None] - index[None]).max(axis=2) <= 1).sum(axis=1)

    assert list(voxels.spread(voxels.count())[voxels.of_point]) == list(expected)
