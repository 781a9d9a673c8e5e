import numpy as np
import pytest

from lidarchange.core.surfaces.foliage import lies_on_surface


@pytest.mark.parametrize("count", range(5))
def test_a_few_scattered_returns_are_no_surface_whatever_lies_far_away(count):
    leaves = np.float32([[0, 0, 9], [0.3, 0, 8], [0, 0.3, 7], [700, 0, 0]])[:count]

    assert lies_on_surface(leaves, 0.3).tolist() == [False] * count
