import numpy as np
import pytest
import shapely

from lidarchange.core.change.coverage import coverage
from lidarchange.core.change.report import Overview
from lidarchange.core.codes import Change


def survey(west, east, density, seed, offsets=(0,)):
    """100 m wide, and unobserved beyond the overlap from x = 96 to 160."""
    count = int((east - west) * 100 * density)
    xyz = np.random.default_rng(seed).uniform((west, 0, 0), (east, 100, 1), (count, 3))
    change = np.where((xyz[:, 0] > 96) & (xyz[:, 0] < 160), Change.UNCHANGED, Change.UNOBSERVED)
    xyz = np.concatenate([xyz + np.array([offset, offset, 0]) for offset in offsets])
    return Overview.of("", xyz, np.tile(change, len(offsets)), {})


@pytest.mark.parametrize("density", [0.5, 10])
def test_each_survey_has_its_own_ground_and_the_overlap_is_both(density):
    areas = coverage([survey(0, 160, density, 1), survey(96, 256, 10, 2)])
    for name, (west, east) in {"earlier": (0, 96), "both": (96, 160), "later": (160, 256)}.items():
        assert areas[name].is_valid
        assert areas[name].symmetric_difference(shapely.box(west, 0, east, 100)).area < 150


def test_far_apart_sites_cost_no_detail():
    areas = coverage([survey(96, 160, 5, seed, (0, 50_000)) for seed in (1, 2)])
    assert list(areas) == ["both"] and areas["both"].area == pytest.approx(12_800, rel=0.01)


def test_no_points_cover_nothing():
    assert coverage([survey(0, 0, 1, 1)] * 2) == {}
