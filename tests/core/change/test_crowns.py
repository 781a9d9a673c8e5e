import numpy as np
import pytest

from lidarchange.core.change.crowns import CrownSample, Transparency
from lidarchange.core.change.pair_statistics import PairStatistics
from lidarchange.core.change.scales import Scales
from lidarchange.core.codes import Surface
from lidarchange.core.points import Points


def measured(share_of_crown, last_only=False):
    """A closed canopy at 20 m, in whose 8 m squares a share of the pulses give an echo."""
    random = np.random.default_rng(0)
    canopy = np.column_stack([random.uniform(0, 96, (40_000, 2)), np.full(40_000, 20.0)])
    xy = random.uniform(0, 96, (30_000, 2))
    shares = share_of_crown(random, (12, 12))[tuple((xy // 8).astype(int).T)]
    pulses = Points.from_xyz(np.column_stack([xy, 18.5 * (random.random(len(xy)) < shares)]))
    if last_only:
        pulses.return_number[:] = pulses.return_count[:] = 1 + (pulses.xyz[:, 2] == 0) * (
            xy[:, 0] % 1 < 0.7
        )
    sample, surface = CrownSample(), np.full(len(canopy), Surface.VEGETATION)
    sample.add(canopy.astype(np.float32), surface, canopy[:, 2], 0.5, pulses)
    return sample.transparency()


def test_the_share_of_echoes_is_measured_at_each_depth():
    found = measured(lambda _, shape: np.full(shape, 0.3))
    assert found.echo_shares == pytest.approx((0.01, 0.3, 0.3, 0.3, 0.3), abs=0.02)
    assert (found.shape, found.crowns) == (10, 144)


def test_pulses_count_whose_first_returns_were_not_delivered():
    found = measured(lambda _, shape: np.full(shape, 0.1), last_only=True)
    assert found.echo_share() == pytest.approx(0.1, abs=0.02)


def test_crowns_that_were_felled_do_not_count_as_transparent():
    found = measured(lambda random, shape: 0.6 * (random.random(shape) < 0.3))
    assert found.echo_share() == pytest.approx(0.6, abs=0.03)


def test_crowns_that_differ_weaken_the_evidence():
    alike = measured(lambda _, shape: np.full(shape, 0.3))
    mixed = measured(lambda random, shape: random.gamma(3, 0.1, shape))
    assert mixed.shape < 4
    assert mixed.weight(30.0) < 0.65 * alike.weight(30.0)


def test_the_weight_is_that_of_no_echo_among_gamma_distributed_crowns():
    rates = np.random.default_rng(0).gamma(3, 5 / 3, 200_000)
    assert Transparency(shape=3).weight(5.0) == pytest.approx(-np.log(np.exp(-rates).mean()), 0.01)


def test_the_dates_bound_what_growth_explains():
    height = np.array([2.0, 30.0])
    assert Scales(1, 1, 0, years=None).clearance(height).tolist() == [1.2, 15]
    assert Scales(1, 1, 0, years=2).clearance(height).tolist() == [1.2, 5]
    assert Scales(0.2, 0.2, 0, years=4).column == 2


@pytest.mark.parametrize(("years", "grown"), [(4, (0, 4)), (-4, (4, None)), (None, (0, None))])
def test_the_younger_survey_has_grown_and_so_may_the_one_given_as_later(years, grown):
    pair = PairStatistics.from_json(PairStatistics(1, 1, 0, years=years).to_json())
    assert (pair.before_scales.years, pair.after_scales.years) == grown
