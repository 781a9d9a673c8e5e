import numpy as np
import pytest

from lidarchange.core.evidence.beams import Beams
from lidarchange.core.evidence.dempster import weigh
from lidarchange.core.progress import Progress
from lidarchange.core.street.masses import PrismModel, Uncertainty, relations
from lidarchange.core.street.pattern import Prisms
from lidarchange.tests.core.street import twins

PAPER = Uncertainty(ranging=0.025, registration=0.1)


def masses_at(xyz, survey, sizes, inward=None, across=(1, 0, 0), uncertainty=PAPER):
    count = len(survey)
    prisms = Prisms(np.tile(np.float32(across), (count, 1)), np.tile(np.float32(sizes), (count, 1)))
    inward = survey.rays.direction if inward is None else np.tile(np.float32(inward), (count, 1))
    model = PrismModel(prisms, inward, uncertainty, finest=0.0)
    return weigh(np.float32(xyz), Beams.of(survey, 0.1), model, Progress()).masses()


def profiles(angles, reach):
    """Lines 0.1 m apart from 2 m up, at `angles` above the horizontal, that end `reach` away."""
    x, angle = (grid.ravel() for grid in np.meshgrid(np.arange(-1, 1, 0.1), angles))
    origins = np.column_stack([x, 0 * x, 0 * x + 2])
    lines = np.column_stack([0 * x, np.cos(angle), np.sin(angle)])
    return twins.survey_of(origins, origins + reach(angle)[:, None] * lines)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_kernel_agrees_with_the_equations(seed):
    assert twins.mass_difference(seed) < 1e-3


def test_space_is_empty_before_a_wall_occupied_in_it_and_unknown_behind_it():
    wall = profiles(np.arange(-0.1, 0.1, 0.005), lambda angle: 10 / np.cos(angle))
    places = [[0, y, 2] for y in (5, 10 + PAPER.peak()[0], 11.4)]

    empty, occupied = masses_at(places, wall, [0, 0.005, 0.1, 0], inward=[0, 1, 0])

    assert empty[0] > 0.9 and occupied[1] > 0.8 and empty[2] + occupied[2] < 0.01
    assert np.argmax(relations(PAPER.peak()[1], empty, occupied), axis=0).tolist() == [0, 1, 2]


def test_normals_keep_grazed_ground_from_being_empty():
    """The paper's fig. 5 and 8."""
    ground = profiles(-np.arange(0.1, 0.3, 0.005), lambda angle: -2 / np.sin(angle))
    places, sizes = [[0, y, -PAPER.peak()[0]] for y in (9, 10, 11)], [0, 0.005, 0.1, 0]

    empty, occupied = masses_at(places, ground, sizes, inward=[0, 0, -1])
    without, _ = masses_at(np.multiply(places, [1, 1, 0]), ground, sizes)

    assert (occupied > 0.8).all() and (empty < 0.1).all() and (without > 0.3).all()


def test_a_ray_widens_with_its_range():
    ray = twins.survey_of(np.zeros((1, 3)), [[0, 50, 0]])

    empty, _ = masses_at(
        [[0, 4, 0.2], [0, 40, 0.2]], ray, [0, 0.01, 0.1, 0], uncertainty=Uncertainty(0.01, 0.01)
    )

    assert empty[0] == 0 and empty[1] == pytest.approx(np.exp(-0.5), abs=0.02)


def test_thousands_of_rays_that_disagree_still_give_masses():
    ends = np.repeat([[0, 10, 0], [0, 4.9, 0]], [3000, 2000], axis=0)
    survey = twins.survey_of(np.zeros((1, 3)), ends)

    empty, occupied = masses_at(
        [[0, 5, 0]], survey, [0.2, 0, 0.2, 0], uncertainty=Uncertainty(0.01, 0.01)
    )

    assert (empty[0], occupied[0]) == (1, 0)


def test_the_relations_are_equation_9():
    (e1, o1, u1), (e2, o2, u2) = (0.1, 0.7, 0.2), np.array([[0.5], [0.3], [0.2]])

    expected = e1 * o2 + o1 * e2, e1 * e2 + o1 * o2 + u1 * u2, u1 * (e2 + o2) + u2 * (e1 + o1)

    assert np.allclose(relations((e1, o1), e2, o2), expected)
