from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.bench_classify import single_returns
from lidarchange.core.codes import Asprs, Surface
from lidarchange.core.errors import Cancelled
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.surfaces.analyse import analyse
from lidarchange.core.surfaces.classify import classify


def town(density=10.0, side=100.0):
    settings = SimulationSettings(5, TownPlan(size=(side, side)), Flight(density))
    return simulate(settings, Progress()).before


def landscape(height, side=200, density=2):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-side / 2, side / 2, (2, round(density * side**2)))
    return Points.from_xyz(np.column_stack([x, y, height(x, y) + rng.normal(0, 0.02, len(x))]))


def share(surfaces, chosen, surface):
    return np.mean(surfaces.surface[chosen] == surface)


@pytest.mark.parametrize("wipe", [False, True])
@pytest.mark.parametrize(("density", "side"), [(0.5, 200), (10, 100), (100, 48)])
def test_ground_roofs_and_crowns_at_any_density(density, side, wipe):
    epoch = town(density, side)
    found = analyse(single_returns(epoch.points) if wipe else epoch.points, Progress())

    building = epoch.true_class == Asprs.BUILDING
    assert share(found, epoch.true_class == Asprs.GROUND, Surface.GROUND) > 0.99
    assert share(found, building, Surface.GROUND) < 0.03
    assert share(found, epoch.true_class == Asprs.HIGH_VEGETATION, Surface.VEGETATION) > 0.8
    assert share(found, building, Surface.PLANAR) > (0.75 if density > 1 else 0.4)
    assert share(found, building, Surface.VEGETATION) < (0.1 if density > 1 else 0.4)


@pytest.mark.parametrize("wrong", [Asprs.GROUND, Asprs.HIGH_VEGETATION, Asprs.BUILDING])
def test_geometry_wins_over_a_wrong_class(wrong):
    epoch = town()
    blind = analyse(epoch.points, Progress(), hints=False)
    classes = np.full_like(epoch.true_class, wrong)

    misled = analyse(replace(epoch.points, classification=classes), Progress())

    for surface in (Surface.GROUND, Surface.PLANAR, Surface.VEGETATION):
        assert share(misled, blind.surface == surface, surface) > 0.93


def test_normals_and_heights_of_a_roof_on_a_slope():
    def height(x, y):
        return 0.1 * x + np.where((abs(x) < 8) & (abs(y) < 6), 6 + 0.5 * y, 0)

    points = landscape(height, 60, 10)
    found = analyse(points, Progress())

    x, y, _ = points.xyz.T
    roof, ground = (abs(x) < 7) & (abs(y) < 5), (abs(x) > 10) & (abs(x) < 28)
    assert found.height[roof] == pytest.approx(6 + 0.5 * y[roof], abs=0.25)
    assert found.normal[roof].mean(axis=0) == pytest.approx([-0.089, -0.445, 0.891], abs=0.01)
    assert found.normal[ground].mean(axis=0) == pytest.approx([-0.1, 0, 0.995], abs=0.01)
    assert not found.normal[np.isin(found.surface, (Surface.OTHER, Surface.VEGETATION))].any()
    assert found.terrain.height_at(np.array([[5.0, 0], [5000, 0]])) == pytest.approx([0.5, 3], 0.2)


LANDSCAPES = {
    "hillside of 35 degrees": lambda x, y: 0.6 * x + 0.35 * y,
    "hill": lambda x, y: 40 * np.exp(-(x**2 + y**2) / 3000),
    "sharp ridge": lambda x, y: -0.5 * abs(x + 0.3 * y),
    "mountains": lambda x, y: 25 * np.sin(x / 25) * np.cos(y / 31) + 3 * np.sin(x / 7 + y / 9),
    "dike": lambda x, y: np.clip(5 - 0.4 * abs(x), 0, 4),
    "cliff": lambda x, y: 8.0 * (x > 20),
    "quarry": lambda x, y: -10.0 * (np.hypot(x, y) < 50),
    "canals around a block": lambda x, y: -1.5 * (abs(np.maximum(abs(x), abs(y)) - 60) < 8),
}


