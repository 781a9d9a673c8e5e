import numpy as np
import pytest

from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import find_rays
from lidarchange.core.survey import Survey


@pytest.fixture(scope="session")
def scan():
    """Makes a survey of `scene(x, y, rng)`, which gives z, or z and the classes."""

    def make(seed, scene=lambda x, y, rng: 0 * x, side=60, density=10, noise=0.02):
        rng = np.random.default_rng(seed)
        x, y = rng.uniform(-side / 2, side / 2, (2, round(density * side**2)))
        made = scene(x, y, rng)
        z, classes = made if isinstance(made, tuple) else (made, 0)
        xyz = np.column_stack([x, y, 50 + z + rng.normal(0, noise, len(x))])
        classes = np.broadcast_to(classes, x.shape).astype(np.uint8)
        points = Points.from_xyz(xyz, f"{seed}.laz", classification=classes)
        return Survey(points, find_rays(points, None, Progress()))

    return make
