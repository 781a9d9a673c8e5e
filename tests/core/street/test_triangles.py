import numpy as np
import pytest
from scipy.spatial import cKDTree

from lidarchange.core.progress import Progress
from lidarchange.core.street.triangles import triangle_distances
from lidarchange.tests.core.street import twins

GRID = [[x, y, 0] for x in range(5) for y in range(5)]


def test_the_kernel_agrees_with_a_search_of_qhulls_triangles():
    assert twins.triangle_difference(seed=0) < 1e-4


@pytest.mark.parametrize(
    ("reference", "point", "distance"),
    [
        (GRID, [1.5, 2.4, 0.2], 0.2),  # four corners on one circle
        (GRID, [-3, 1.5, 4], 5),
        (GRID[:5], [3, 2, 0], 3),  # one scan line has no triangles
        (GRID[:1] * 12, [0, 0, 2], 2),
        (GRID[:1], [0, 0, 2], 2),
    ],
)
def test_regular_and_degenerate_references(reference, point, distance):
    reference = np.float32(reference)

    found = triangle_distances(np.float32([point]), reference, cKDTree(reference), Progress())

    assert found[0] == pytest.approx(distance, abs=1e-6)
