from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.bench_alignment import (
    changed_town,
    flat_field,
    misplacements,
    rms_between,
    worst_recovery,
)
from lidarchange.benchmarks.cases import real_case
from lidarchange.benchmarks.data import PLANTED_SITES
from lidarchange.core.alignment.register import Method, register
from lidarchange.core.alignment.rigid import Rigid
from lidarchange.core.alignment.track import reference_facets, track
from lidarchange.core.errors import InputError
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress


@pytest.fixture(scope="module")
def case():
    return changed_town(density=6, size=100)


def shifted(points, *shift):
    return Rigid(translation=np.array(shift, float)).move_points(points)


@pytest.mark.parametrize("site", [*(f"planted/{s}" for s in PLANTED_SITES), "street/traffic"])
def test_real_surveys_come_back_to_3_cm(data, site):
    assert worst_recovery(real_case(site), 3) < 0.03


def test_a_moved_survey_still_compares_correctly(data):
    real = real_case("planted/amsterdam-ahn4")
    before, after = real.points
    moved = replace(real, points=(before, next(misplacements(after, 1)).move_points(after)))
    assert moved.score(moved.detect()).f1 >= 0.96


def test_a_town_in_which_a_third_of_the_buildings_changed(case):
    assert worst_recovery(case, 3) < 0.01
    assert worst_recovery(case, 1, Method.YAO) < 0.15


def test_the_order_of_the_points_does_not_matter(data):
    target, moving = real_case("planted/delft").points
    shuffled = [p.take(np.random.default_rng(0).permutation(len(p))) for p in (moving, target)]

    one, other = register(moving, target, Progress()), register(*shuffled, Progress())

    assert one.applied and rms_between(one.transform, other.transform, moving) < 1e-6


def test_one_point_per_square_metre():
    assert worst_recovery(changed_town(density=1, size=160), 3) < 0.03


def test_partial_overlap_and_another_vertical_datum(case):
    target, moving = case.points
    target, moving = target.take(target.xyz[:, 0] < 25), moving.take(moving.xyz[:, 0] > -25)
    progress = Progress()

    found = register(shifted(moving, 2, -2, 47.5), target, progress)

    assert np.allclose(found.transform.shift_at(found.centre), [-2, 2, -47.5], atol=0.02)
    assert "vertical datums" in progress.warnings[0]
    assert found.residual == found.after.sigma < 0.02 < found.before.sigma


def test_a_warped_survey_is_brought_near_and_its_residual_says_so(case):
    target, moving = case.points
    warped = replace(moving, xyz=moving.xyz + np.float32([2, 1, 0]))
    warped.xyz[:, 2] += 0.5 * np.sin(moving.xyz[:, 0] / 6)
    progress = Progress()

    found = register(warped, target, progress)

    assert np.allclose(found.transform.shift_at(found.centre), [-2, -1, 0], atol=0.25)
    assert found.residual > 0.2 and "calibratestrips" in progress.warnings[0]


def test_flat_roofs_are_aligned_by_their_edges():
    def blocks(seed):
        xy = np.random.default_rng(seed).uniform(-50, 50, (80_000, 2))
        turned = xy @ [[0.8, -0.6], [0.6, 0.8]]
        heights = np.random.default_rng(9).choice([0, 0, 4, 7, 11], (16, 16))
        return Points.from_xyz(np.c_[xy, heights[tuple((turned // 9 + 8).astype(int).T)]])

    found = register(shifted(blocks(1), 2.3, -1.4, 0.5), blocks(2), Progress())

    assert np.allclose(found.transform.shift_at(found.centre), [-2.3, 1.4, -0.5], atol=0.06)


def test_a_flat_field_gets_only_height_and_tilt():
    target, moving = flat_field().points
    moved = list(misplacements(moving, 2))[1].move_points(moving)

    found = register(moved, target, Progress())

    corrected = found.transform.apply(moved.xyz)
    assert found.left_alone == ("x", "y", "turn about the vertical")
    assert np.abs(corrected - moving.xyz)[:, 2].max() < 0.005
    assert np.abs(corrected - moved.xyz)[:, :2].max() < 0.005
    with pytest.raises(InputError, match="too few roofs"):
        register(moved, target, Progress(), method=Method.YAO, strict=True)


def test_a_large_area_whose_only_steep_planes_changed_is_not_refused(data):
    def copies(points):
        west = points.take(points.xyz[:, 0] < edge)
        return Points.concatenate([shifted(west, 60 * i, 100 * j, 0) for i, j in np.ndindex(3, 3)])

    before, after = real_case("planted/ign-77050").points
    edge = before.xyz[:, 0].min() + 44

    found = register(shifted(copies(after), 2, 1, 0.5), copies(before), Progress())

    assert np.allclose(found.transform.shift_at(found.centre), [-2, -1, -0.5], atol=0.2)


def test_surveys_that_fit_already_are_not_moved(case):
    target, moving = case.points
    for points in (moving, target):
        found = register(points, target, Progress())
        assert found.reliable and not found.applied and found.transform.is_identity


@pytest.mark.parametrize("shift", [(15, 0, 0), (0, 24, 1), (-21, 30, 0), (5000, 0, 0)])
def test_surveys_too_far_apart_are_never_matched_wrongly(case, shift):
    target, moving = case.points
    progress = Progress()

    found = register(shifted(moving, *shift), target, progress)

    assert not found.reliable and found.transform.is_identity
    assert "after could not be aligned to before" in progress.warnings[0]


def test_another_town_is_refused(case):
    other = changed_town(density=6, size=100, seed=2).points[1]
    with pytest.raises(InputError, match="too different"):
        register(other, case.points[0], Progress(), strict=True)


@pytest.mark.parametrize("count", [0, 1, 5, 200])
def test_a_few_points_are_left_where_they_are(case, count):
    few = case.points[0].take(slice(count))
    for pair in ((few, few), (few, case.points[0]), (case.points[0], few)):
        assert rms_between(register(*pair, Progress()).transform, Rigid(), case.points[0]) < 0.01


def test_windows_follow_a_drift_and_ride_out_a_gap(case):
    target, moving = case.points
    facets = reference_facets(target.xyz, 0.41)
    last = None
    for k, west in enumerate(range(-50, 50, 25)):
        drift = np.float32([1.5 + 0.3 * k, -0.2 * k, 0.5 + 0.1 * k])
        window = moving.xyz[np.abs(moving.xyz[:, 0] - west - 12.5) < 12.5] + drift
        last = track(window, 0.41, facets, last)
        assert last.reliable
        assert np.allclose(last.transform.shift_at(last.centre), -drift, atol=0.03)

    lost = track(window + np.float32([900, 0, 0]), 0.41, facets, last)
    assert "height" not in last.left_alone
    assert not lost.reliable and lost.transform is last.transform
