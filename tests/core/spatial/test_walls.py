from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.spatial.walls import _cheapest_chain


def wall_cost(points, axis, square, oblique):
    turned = (points - points.mean()) / axis
    xy = np.column_stack([turned.real, turned.imag])
    scatter = xy.T @ xy
    return min(np.diag(scatter).min() + square, np.linalg.eigvalsh(scatter)[0] + oblique)


@given(st.integers(0, 1000), st.floats(0, 3))
def test_the_chain_is_the_cheapest_of_all_splits(seed, angle):
    points = np.cumsum(np.random.default_rng(seed).normal(size=(7, 2)) @ (1, 1j))
    prices = (complex(np.exp(1j * angle)), 0.3, 0.6)

    def cost(cuts):
        return sum(wall_cost(run, *prices) for run in np.split(points, cuts))

    total, starts, directions = _cheapest_chain(points, *prices)
    splits = (cuts for count in range(7) for cuts in combinations(range(1, 7), count))
    assert total == pytest.approx(min(map(cost, splits)))
    assert total == pytest.approx(cost(starts[1:-1]))
    assert np.abs(directions) == pytest.approx(np.ones(len(starts) - 1))
