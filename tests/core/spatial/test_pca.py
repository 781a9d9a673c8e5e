import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial.pca import planes_of_groups

seeds = st.integers(0, 10_000)


def scatter(seed, count, size):
    return (np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * size).astype(np.float32)


@given(seeds, st.sampled_from([0.0, 0.01, 0.3]))
def test_planes_match_an_eigendecomposition(seed, thickness):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    xyz = (scatter(seed, 60, (3, 1, thickness)) @ turn + 500).astype(np.float32)
    values, vectors = np.linalg.eigh(np.cov(xyz.T.astype(float), bias=True))

    plane = planes_of_groups(xyz, np.zeros(60, np.int32), 1)

    assert plane.spread[0] == pytest.approx(np.sqrt(np.abs(values)), abs=1e-3)
    assert abs(plane.normal[0] @ vectors[:, 0]) == pytest.approx(1, abs=1e-4)
    assert plane.normal[0, 2] >= 0
