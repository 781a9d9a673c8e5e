"""The whole method at its defaults, on real strips and simulated cliffs."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from lidarchange.benchmarks import distance_cases as cases
from lidarchange.benchmarks.cases import real_case
from lidarchange.core.distances.compare import surface_distances
from lidarchange.core.distances.settings import DistanceSettings
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress

UNALIGNED = DistanceSettings(align=False)


def field(seed, density, side=20.0):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, side, (round(density * side**2), 2))
    z = 0.3 * np.sin(xy[:, 0] / 3) + random.normal(0, 0.01, len(xy))
    return np.column_stack([xy, z])


def compare(before, after, settings=UNALIGNED, **more):
    surveys = Points.from_xyz(before), Points.from_xyz(after)
    return surface_distances(*surveys, settings, Progress(), **more)


@pytest.mark.parametrize("site", ["planted/amsterdam-ahn4", "planted/ign-77050"])
def test_real_ground_is_quiet_and_a_rise_of_ten_centimetres_is_found(data, site):
    case = real_case(site)

    assert cases.false_share(cases.distances(*case.points), cases.unchanged_ground(case)) <= 0.05
    assert np.mean(cases.rises_found(case, 3)) >= 0.9


@pytest.mark.parametrize(("density", "tripod"), [(50, False), (200, True)])
@pytest.mark.parametrize("cliff", cases.CLIFFS)
def test_a_rockfall_from_an_overhang_is_a_loss(cliff, density, tripod):
    case = cases.rockfall(cliff, density, tripod, seed=1)

    found = cases.distances(case.before, case.after)

    assert cases.found_share(found, case.fallen, -1) >= 0.9
    assert np.nanmedian(found.distance[case.fallen]) == pytest.approx(-cases.FALL, abs=0.015)
    assert cases.false_share(found, case.unchanged) <= 0.05


def test_the_sensors_positions_say_which_side_is_outside():
    ceiling = Points.from_xyz(field(1, 20), origin=np.tile(np.float32([10, 10, -9]), (8000, 1)))
    higher = Points.from_xyz(field(2, 20) + np.array([0, 0, 0.3]))
    settings = replace(UNALIGNED, registration_error=0)

    found = surface_distances(ceiling, higher, settings, Progress()).distances

    assert np.nanmedian(found.distance) == pytest.approx(-0.3, abs=0.01)


def test_the_sparser_survey_sets_the_radii_and_a_very_dense_one_is_thinned():
    dense, sparse = field(1, 300), field(2, 2)
    alike, unlike = compare(dense, field(3, 300)), compare(dense, sparse)

    assert unlike.scales.cylinder_radius / alike.scales.cylinder_radius == pytest.approx(
        12, rel=0.3
    )
    assert np.median(unlike.distances.count1) < 150
    assert np.isnan(unlike.distances.distance).mean() < 0.01
    assert unlike.distances.significant.mean() < 0.05


def test_an_offset_that_is_not_aligned_counts_as_registration_error():
    changes = compare(field(1, 20), field(2, 20) + np.array([0, 0, 0.08]))

    assert changes.scales.registration_error > 0.08
    assert not changes.distances.significant.any()


@pytest.mark.parametrize("align", [True, False])
def test_a_stable_area_shows_a_fill_that_covers_most_of_the_site(align):
    before, after = field(1, 20, 50), field(2, 20, 50)
    after[after[:, 0] > 15, 2] += 0.15
    settings = DistanceSettings(align=align)

    found = compare(before, after, settings, stable=shapely.box(0, 0, 14, 50)).distances

    assert cases.found_share(found, before[:, 0] > 16, 1) > 0.95
    assert cases.false_share(found, before[:, 0] < 14) < 0.05


def test_an_alignment_that_the_distances_contradict_gets_a_warning():
    before, after, progress = field(1, 20, 50), field(2, 20, 50), Progress()
    after[:, 2] += 0.15 * np.clip(after[:, 0] - 14, 0, 1) * np.sign(np.sin(after[:, 1] / 2))

    surface_distances(Points.from_xyz(before), Points.from_xyz(after), DistanceSettings(), progress)

    assert any("Smooth surfaces typically differ" in text for text in progress.warnings)


def test_unusable_points_take_no_part_and_have_no_answer():
    before, after = field(1, 20), field(2, 20)
    before[::3, 2] += 0.2
    among = np.arange(len(before)) % 3 > 0, np.ones(len(after), bool)

    found = compare(before, after, among=among).distances

    assert np.isnan(found.distance[::3]).all()
    assert np.abs(found.distance[among[0]]).mean() < 0.01
