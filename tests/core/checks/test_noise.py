"""What is noise, and what only seems to float."""

from dataclasses import replace

import numpy as np
import pytest

from lidarchange.core.checks.noise import find_noise
from lidarchange.core.checks.occupancy import Occupancy
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress

SIDE = 80


def rng():
    return np.random.default_rng(0)


def ground(density=10, slope=0.0):
    xy = np.random.default_rng(1).uniform(-SIDE / 2, SIDE / 2, (round(density * SIDE**2), 2))
    return np.column_stack([xy, slope * xy[:, 0] + rng().normal(0, 0.03, len(xy))])


def box(count, low, high):
    return rng().uniform(low, high, (count, 3))


def noise_among(scene, added):
    """The share of `added` that is taken for noise, and the number of the scene's points."""
    rows = find_noise(Points.from_xyz(np.vstack([scene, added])), Progress())
    return np.sum(rows >= len(scene)) / len(added), np.sum(rows < len(scene))


def wires(step):
    x = np.arange(-40, 40, step)
    return np.vstack(
        [
            np.column_stack([x + y / 7, np.full(len(x), y), z + x**2 / 2000])
            for y in (-6, 0, 6)
            for z in (60, 68)
        ]
    )


REAL = {
    "wires, hit densely": wires(0.3),
    "wires, hit seldom": wires(3.0),
    "a crane's jib": box(500, (-30, -0.8, 70), (30, 0.8, 71.6)),
    "a mast": box(20, (0, 0, 5), (0.05, 0.05, 90)),
    "a pylon's arms": box(300, (-9, -1, 50), (9, 1, 62)),
    "a glass tower's roof": box(3000, (-10, -10, 120), (10, 10, 120.3)),
    "a crown with no trunk": rng().normal((0, 0, 32), (3, 3, 3), (900, 3)).clip(-7, 39),
}


@pytest.mark.parametrize("name", REAL)
def test_structures_in_the_air_are_kept(name):
    assert noise_among(ground(), REAL[name]) == (0, 0)


def test_they_are_kept_in_haze_too():
    scene = np.vstack([ground(), REAL["wires, hit densely"]])
    share, lost = noise_among(scene, box(600, (-40, -40, 30), (40, 40, 200)))
    assert share > 0.9 and lost == 0


@pytest.mark.parametrize("density", [1, 10, 60])
@pytest.mark.parametrize("heights", [(30, 200), (-50, -8)])
def test_specks_are_noise_at_any_density(density, heights):
    scene = ground(density, slope=0.05)
    specks = box(len(scene) // 100, (-40, -40, heights[0]), (40, 40, heights[1]))
    share, lost = noise_among(scene, specks)
    assert share > 0.95 and lost == 0


@pytest.mark.parametrize(
    ("height", "count", "width"), [(60, 4000, 6), (400, 800, 3), (150, 20000, 12)]
)
def test_a_weather_cloud_is_noise(height, count, width):
    cloud = rng().normal((0, 0, height), (width, width, 3), (count, 3))
    share, lost = noise_among(ground(), cloud)
    assert share > 0.99 and lost == 0


def test_sparse_ground_under_a_closed_canopy_is_kept():
    assert noise_among(box(60_000, (-40, -40, 22), (40, 40, 34)), ground(0.02)) == (0, 0)


def test_a_wooded_cliff_top_is_no_cloud():
    scene = ground()
    on_top = np.hypot(*scene[:, :2].T) < 15
    scene[on_top, 2] = rng().uniform(70, 85, on_top.sum())
    assert not len(find_noise(Points.from_xyz(scene), Progress()))


def test_what_the_producer_classed_as_a_structure_is_kept():
    points = Points.from_xyz(np.vstack([ground(), [(0, 0, 90), (30, 30, 90)]]))
    points.classification[-1] = 14
    assert find_noise(points, Progress()).tolist() == [len(points) - 2]
    assert not len(find_noise(replace(points, raster_cell=1.0), Progress()))


def test_the_voxels_of_parts_add_up_to_those_of_the_whole():
    points = Points.from_xyz(box(5000, (-30, -30, -30), (30, 30, 30)))
    parts = [Occupancy.of(points.take(slice(k, None, 3))) for k in range(3)]
    voxels = Occupancy.joined(parts)
    cells, counts = np.unique(np.floor(points.xyz / 4), axis=0, return_counts=True)
    assert np.array_equal(voxels.centres(np.arange(len(voxels))), 4 * cells + 2)
    assert np.array_equal(voxels.sums[:, 0], counts)
