"""Alignment fits what stayed, and is not put off by what merely differs."""

import numpy as np
import pytest
import shapely
from scipy import ndimage

from lidarchange.benchmarks import alignment_cases as cases
from lidarchange.benchmarks.alignment_cases import filled, filled_in_the_middle, raised, shifted
from lidarchange.benchmarks.bench_alignment import changed_town, misplacements, rms_between
from lidarchange.benchmarks.cases import real_case
from lidarchange.core.alignment.register import register
from lidarchange.core.alignment.rigid import Rigid
from lidarchange.core.errors import InputError
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress


def land(seed, hills=3.0, density=3.0, noise=0.03):
    random = np.random.default_rng(seed)
    x, y = random.uniform(-60, 60, (2, int(density * 120**2)))
    z = hills * np.sin(x / 14) * np.cos(y / 11) + random.normal(0, noise, len(x))
    return Points.from_xyz(np.c_[x, y, z], f"survey {seed}")


def wood(seed, on_the_floor):
    """Leaves that are new in each survey, over gentle ground that few pulses reach."""
    ground, random = land(seed, hills=0.3, density=10), np.random.default_rng(seed + 10)
    is_leaf = random.random(len(ground)) > on_the_floor
    return raised(ground, is_leaf * random.triangular(0.3, 20, 25, len(ground)))


def height_errors(found, moving, right):
    return np.abs(found.transform.shift_at(moving.xyz[::50].astype(float))[:, 2] - right)


@pytest.fixture(scope="module")
def town():
    return changed_town(density=6, size=100)


@pytest.mark.parametrize("hills", [0.0, 3.0])
@pytest.mark.parametrize(
    "share, depth, degrees", [(0.45, 1, 0), (0.45, 0.5, 130), (0.2, 2, 250), (0.4, -0.7, 90)]
)
def test_a_wide_fill_is_not_levelled_away(hills, share, depth, degrees):
    moving = filled(land(1, hills), share, depth, degrees)

    found = register(moving, land(0, hills), Progress())

    assert height_errors(found, moving, 0).max() < 0.01
    assert found.residual < 0.03
    assert np.mean(found.stability.state == np.sign(depth)) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize("hills, density", [(3.0, 3.0), (0.6, 3.0), (3.0, 0.3)])
def test_an_offset_and_a_tilt_are_found_beside_a_fill(hills, density):
    moving = filled(land(1, hills, density), 0.3, 1.0, 40)
    move = Rigid.about(np.zeros(3), np.array([2, -1.5, 0.3]), np.radians([0.3, -0.1, 0]))

    found = register(move.move_points(moving), land(0, hills, density), Progress())

    left = found.transform.after(move).shift_at(moving.xyz[::50].astype(float))
    assert np.abs(left[:, 2]).max() < 0.05 and np.abs(left[:, :2]).max() < 0.4


def test_a_stable_area_settles_what_the_gaps_cannot():
    target, moving = land(0), shifted(filled_in_the_middle(land(1), 0.7, 1.0), 0, 0, -0.8)
    settled = Progress()
    rims = shapely.box(-60, -60, 60, 60) - shapely.box(-45, -70, 45, 70)

    found = register(moving, target, settled, stable=rims)

    assert height_errors(found, moving, 0.8).max() < 0.02 and not settled.warnings
    assert np.abs(found.stability.xy[:, 0]).min() > 40


def test_most_of_the_area_raised_is_not_taken_for_an_offset():
    moving, progress = filled_in_the_middle(land(1), 0.7, 1.0), Progress()

    found = register(moving, land(0), progress)

    assert height_errors(found, moving, 0).max() < 0.01
    assert found.other_height == pytest.approx(-1, abs=0.02)
    (warning,) = progress.warnings
    assert all(part in warning for part in ("+0.00 m", "rose by 1.00", "-1.00 m", "STABLE_AREA"))


def test_a_small_stable_area_does_not_tilt_the_rest():
    moving = land(1)
    moving = raised(moving, 0.4 + 0.03 * np.sin(moving.xyz[:, 0] / 15))

    found = register(moving, land(0), Progress(), stable=shapely.box(-55, -55, -40, -40))

    assert height_errors(found, moving, -0.4).max() < 0.03


def test_a_stable_area_off_the_surveys_is_refused():
    with pytest.raises(InputError, match="holds no point of survey 1"):
        register(land(1), land(0), Progress(), stable=shapely.box(500, 500, 600, 600))


@pytest.mark.parametrize("share, offset", [(0.7, 0.6), (1.0, 0.0)])
def test_roofs_tell_which_level_stayed(town, share, offset):
    target, moving = town.points
    plane = np.linalg.lstsq(*low_points(moving), rcond=None)[0]
    is_low = moving.xyz[:, 2] - np.c_[moving.xyz[:, :2], np.ones(len(moving))] @ plane < 1.5
    covered = is_low & (moving.xyz[:, 0] <= np.quantile(moving.xyz[:, 0], share))
    moving = shifted(raised(moving, 0.6 * covered), 0, 0, -offset)

    assert height_errors(register(moving, target, Progress()), moving, offset).max() < 0.03


