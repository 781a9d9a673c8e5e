import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.progress import Progress
from lidarchange.core.spatial import patches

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
