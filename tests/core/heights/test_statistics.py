import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.heights.context import context_statistic
from lidarchange.core.heights.threshold import bayes_threshold

seeds = st.integers(0, 10_000)


@given(seeds)
def test_context_is_the_summed_derivatives_of_each_surfaces_quadratic(seed):
    before, after = np.random.default_rng(seed).normal(size=(2, 3, 3))
    y, x = (axis.ravel() * 0.5 for axis in np.indices((3, 3)))

    def sums(heights):
        terms = np.column_stack([x**0, x, y, x * x, x * y, y * y])
        _, bx, by, xx, xy, yy = np.linalg.lstsq(terms, heights.ravel(), rcond=None)[0]
        return np.array([(bx + 2 * xx * x + xy * y).sum(), (by + xy * x + 2 * yy * y).sum()])

    expected = np.abs(sums(after) - sums(before)).sum()
    assert context_statistic(after - before + 7, 0.5)[1, 1] == pytest.approx(expected)


@pytest.mark.parametrize("changed", [0.01, 0.3, 0.6])
def test_the_threshold_is_where_the_weighted_densities_cross(changed):
    rng = np.random.default_rng(0)
    is_changed = rng.random(200_000) < changed
    values = np.where(is_changed, rng.normal(-1.5, 0.3, 200_000), rng.normal(0, 0.1, 200_000))
    x = np.linspace(0, 1.5, 1000)
    noise = 2 * (1 - changed) / 0.1 * np.exp(-0.5 * (x / 0.1) ** 2)
    signal = changed / 0.3 * np.exp(-0.5 * ((x - 1.5) / 0.3) ** 2)

    assert bayes_threshold(values) == pytest.approx(x[np.argmax(signal > noise)], rel=0.2)


@given(seeds, st.sampled_from([0.01, 0.1, 1.0]), st.sampled_from([0, 0.1, 0.5]))
def test_noise_alone_is_not_split_in_two(seed, sigma, rough):
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, sigma, 20_000) * np.where(rng.random(20_000) < rough, 2.5, 1)

    threshold = bayes_threshold(noise)

    assert np.mean(np.abs(noise) > threshold) < (0.01 if rough else 0.0005)
    assert threshold < 15 * sigma


@pytest.mark.parametrize("values", [[], [np.nan], [0.0] * 50])
def test_no_differences_give_a_small_threshold(values):
    assert 0 < bayes_threshold(np.array(values)) < 0.02
