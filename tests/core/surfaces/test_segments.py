import numpy as np

from lidarchange.core.spatial.voxels import voxelise
from lidarchange.core.surfaces.segments import planar_segments


def scatter(seed, count, size):
    return (np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * size).astype(np.float32)


def test_a_gable_roof_is_two_segments():
    xyz = scatter(1, 1500, (6, 5, 0.03))
    xyz[:, 2] -= 0.7 * np.abs(xyz[:, 1])
    voxels = voxelise(xyz, 0.5)

    segment = planar_segments(xyz, np.ones(1500, bool), voxels, np.arange(len(voxels)), 0.12)

    north, south = (np.bincount(segment[side * xyz[:, 1] > 0.3] + 1) for side in (1, -1))
    assert 0 != north.argmax() != south.argmax() != 0
    assert north.max() > 0.97 * north.sum() and south.max() > 0.97 * south.sum()