def low_points(points):
    xyz = points.xyz[np.argsort(points.xyz[:, 2])]
    xyz = xyz[np.unique(xyz[:, :2] // 25, axis=0, return_index=True)[1]]
    return np.c_[xyz[:, :2], np.ones(len(xyz))], xyz[:, 2]


@pytest.mark.parametrize("share", [0.005, 0.02])
def test_noise_in_the_air_has_no_say(town, share):
    target, moving = cases.with_air_noise(town, share).points

    found = register(moving, target, Progress())

    assert np.allclose(found.transform.shift_at(found.centre), [-1, 0, -0.6], atol=0.02)


def test_under_crowns_that_do_not_match_the_ground_gives_the_height():
    moving = shifted(wood(1, 0.03), 0, 0, 0.5)

    found = register(moving, wood(0, 0.3), Progress(), strict=True)

    assert height_errors(found, moving, -0.5).max() < 0.1
    assert np.hypot(*found.transform.shift_at(found.centre)[:2]) < 0.01


def test_the_error_of_the_height_covers_what_is_left():
    misses = []
    for seed in range(1, 9):
        moving = shifted(land(seed, density=0.2, noise=0.1), 0, 0, 0.5)
        found = register(moving, land(seed + 20, density=0.2, noise=0.1), Progress())
        error = found.height_error(found.centre)
        misses.append((found.transform.shift_at(found.centre)[2] + 0.5) / error)
        assert error < found.height_error(np.array([[60.0, 60.0]]))[0] < 0.06
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 2


def test_surveys_that_cannot_be_matched_return_their_disagreement(town):
    target, moving = town.points
    progress = Progress()

    found = register(shifted(moving, 15, 0, 0), target, progress)

    assert not found.reliable and found.residual > 1
    assert found.height_error(np.zeros(2)) == pytest.approx(found.residual)
    assert "tolerances are widened" in progress.warnings[0]


def test_flat_roofs_of_one_height_do_not_vouch_for_a_wrong_place():
    def halls(seed):
        random = np.random.default_rng(seed)
        xy = random.uniform(-60, 60, (60_000, 2))
        is_built = random.random((12, 12)) < 0.55
        cell = (xy + 60 - 3 * seed) // 10 % 12
        z = 9.0 * is_built[tuple(cell.astype(np.int64).T)] + random.normal(0, 0.02, len(xy))
        return Points.from_xyz(np.c_[xy, z])

    assert not register(halls(1), halls(2), Progress()).reliable


def test_edges_of_a_sparse_survey_do_not_move_what_is_in_place():
    def blocks(seed, count, overhang):
        xy = np.random.default_rng(seed).uniform(-50, 50, (count, 2))
        turned = (xy + overhang) @ [[0.8, -0.6], [0.6, 0.8]]
        heights = np.random.default_rng(9).choice([0, 0, 4, 7, 11], (16, 16))
        return Points.from_xyz(np.c_[xy, heights[tuple((turned // 9 + 8).astype(np.int64).T)]])

    found = register(blocks(1, 80_000, 0.15), blocks(2, 15_000, 0), Progress())

    assert found.reliable and not found.applied


@pytest.mark.parametrize("pair", ["forest-plot", "forest-strip"])
@pytest.mark.parametrize("rise", [0.0, 0.5])
def test_real_woods_are_aligned_on_their_ground(data, pair, rise):
    target, moving = real_case(f"repeat/{pair}").points
    moving = shifted(moving, 0, 0, rise)

    found = register(moving, target, Progress(), strict=True)

    assert abs(cases.ground_gap(target.xyz, found.transform.apply(moving.xyz))) < 0.05


def test_real_earthworks_are_aligned_on_their_flat_ground(data):
    target, moving = real_case("repeat/earthworks").points
    found = register(moving, target, Progress())
    assert height_errors(found, moving, -0.16).max() < 0.06 and not found.transform.turn.any()


@pytest.mark.parametrize("bare", [False, True])
def test_a_fill_on_real_sparse_hills_is_not_levelled_away(data, bare):
    target, moving = cases.wooded_hills(bare)
    for share, depth, degrees in ((0.45, 0.5, 0), (0.2, 0.5, 100), (0.45, 2, 200)):
        assert not register(filled(moving, share, depth, degrees), target, Progress()).applied


def test_small_real_tiles_are_not_refused(data):
    offset = real_case("offset")
    assert offset.score(offset.detect()).f1 >= 0.96
    for target, moving in list(cases.cuts(real_case("planted/ign-77050").points))[::3]:
        move = next(misplacements(moving, 1))
        found = register(move.move_points(moving), target, Progress(), strict=True)
        assert rms_between(found.transform.after(move), Rigid(), moving) < 0.4


def test_the_growth_of_a_canopy_model_is_not_taken_for_an_offset():
    def canopy(seed, growth):
        x, y = np.mgrid[:120, :120].reshape(2, -1) + 0.5
        tops = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 45, (120, 120)), 2)
        is_gap = np.random.default_rng(0).random(len(x)) < 0.02
        leaves = is_gap * np.random.default_rng(seed).uniform(6, 14, len(x))
        leaves += np.random.default_rng(seed).normal(0, 0.7, len(x))
        return Points.from_xyz(np.c_[x, y, 25 + growth + tops.ravel() - leaves])

    progress = Progress()

    found = register(canopy(1, 1.5), canopy(2, 0), progress)

    assert not found.applied and found.residual == 0
    assert "not the ground under them" in progress.warnings[0]


def test_no_cut_of_a_sparse_survey_is_misplaced_without_a_warning(data):
    warned = []
    for k, (target, moving) in enumerate(cases.cuts(real_case("aged/delft").points)):
        move, progress = Rigid(translation=np.array([(0, 0.8, 2)[k % 3], 0, 0])), Progress()
        found = register(move.move_points(moving), target, progress)
        error = np.hypot(*found.transform.after(move).shift_at(found.centre)[:2])
        warned.append(any("is uncertain on the map" in each for each in progress.warnings))
        assert error < 0.4 or warned[-1]
    assert not all(warned[::3])


@pytest.mark.parametrize("name", ["aged/ign-77050", "repeat/forest-strip"])
def test_surveys_that_match_where_they_lie_get_their_error_and_no_warning(data, name):
    target, moving = real_case(name).points
    found = register(moving, target, progress := Progress())
    assert not progress.warnings and "The position on the map is known to 0." in found.summary
