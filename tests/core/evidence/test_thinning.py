import numpy as np
import pytest

from lidarchange.benchmarks.density_cases import SHED, SHED_HEIGHT, with_pile, yard
from lidarchange.core.change.detect import detect_changes
from lidarchange.core.change.scales import Scales
from lidarchange.core.change.settings import Settings
from lidarchange.core.evidence.beams import Beams
from lidarchange.core.evidence.thinning import MOST_DENSITY, thinned
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import nominal_rays
from lidarchange.core.survey import Survey


def survey_of(points):
    return Survey(points, nominal_rays(points, Progress()))


def followed(points, density):
    """The places of the rays that are kept."""
    beams = thinned(Beams.of(survey_of(points), density**-0.5), density**-0.5)
    for bundle, (low, high) in enumerate(beams.bounds):
        ends = points.xyz[beams.bundles.rows(bundle)]
        assert len(ends) and (ends >= low[:3]).all() and (ends <= high[:3]).all()
    return points.xyz[beams.bundles.order]


def test_an_ordinary_survey_keeps_every_ray():
    points = yard(30, 90_000)[0]
    assert len(followed(points, 100)) == len(points)


def test_a_dense_survey_keeps_the_same_rays_in_any_part():
    points = yard(4, 80_000)[0]
    whole, west = followed(points, 5000), followed(points.take(points.xyz[:, 0] < 2), 5000)
    assert len(whole) / 4**2 == pytest.approx(MOST_DENSITY, rel=0.1)
    assert {tuple(p) for p in west} == {tuple(p) for p in whole if p[0] < 2}


def test_the_sparse_fringe_of_a_dense_survey_keeps_every_ray():
    core, fringe = yard(4, 80_000)[0], yard(4, 800)[0]
    kept = followed(Points.from_xyz(np.vstack([core.xyz, fringe.xyz + np.array([4, 0, 0])])), 2500)
    assert np.count_nonzero(kept[:, 0] >= 4) == len(fringe)


def test_a_wire_in_a_dense_survey_keeps_a_return_near_each_of_its_places():
    """Or the other survey's points on it would be seeds: pulses pass them on all four sides."""
    along = np.random.default_rng(0).uniform(0, 4, 120)
    wires = [np.column_stack([along, np.full((120, 2), (y + 0.5, 9.5))]) for y in range(4)]
    kept = followed(Points.from_xyz(np.vstack([yard(4, 80_000)[0].xyz, *wires])), 5000)
    for y in range(4):
        x = np.sort(kept[(kept[:, 2] > 9) & (kept[:, 1] == y + 0.5), 0])
        assert np.diff(x, prepend=0, append=4).max() < 2 * Scales(0, 0, 0.03).tolerance


def test_a_dense_survey_may_have_no_points_in_a_block():
    assert len(followed(Points.from_xyz(np.empty((0, 3))), 5000)) == 0


def test_repeats_of_one_position_do_not_empty_their_cubic_metre():
    ground = np.random.default_rng(0).uniform(0, 1, (20, 3)) * [1, 1, 0.01]
    for x in np.linspace(0.1, 0.9, 64):
        kept = followed(Points.from_xyz(np.vstack([ground, np.tile([x, 0.5, 0.5], (900, 1))])), 20)
        assert np.count_nonzero(kept[:, 2] < 0.1) == len(ground)


def test_a_pile_is_thinned_and_the_survey_around_it_is_not():
    points = yard(30, 18_000)[0]
    kept = followed(with_pile(points, 20_000, 0.01), 20)
    assert np.count_nonzero(kept[:, 2] < 7) == len(points)
    assert np.count_nonzero(kept[:, 2] > 7) == pytest.approx(MOST_DENSITY, rel=0.3)


def test_a_shed_is_found_at_5000_points_a_square_metre():
    side = 8
    before, after = yard(side, 5000 * side**2)
    found = detect_changes(survey_of(before), survey_of(after), Settings(), Progress())

    (shed,) = found.objects
    assert shed.change == "appeared"
    assert shed.area_m2 == pytest.approx((2 * SHED[1] * side / 20) ** 2, rel=0.03)
    assert shed.height_m == pytest.approx(SHED_HEIGHT, abs=0.05)
    is_shed = abs(after.xyz[:, 2] - SHED_HEIGHT) < 1
    assert np.mean(found.after.flagged[is_shed]) > 0.99 and not found.after.flagged[~is_shed].any()
    assert "128 per m² are followed" in found.facts["Pulses of the later survey"]


def test_a_pile_in_both_surveys_is_no_change():
    pair = [with_pile(each, 5000, 0.01, k) for k, each in enumerate(yard(40, 32_000))]
    found = detect_changes(*map(survey_of, pair), Settings(), Progress())
    assert [each.height_m for each in found.objects] == [pytest.approx(SHED_HEIGHT, abs=0.05)]
