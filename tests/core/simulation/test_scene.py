import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.simulation import shapes
from lidarchange.core.simulation.ground import Ground
from lidarchange.core.simulation.scene import Scene
from lidarchange.core.simulation.things import Motion, Solid, Thing, box

FLAT = Ground.rolling((60, 60), 0)


def downward(xy, times=None):
    origins = np.column_stack([xy, np.full(len(xy), 100.0)])
    times = np.zeros(len(xy)) if times is None else times
    return origins, np.tile([0.0, 0, -1], (len(xy), 1)), times


def is_inside(thing, xyz):
    cos, sin = math.cos(thing.yaw), math.sin(thing.yaw)
    own = (xyz - thing.position) @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]
    inside = np.zeros(len(xyz), bool)
    for solid in thing.solids:
        low, high = np.array([solid.x, solid.y, solid.z]).T
        here = ((own >= low) & (own <= high)).all(axis=1)
        if solid.ellipsoid:
            here &= (((2 * own - low - high) / (high - low)) ** 2).sum(axis=1) <= 1
        for *normal, offset in solid.cuts:
            here &= own @ normal <= offset
        inside |= here
    return inside


def march(ground, things, origin, direction, step=0.005):
    """The caster's slow twin: the first of many small steps that is in something."""
    ranges = np.arange(0, 40, step)
    xyz = origin + ranges[:, None] * direction
    blocked = xyz[:, 2] <= ground.height_at(xyz[:, :2])
    for thing in things:
        blocked |= is_inside(thing, xyz)
    return ranges[blocked.argmax()] if blocked.any() else math.inf


@given(st.integers(0, 10**6))
def test_rays_in_any_direction_stop_where_small_steps_do(seed):
    rng = np.random.default_rng(seed)
    ground = Ground.rolling((110, 110), 0.1).with_earthwork(5, -6, 6, rng.choice([-2, 2]))
    ball = [Solid((-3, 2), (-1, 1), (1, 5), ellipsoid=True)]
    things = [
        Thing("thing", solids, ground.under(*rng.uniform(-12, 12, 2)), rng.uniform(0, 7))
        for solids in (shapes.house(rng, 10, 8, 5), shapes.car(rng), shapes.shed(rng), ball)
    ]
    origins = rng.uniform([-15, -15, 2], [15, 15, 14], (6, 3))
    directions = np.array([thing.position for thing in things] + [(5, -6, 0), (0, 0, 9)]) - origins
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    found = Scene(ground, things).clear_range(origins, directions)

    expected = [march(ground, things, *ray) for ray in zip(origins, directions)]
    assert np.minimum(found, 39) == pytest.approx(np.minimum(expected, 39), abs=0.006)


def test_a_ray_along_a_cells_border_arrives():
    wall = Thing("wall", [box(20, 1, 5)], (0, 20, 0))
    origin = np.array([[FLAT.corner[0] + 36, 0, 1]])

    found = Scene(FLAT, [wall]).clear_range(origin, np.array([[-1e-16, 1, 0]]))

    assert found == pytest.approx([19.5])


@pytest.mark.parametrize("in_leaf, density", [(True, 0.5), (False, 0.1)])
def test_foliage_lets_pulses_through_by_beers_law(in_leaf, density):
    leaves = Solid((-9, 9), (-9, 9), (3, 7), density=0.5, bare_density=0.1)
    scene = Scene(FLAT, [Thing("tree", [leaves], (0, 0, 0))], in_leaf=in_leaf)
    xy = np.random.default_rng(0).uniform(-8, 8, (20_000, 2))

    echoes = scene.cast(*downward(xy), seed=1)

    # About one leaf in six is too faint to be heard.
    clear = np.count_nonzero((echoes.count == 1) & (echoes.thing < 0)) / len(xy)
    assert clear == pytest.approx(math.exp(-4 * density * 5 / 6), rel=0.08)
    later = np.flatnonzero(echoes.number > 1)
    assert len(later) > 1000
    assert (echoes.pulse[later] == echoes.pulse[later - 1]).all()
    assert (echoes.range[later] - echoes.range[later - 1] >= 1).all()


def test_a_driving_box_is_stretched_as_yaos_equation_8_says():
    car = Thing("car", [box(4, 2, 1.5)], (0, 0, 0), motion=Motion(0, speed=10, window=2))
    x = np.arange(-20, 20, 0.01)

    echoes = Scene(FLAT, [car]).cast(*downward(np.column_stack([x, 0 * x]), x / 30), seed=1)

    assert np.ptp(x[echoes.thing == 0]) == pytest.approx(4 * 30 / (30 - 10), abs=0.02)


def test_a_turning_box_follows_its_circle_and_is_gone_outside_its_window():
    quarter = Motion(0, speed=5 * math.pi, window=1.1, turn_rate=math.pi / 2)
    scene = Scene(FLAT, [Thing("car", [box(4, 2, 1.5)], (0, 0, 0), motion=quarter)])
    xy = np.array([[10, 11.9], [11.9, 10], [0, 20]])

    echoes = scene.cast(*downward(xy, np.array([1.0, 1.0, 2.0])), seed=1)

    assert echoes.thing.tolist() == [0, -1, -1]
