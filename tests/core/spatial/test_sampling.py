import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial.sampling import thin


@given(st.integers(0, 400), st.sampled_from([0.5, 4, 3000]), st.integers(0, 99))
def test_each_voxel_keeps_one_of_its_own_points(count, extent, seed):
    random = np.random.default_rng(seed)
    xyz = random.uniform(-extent, extent, (count, 3)).astype(np.float32)
    among = random.random(count) < 0.8

    rows, voxel = thin(xyz, among, 0.5)

    cells = np.floor(xyz * 2)
    assert len(rows) == len(np.unique(cells[among], axis=0)) and among[rows].all()
    assert (cells[rows[voxel[among]]] == cells[among]).all() and (voxel[~among] == -1).all()


def test_the_draw_favours_neither_of_two_passes():
    once = np.random.default_rng(0).uniform(0, 50, (3000, 3)).astype(np.float32)

    rows, _ = thin(np.vstack([once, once[::-1]]), np.ones(6000, bool), 0.1)

    assert 0.45 < np.mean(rows < 3000) < 0.55
