import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from lidarchange.core.vehicles import outline
from lidarchange.core.vehicles.profile import SKEWS, fit_skews

SIZES = np.arange(0, 9, outline.STEP)
LENGTHS = np.exp(-(((SIZES - 4.4) / 0.4) ** 2) / 2)


def plain_evidence(inside, outside):
    """The kernels' slow twin: the sum over every pair of edges, point by point."""

    def edge(sign):
        beyond = (np.arange(outline.PLACES) - outline.INSET) * outline.STEP
        places = (sign * inside).max() + beyond
        margins = np.concatenate(
            [places - sign * inside[:, None], sign * outside[sign * outside > 0, None] - places]
        )
        right = ndtr((margins + outline.EDGE_MARGIN) / outline.EDGE_SIGMA)
        unseen = np.clip(np.exp(1 - beyond / outline.SLACK), outline.HIDDEN, 1)
        return places, unseen * (outline.STRAY + (1 - outline.STRAY) * right).prod(axis=0)

    (fronts, front), (backs, back) = edge(1), edge(-1)
    prior = np.interp(np.add.outer(fronts, backs), SIZES, LENGTHS, left=0, right=0)
    return front @ prior @ back * outline.STEP**2


@given(st.integers(0, 10**6), st.floats(-18, 14))
def test_the_ends_evidence_is_the_plain_sum(seed, speed):
    x = np.arange(-8, 8, 0.3) + np.random.default_rng(seed).uniform(0, 0.3)
    points = np.column_stack([x, 0 * x, x / 30, 0 * x])
    on_car = np.abs(x - speed * x / 30) < 2.2
    body, past = points[on_car], np.ascontiguousarray(points[~on_car, :3])
    speeds = speed + np.array([-2.0, 0, 2])

    fits = outline.fit_ends(body, past, 0.0, -0.9, 0.9, speeds, LENGTHS)

    expected = [plain_evidence(*(p[:, 0] - v * p[:, 2] for p in (body, past))) for v in speeds]
    assert fits[:, 0] == pytest.approx(expected, rel=0.35)
    assert fits[1, 1:] == pytest.approx([-2.2, 2.2], abs=0.25)


@given(st.integers(0, 10**6), st.floats(-35, 35))
def test_the_skew_is_read_from_the_heights_despite_stray_points(seed, degrees):
    rng = np.random.default_rng(seed)
    at_rest, across = rng.uniform(-2.2, 2.2, 80), rng.uniform(-0.7, 0.7, 80)
    height = np.interp(at_rest, [-2.2, -1.4, 0.3, 1.2, 2.2], [0.9, 1.45, 1.45, 0.95, 0.7])
    height += rng.normal(0, 0.015, 80) - 0.1 * across**2
    height[:3] = 0.5  # through the windows

    likelihood, roughness = fit_skews(
        at_rest - math.tan(math.radians(degrees)) * across, across, height
    )

    assert math.degrees(SKEWS[likelihood.argmax()]) == pytest.approx(degrees, abs=6)
    assert roughness < 0.05
