import numpy as np
import pytest

from lidarchange.core import parallel
from lidarchange.core.codes import Surface
from lidarchange.core.evidence.beams import Beams
from lidarchange.core.evidence.dempster import weigh
from lidarchange.core.evidence.hebel import BeamModel, SurfaceModel
from lidarchange.core.progress import Progress
from lidarchange.tests.core.evidence import twins

PAPER = BeamModel(12, 5, 8)
DOWN = [0, 0, -1]


def tangle(seed=0, rays=1200, points=1500):
    """Rays in every direction, and points among them."""
    random = np.random.default_rng(seed)
    survey = twins.survey_of(random.uniform(0, 20, (rays, 3)), random.normal(size=(rays, 3)))
    return random.uniform(0, 20, (points, 3)).astype(np.float32), survey


def weighed(xyz, survey, model=PAPER, **options):
    return weigh(np.asarray(xyz, np.float32), Beams.of(survey, 0.3), model, Progress(), **options)


@pytest.mark.parametrize("setting", [(12, 5, 8), (5, 7, 1), (24, 4, 18), (40, 25, 2)])
def test_the_kernel_agrees_with_the_equations(setting):
    xyz, survey = tangle()
    expected = twins.combine(twins.beam_masses(xyz, survey, *setting), len(xyz))
    assert np.allclose(weighed(xyz, survey, BeamModel(*setting)).masses(), expected, atol=0.01)


def test_vegetation_and_plane_masses_agree_with_section_3_5():
    xyz, survey = tangle(1)
    random = np.random.default_rng(2)
    surface = random.choice(list(Surface), len(survey)).astype(np.uint8)
    normal = random.normal(size=(len(survey), 3)) * (surface == Surface.PLANAR)[:, None]
    each = twins.surface_masses(xyz, survey, surface == Surface.VEGETATION, normal)
    found = weighed(xyz, survey, SurfaceModel(PAPER, surface, normal)).masses()
    assert np.allclose(found, twins.combine(each, len(xyz)), atol=0.01)


@pytest.mark.parametrize(("cell_size", "threads"), [(0.7, 1), (4.0, 3), (1000.0, 2)])
def test_cell_size_and_threads_change_nothing(cell_size, threads):
    xyz, survey = tangle(3)
    usual = weighed(xyz, survey)
    with parallel.threads(threads):
        other = weighed(xyz, survey, cell_size=cell_size)
    assert np.allclose(other.masses(), usual.masses(), atol=3e-4)
    assert np.allclose(other.nearest, usual.nearest)


def test_evidence_from_two_halves_merges_into_the_whole():
    xyz, survey = tangle(4)
    first, second = (weighed(xyz, survey.take(slice(k, None, 2))) for k in (0, 1))
    assert np.allclose(first.merged(second).masses(), weighed(xyz, survey).masses(), atol=3e-4)


def test_nearest_is_the_distance_to_the_nearest_return_in_reach():
    xyz, survey = tangle(5)
    distance = np.linalg.norm(xyz[:, None] - survey.points.xyz, axis=2).min(axis=1)
    expected = np.where(distance <= PAPER.reach.radius, distance, np.inf)
    assert np.allclose(weighed(xyz, survey).nearest, expected, atol=3e-4)


def test_space_is_empty_before_a_return_occupied_at_it_and_unknown_elsewhere():
    survey = twins.survey_of([[0, 0, 0]], DOWN, length=10)
    places = [[0, 0, 5], [0, 0, 0], [0, 0, -3], [3, 0, 5], [0, 0, 12]]
    conflict, support = weighed(places, survey).masses()
    assert np.allclose(conflict, [1, 0.0067, 0, 0, 0], atol=1e-3)
    assert np.allclose(support, [0, 0.9866, 0, 0, 0], atol=1e-3)


@pytest.mark.parametrize(("through", "expected"), [(3000, (1, 0)), (100, (0, 1))])
def test_thousands_of_rays_in_total_conflict_do_not_underflow(through, expected):
    survey = twins.survey_of([[0, 0, -9]] * through + [[0, 0, 0]] * 3000, DOWN)
    assert np.allclose(np.ravel(weighed([[0, 0, 0]], survey).masses()), expected)


def test_noise_casts_no_evidence_and_masked_points_get_none():
    survey = twins.survey_of([[0, 0, 0], [9, 0, 0]], DOWN, usable=np.array([False, True]))
    places, among = [[0, 0, 5], [9, 0, 5], [9, 0, 6]], np.array([True, True, False])
    assert np.allclose(weighed(places, survey, among=among).masses()[0], [0, 1, 0], atol=1e-3)


def test_the_rule_of_thumb_halves_the_masses_one_spacing_from_the_ray():
    survey = twins.survey_of([[0, 0, 0]], DOWN)
    conflict, _ = weighed([[0.7, 0, 20]], survey, BeamModel.for_half_width(0.7)).masses()
    assert conflict[0] == pytest.approx(0.5, abs=1e-3)
    assert BeamModel.for_half_width(0.7, falloff=8) == PAPER
