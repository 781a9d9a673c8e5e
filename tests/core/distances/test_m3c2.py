"""The kernels against a plain twin and PDAL, and the rules for cylinders that grow."""

from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.distance_cases import against_pdal
from lidarchange.core.distances.index import CellIndex
from lidarchange.core.distances.m3c2 import Scales, m3c2
from lidarchange.core.progress import Progress

GROWING = Scales(0.6, 0.3, 12.0, 0.01, first_depth=0.6, widenings=3, roughness=0.01)


def twin(core, before, after, scales):
    """Lague et al. 2013, sections 3.1 and 3.3: distance, uncertainty, spreads and counts."""
    rows = np.full((len(core), 6), np.nan)
    for row, centre in zip(rows, core.astype(float)):
        normal = np.array([0.0, 0.0, 1.0])
        if scales.normal_radius:
            ball = before[np.linalg.norm(before - centre, axis=1) <= scales.normal_radius]
            if len(ball) < 3:
                continue
            normal = np.linalg.eigh(np.cov(ball.T))[1][:, 0]
            normal *= np.sign(normal[2])
        found = []
        for cloud in (before, after):
            along = (cloud - centre) @ normal
            across = np.linalg.norm(np.cross(cloud - centre, normal), axis=1)
            found.append(
                along[(across <= scales.cylinder_radius) & (abs(along) <= scales.max_depth)]
            )
        if all(map(len, found)):
            error = np.sqrt(sum(each.var() / len(each) for each in found))
            level = 1.96 * (error + scales.registration_error)
            row[:] = found[1].mean() - found[0].mean(), level, *map(np.std, found), *map(len, found)
    return rows


def measure(before, after, scales, core=None, cell=None):
    before, after = (np.asarray(xyz, np.float32) for xyz in (before, after))
    cell = cell or scales.cylinder_radius
    indices = (CellIndex(xyz, np.ones(len(xyz), bool), cell) for xyz in (before, after))
    return m3c2(before if core is None else core, *indices, scales, Progress())


def level(seed, z=0.0, density=60, side=8.0):
    random = np.random.default_rng(seed)
    count = round(density * side**2)
    return np.column_stack([random.uniform(0, side, (count, 2)), random.normal(z, 0.01, count)])


def scene(seed):
    """A slope, a tall wall whose cells are crowded, a ball and strays, on both sides of z = 0."""
    random = np.random.default_rng(seed)
    slope = level(seed, density=25)
    slope[:, 2] += 0.4 * slope[:, 0] - 2
    wall = level(seed + 9, 3.0, 90)[:, [2, 0, 1]] - (0, 0, 4)
    wall[:, 0] += 0.02 * wall[:, 2]
    ball = random.normal(size=(1500, 3))
    ball = 1.5 * ball / np.linalg.norm(ball, axis=1)[:, None] + (6, 4, 4)
    return np.vstack([slope, wall, ball, random.uniform(-5, 15, (60, 3))]).astype(np.float32)


@pytest.mark.parametrize("cell", [0.15, 0.5, 3.0])
@pytest.mark.parametrize("scales", [Scales(0.8, 0.45, 3.0, 0.02), Scales(None, 0.3, 1.5)])
def test_the_kernels_agree_with_the_equations(scales, cell):
    before, after = scene(1), scene(2) + np.float32(0.1)
    core = np.vstack([before[::30], before[-20:], np.float32([[-40, 3, 0], [3, 90, 0]])])

    found, plain = measure(before, after, scales, core, cell), twin(core, before, after, scales)

    names = "distance", "uncertainty", "std_dev1", "std_dev2", "count1", "count2"
    ours, answered = np.column_stack([getattr(found, name) for name in names]), plain[:, 4] > 0
    assert np.array_equal(np.isnan(found.distance), ~answered) and 20 < answered.sum() < len(core)
    # Rounding can put a point on the other side of a cylinder's wall.
    assert np.isclose(ours, plain, atol=5e-4, rtol=0).all(axis=1)[answered].mean() > 0.99
    enough = np.minimum(found.count1, found.count2) >= 4
    assert np.array_equal(found.significant, enough & (abs(found.distance) > found.uncertainty))


def test_pdal_gives_the_same(data):
    ours, pdal = against_pdal()

    answered = pdal["m3c2_count1"] > 0
    assert np.array_equal(np.isnan(ours.distance), ~answered)
    for name in ("distance", "uncertainty", "std_dev1", "std_dev2", "count1", "count2"):
        assert np.mean(abs(getattr(ours, name) - pdal[f"m3c2_{name}"])[answered] <= 0.01) > 0.98


@pytest.mark.parametrize("rise", [0.05, -0.5, 0.62, -3.0, 11.0])
def test_a_cylinder_grows_to_the_later_surface(rise):
    found = measure(level(1), level(2, rise), replace(GROWING, normal_radius=None))
    assert np.abs(found.distance - rise).max() < 0.03
    assert found.significant.mean() > 0.95


def test_beyond_the_depth_there_is_no_answer():
    found = measure(level(1), level(2, 13.0), GROWING)
    assert np.isnan([found.distance, found.uncertainty, found.std_dev2]).all()
    assert not found.significant.any()


def test_another_surface_is_neither_mixed_in_nor_measured_to():
    floor, deck = level(1), level(3, 2.0)
    before = np.vstack([floor, deck])

    both = measure(before, np.vstack([level(2, 0.1), level(4, 2.0)]), GROWING).distance
    hidden = measure(before, level(4, 2.0), GROWING).distance

    assert np.abs(both - np.repeat([0.1, 0], len(floor))).max() < 0.03
    assert np.isnan(hidden[: len(floor)]).mean() > 0.99


def test_sparse_parts_get_wider_cylinders():
    before, after = level(1, density=5), level(2, 0.1, density=5)
    assert measure(before, after, replace(GROWING, widenings=0)).significant.mean() < 0.1
    assert measure(before, after, GROWING).significant.mean() > 0.95


def test_a_block_with_its_margin_gives_the_answer_of_the_whole():
    before, after, scales = scene(1), scene(2), replace(GROWING, max_depth=1.3, widenings=1)
    core = before[np.abs(before[:, 1] - 1) < 0.7]
    parts = (xyz[xyz[:, 1] < 1.7 + scales.margin] for xyz in (before, after))

    whole, block = measure(before, after, scales, core), measure(*parts, scales, core)

    assert scales.margin < 3
    np.testing.assert_allclose(block.distance, whole.distance, atol=1e-4)