@pytest.mark.parametrize("name", LANDSCAPES)
def test_bare_landforms_are_ground(name):
    assert (
        np.mean(analyse(landscape(LANDSCAPES[name]), Progress()).surface == Surface.GROUND) > 0.985
    )


@pytest.mark.parametrize("west", [-60, -100, 190])
def test_a_warehouse_wider_than_any_opening_is_not_ground(west):
    """In the middle of the survey, cut by its edge, and across two sheets of the terrain."""
    points = landscape(lambda x, y: 7.0 * ((x > -60) & (x < 70) & (abs(y) < 50)))
    points = points.take(points.xyz[:, 0] > (-50 if west == -100 else -100))
    points.xyz[:, 0] += west + 60

    found = analyse(points, Progress())

    assert found.height[points.xyz[:, 2] > 3] == pytest.approx(7, abs=0.2)


def test_a_tile_with_a_margin_agrees_with_the_whole():
    points = town(6, 200).points
    whole = analyse(points, Progress())
    x, y, _ = points.xyz.T
    tile = (x > -27) & (y < 51)

    part = analyse(points.take(tile), Progress(), spacing=whole.spacing)

    core = (x > 13) & (y < 11)
    assert np.array_equal(part.surface[core[tile]], whole.surface[core])
    assert part.height[core[tile]] == pytest.approx(whole.height[core], abs=0.01)


def test_the_order_of_the_points_does_not_matter():
    epoch = town()
    rounded = np.round(epoch.points.xyz, 2)  # as in a file, where many heights are equal
    points = replace(epoch.points, xyz=rounded, classification=epoch.true_class)
    order = np.random.default_rng(0).permutation(len(points))

    ordered, shuffled = analyse(points, Progress()), analyse(points.take(order), Progress())

    assert ordered.spacing == shuffled.spacing
    assert np.array_equal(ordered.height[order], shuffled.height)
    assert np.array_equal(ordered.surface[order], shuffled.surface)


def test_unusable_points_take_no_part():
    points = town().points
    junk = replace(points, xyz=points.xyz - np.float32([0, 0, 3]), usable=~points.usable)

    alone = analyse(points, Progress(), spacing=0.3)
    mixed = analyse(Points.concatenate([points, junk]), Progress(), spacing=0.3)

    assert np.array_equal(mixed.surface[: len(points)], alone.surface)
    assert (mixed.surface[len(points) :] == Surface.OTHER).all()


def test_memory_follows_the_points_and_not_their_extent():
    points = landscape(lambda x, y: 0 * x, 40)
    points.xyz[:3] = [[4e5, 4e5, 0], [-4e5, 1e5, 9e3], [3, 3, 1e9]]

    found = analyse(points, Progress())

    assert sum(tile.heights.size for tile in found.terrain.tiles.values()) < 10_000
    assert (found.surface[3:] == Surface.GROUND).all()


@pytest.mark.parametrize(
    "xyz",
    [
        np.empty((0, 3)),
        np.zeros((1, 3)),
        np.ones((500, 3)),
        np.arange(500)[:, None] * [0.1, 0, 0],
        np.arange(500)[:, None] * [0, 0, 0.1],
    ],
    ids=["none", "one", "all alike", "a line", "a pole"],
)
def test_degenerate_clouds_have_ground_at_the_bottom(xyz):
    points = Points.from_xyz(xyz)

    found, classes = analyse(points, Progress()), classify(points, Progress())

    assert found.height == pytest.approx(xyz[:, 2] - xyz[:1, 2], abs=1e-4)
    assert np.isfinite(found.normal).all()
    assert (classes[found.height < 0.1] == Asprs.GROUND).all() and Asprs.BUILDING not in classes


def test_cancel():
    with pytest.raises(Cancelled):
        analyse(town().points, Progress(lambda event: event.fraction > 0.5))
