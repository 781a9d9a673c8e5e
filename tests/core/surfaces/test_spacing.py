import numpy as np
import pytest

from lidarchange.core.points import Points
from lidarchange.core.surfaces.spacing import pulse_spacing


def scatter(seed, count, size):
    return (np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * size).astype(np.float32)


@pytest.mark.parametrize("density", [0.5, 10, 500])
def test_spacing_ignores_the_bounding_box_and_extra_returns(density):
    corridor = scatter(0, 80_000, np.array([500, 20, 0]) * np.sqrt(2 / density))
    corridor[:, :2] = corridor[:, :2] @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    corridor[:5] += 50_000
    number = np.repeat(np.uint8([1, 2]), len(corridor))
    points = Points.from_xyz(
        np.tile(corridor, (2, 1)), return_number=number, return_count=np.full_like(number, 2)
    )

    assert pulse_spacing(points) == pytest.approx(density**-0.5, rel=0.12)
