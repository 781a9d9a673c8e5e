import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial.sampling import HASH_RANGE, position_hash, thin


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
    random = np.random.default_rng(0)
    centres = (random.integers(0, 500, (3000, 3)) + 0.5) / 10
    twice = np.vstack([centres, centres[::-1]]) + random.uniform(-0.04, 0.04, (6000, 3))

    rows, _ = thin(twice.astype(np.float32), np.ones(6000, bool), 0.1)

    assert 0.45 < np.mean(rows < 3000) < 0.55


def test_thinned_parts_in_any_order_give_the_thinned_whole():
    def thinned(xyz):
        return xyz[thin(xyz, np.ones(len(xyz), bool), 0.5)[0]]

    xyz = np.random.default_rng(0).uniform(-2, 2, (5000, 3)).astype(np.float32)

    parts = np.vstack([thinned(xyz[:1999:-1]), thinned(xyz[:2000])])

    assert np.array_equal(thinned(parts), thinned(xyz))


def test_a_sample_by_position_gets_its_share_of_thinned_points():
    xyz = np.random.default_rng(0).uniform(0, 10, (80_000, 3)).astype(np.float32)

    rows, _ = thin(xyz, np.ones(len(xyz), bool), 0.5)

    drawn = position_hash(xyz[rows]) < 0.1 * HASH_RANGE
    assert drawn.mean() == pytest.approx(0.1, rel=0.1)
