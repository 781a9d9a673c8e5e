import numpy as np

from lidarchange.core.evidence.beams import Beams, Reach
from lidarchange.core.evidence.surround import Surround, look_around
from lidarchange.core.progress import Progress
from lidarchange.tests.core.evidence.twins import survey_of

REACH, COLUMN = Reach(radius=1.5, beyond=2.0), 1.0


def scene():
    random = np.random.default_rng(0)
    directions = random.normal([0.2, 0, -1], 0.1, (900, 3))
    returns = random.integers(1, 3, 900).astype(np.uint8)
    survey = survey_of(random.uniform(0, 12, (900, 3)), directions, return_count=returns)
    return random.uniform(0, 12, (200, 3)).astype(np.float32), survey


def looked(xyz, survey):
    return look_around(xyz, Beams.of(survey, 0.4), REACH, COLUMN, Progress())


def test_the_kernel_agrees_with_a_search_of_every_ray():
    xyz, survey = scene()
    found, direction, last = looked(xyz, survey), survey.rays.direction, survey.points.is_last
    for k, place in enumerate(xyz):
        offset = survey.points.xyz - place
        beyond = (offset * direction).sum(axis=1)
        aside = offset - beyond[:, None] * direction
        across = np.linalg.norm(aside, axis=1)
        near = (across <= REACH.radius) & (beyond >= -REACH.beyond)
        for quadrant in range(4):
            within = near & last & (2 * (aside[:, 0] > 0) + (aside[:, 1] > 0) == quadrant)
            closest = np.where(within, across, np.inf).argmin()
            expected = (across[closest], beyond[closest]) if within.any() else (np.inf, -np.inf)
            assert np.allclose(
                (found.gap[k, quadrant], found.depth[k, quadrant]), expected, atol=1e-4
            )
        column = near & (across <= COLUMN)
        assert np.isclose(found.clearance[k], beyond[column].min(initial=np.inf), atol=1e-4)
        assert round(found.passed[k] * np.pi * COLUMN**2) == np.count_nonzero(
            column & last & (beyond > 0)
        )


def test_two_halves_of_the_rays_merge_into_the_whole():
    xyz, survey = scene()
    first, second = (looked(xyz, survey.take(slice(k, None, 2))) for k in (0, 1))
    merged, whole = first.merged(second), looked(xyz, survey)
    for name in ("gap", "depth", "end", "nearest", "clearance"):
        assert np.array_equal(getattr(merged, name), getattr(whole, name))
    assert np.allclose(merged.passed, whole.passed, rtol=1e-6)


def test_a_seed_needs_all_four_quadrants_and_no_return_beside_it():
    found = Surround.empty(5)
    found.gap[:4], found.depth[:4], found.nearest[:] = 0.5, 2.0, 2.0
    found.gap[1, 0], found.depth[2, 3], found.nearest[3] = 1.5, 0.2, 0.4

    assert found.seen_through(0.3, 0.5, within=1.0).tolist() == [True, False, False, False, False]
    assert found.seen_through(0.3, 0.5).tolist() == [True, True, False, False, False]
