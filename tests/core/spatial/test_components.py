import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from lidarchange.core.spatial.components import connected, link


@pytest.mark.parametrize("seed", range(3))
def test_groups_are_those_of_a_search_of_all_pairs(seed):
    xyz = np.random.default_rng(seed).uniform(-6, 6, (700, 3))
    voxel = np.floor(xyz * 3)
    near = np.linalg.norm(voxel[:, None] - voxel, axis=2) <= 3
    count, expected = connected_components(near)
    assert 10 < count < 600
    assert np.array_equal(link(xyz, 1.0), expected)


@pytest.mark.parametrize("edges", [0, 30, 200])
def test_components_of_a_graph_are_numbered_as_scipy_does(edges):
    one, other = np.random.default_rng(edges).integers(0, 60, (2, edges))
    graph = np.zeros((60, 60), bool)
    graph[one, other] = True
    assert np.array_equal(connected(60, one, other), connected_components(graph, False)[1])


def test_a_step_must_suit_both_its_ends():
    xyz = np.array([[0, 0, 0], [3, 0, 0], [6, 0, 0]], float)
    assert link(xyz, np.array([0.5, 5, 5])).tolist() == [0, 1, 1]
