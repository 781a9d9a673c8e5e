"""Faults of a pair, told from real changes that look like them."""

from dataclasses import replace

import numpy as np
import pytest

from lidarchange.core.checks.coordinates import check_steps, check_transformation
from lidarchange.core.checks.ground_only import has_ground_class
from lidarchange.core.checks.heights import FOOT
from lidarchange.core.checks.pair import Checked, Delivery, check_pair
from lidarchange.core.errors import InputError
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.platform import looks_cut_from_street

METRES, FEET = Georeference.of("EPSG:32617"), Georeference.of("EPSG:2264")


def survey(seed, houses=6.0, trees=0.0, level=0.0, hills=0.5, scale=1.0):
    """Rolling ground with a house or a tree every 20 m. Returns the points and what stands."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (2, 40_000))
    stands = (x % 20 < 11) & (y % 20 < 11)
    vigour = rng.uniform(0.8, 1.2, 25)[(x // 20 * 5 + y // 20).astype(np.int64)]
    height = houses * (1 + x // 20 / 5) + trees * vigour * rng.uniform(0.3, 1, len(x))
    z = level + hills * np.sin(x / 15) + stands * height + rng.normal(0, 0.03, len(x))
    return Points.from_xyz(np.column_stack([x, y, z * scale]), f"survey {seed}"), stands


def check(before, after, places=(METRES, METRES)):
    progress, frame = Progress(), Frame(georeference=places[0])
    checked = check_pair(
        [Delivery(*each) for each in zip((before, after), places)], frame, progress
    )
    return checked, " ".join(progress.warnings)


def scales(checked):
    return [each.height_scale for each in checked.corrections]


@pytest.mark.parametrize(
    "scene", [{}, {"level": 300}, {"houses": 0, "hills": 0, "level": 40}, {"houses": 0, "hills": 4}]
)
def test_feet_are_found_from_relief_or_from_level(scene):
    metres, feet = survey(0, **scene)[0], survey(1, **scene, scale=1 / FOOT)[0]
    shifted = replace(feet, xyz=feet.xyz + np.float32([2, -1.5, 0]))
    assert scales(check(metres, shifted)[0]) == [1, FOOT]
    assert scales(check(shifted, metres)[0]) == [FOOT, 1]


def test_metres_under_a_crs_in_feet_are_not_shrunk():
    checked, warnings = check(survey(0)[0], survey(1, scale=FOOT)[0], (FEET, FEET))
    assert scales(checked) == pytest.approx([1, 1 / FOOT], rel=1e-5)
    assert "survey 1 are taken to be metres" in warnings


@pytest.mark.parametrize(
    "ground", [{"level": 0, "hills": 0}, {"level": 200, "hills": 0}, {"hills": 3}]
)
def test_young_trees_that_trebled_are_not_converted(ground):
    young, grown = (survey(k, 0, trees, **ground)[0] for k, trees in enumerate((3, 3 / FOOT)))
    assert scales(check(young, grown)[0]) == [1, 1]


@pytest.mark.parametrize("error", [0.01, 0.2])
def test_normalised_heights_are_named_however_rough_the_terrain_model_was(error):
    flat = survey(1, hills=0)[0]
    flat.xyz[:, 2] += np.random.default_rng(0).normal(0, error, len(flat))
    with pytest.raises(InputError, match="survey 1 has normalised heights"):
        check(survey(0, level=800, hills=5)[0], flat)


def test_another_height_datum_is_no_fault():
    checked, warnings = check(survey(0, level=15)[0], survey(1, level=15 / FOOT)[0])
    assert scales(checked) == [1, 1] and not warnings


def test_a_geoids_height_over_flat_land_is_not_feet():
    low, high = (
        Points.concatenate([survey(k + trees, 0, trees, z, hills=0)[0] for trees in (0, 15)])
        for k, z in enumerate((19, 19 / FOOT))
    )
    checked, warnings = check(low, high)
    assert scales(checked) == [1, 1] and "not certain" in warnings


def test_levels_too_far_apart_for_a_geoid_are_feet_whatever_was_built():
    orchard = survey(0, 0, 4, level=100, hills=0, scale=1 / FOOT)[0]
    assert scales(check(orchard, survey(1, level=100, hills=0)[0])[0]) == [FOOT, 1]


def test_a_sea_at_zero_is_not_a_normalised_ground():
    """The later survey reaches the bottom."""
    pair = [survey(k, houses=0, hills=0)[0] for k in (0, 1)]
    for points, deepest in zip(pair, (0, -np.inf)):
        points.xyz[:, 2] += np.maximum((points.xyz[:, 0] - 55) / 5, deepest)
    assert not check(*pair)[1]


def test_an_overlap_of_strips_beside_new_houses_leaves_no_holes():
    field = survey(0, houses=0)[0]
    field = field.take((field.xyz[:, 0] > 56) | (np.arange(len(field)) % 4 == 0))
    estate, stands = survey(1)
    estate = estate.take(~stands | (estate.xyz[:, 0] < 56))
    assert not any(each.ground_only for each in check(field, estate)[0].corrections)


def test_ground_only_is_told_by_its_holes_or_as_a_raster():
    full, stands = survey(0)
    model = replace(survey(1, houses=0)[0], raster_cell=0.5)
    for bare in (full.take(~stands), model):
        checked, warnings = check(bare, survey(2)[0])
        assert [each.ground_only for each in checked.corrections] == [False, True]
        assert "holds only the ground" in warnings


def test_a_site_that_was_cleared_is_compared_in_full():
    checked, warnings = check(survey(0)[0], survey(1, houses=0)[0])
    assert not any(each.ground_only for each in checked.corrections)
    assert "shows bare ground" in warnings


def test_a_bare_raster_against_another_raster_only_gets_a_warning():
    bare, (built, stands) = survey(1, houses=0)[0], survey(0)
    few = built.take(~stands | (built.xyz[:, 0] < 35))
    for later in (built, few):
        checked, warnings = check(*(replace(each, raster_cell=0.5) for each in (bare, later)))
        assert not any(each.ground_only for each in checked.corrections)
        assert "shows bare ground" in warnings


def test_a_ground_class_that_holds_the_houses_is_none():
    points, stands = survey(0, hills=8)
    alike = replace(points, classification=np.full(len(points), 2, np.uint8))
    classed = replace(points, classification=np.where(stands, 6, 2).astype(np.uint8))
    progress = Progress()

    assert has_ground_class(classed, progress) and has_ground_class(alike.take(~stands), progress)
    assert not has_ground_class(points, progress) and not progress.warnings
    assert not has_ground_class(alike, progress) and "things seem to stand" in progress.warnings[0]


def test_two_ground_only_surveys_get_no_warning():
    pair = [points.take(~stands) for points, stands in (survey(0), survey(1))]
    assert not check(*pair)[1]


def test_the_table_has_each_surveys_date_density_and_noise():
    dated = replace(survey(0)[0], known_date=2021.45)
    checked = check(dated, survey(1)[0].take(slice(10_000)))[0]
    first, second = checked.facts
    assert (first["Date"], second["Date"]) == ("2021-06", "not in the GPS times")
    for facts, density in ((first, 4), (second, 1)):
        assert float(facts["Density"].split()[0]) == pytest.approx(density, rel=0.15)
        assert float(facts["Noise of the lowest surfaces"][:-2]) == pytest.approx(0.03, rel=0.3)
    assert Checked.from_json(checked.to_json()) == checked


@pytest.mark.parametrize(
    ("steps", "words"),
    [((0.01, 0.01, 0.01), ""), ((1, 1, 0.01), "x and y"), ((0.1, 0.1, 1), "heights")],
)
def test_coarse_scales(steps, words):
    check_steps("a.laz", steps, METRES, progress := Progress())
    assert len(progress.warnings) == bool(words) and words in "".join(progress.warnings)


@pytest.mark.parametrize("cell", [0.0, 1.0])
@pytest.mark.parametrize("step", [0.01, 0.2, 0.3048, 1])
def test_rounded_heights_are_noticed_whatever_the_header_says(step, cell):
    x, y = np.indices((80, 80)).reshape(2, -1)
    z = 50 + 3 * np.sin(x / 9) * np.cos(y / 7)
    fine, rounded = (
        replace(Points.from_xyz(np.column_stack([x, y, own]), name), raster_cell=cell)
        for name, own in (("fine", z), ("rounded", np.round(z / step) * step))
    )

    check_pair([Delivery(fine, METRES), Delivery(rounded, METRES)], Frame(), progress := Progress())

    said = [each for each in progress.warnings if "coarse scale" in each]
    assert [f"steps of {step:.2g} m" in each for each in said] == [True] * (step > 0.25)
    assert all(each.startswith("rounded") for each in said)


def test_a_datum_shift_is_named_with_its_accuracy():
    frame, at = Frame((630_000, 4_830_000, 0), METRES), np.zeros(2)
    text = check_transformation("a.laz", Georeference.of("EPSG:26917"), frame, at, Progress())
    assert "NAD83 to WGS 84" in text and "accurate to" in text
    assert not check_transformation("a.laz", METRES, frame, at, Progress())


def test_an_unknown_datum_shift_is_a_warning():
    frame, progress = Frame((630_000, 4_830_000, 0), METRES), Progress()
    unknown = Georeference.of("+proj=utm +zone=17 +ellps=bessel +type=crs")
    check_transformation("a.laz", unknown, frame, np.zeros(2), progress)
    assert "unknown accuracy" in "".join(progress.warnings)


def test_dense_pieces_without_ground_are_from_a_street():
    rng = np.random.default_rng(0)
    pieces = rng.uniform(0, 50, (60, 1, 3)) * (1, 1, 0) + rng.uniform(0, 1, (60, 2000, 3))
    assert looks_cut_from_street(Points.from_xyz(pieces.reshape(-1, 3)))
    assert not looks_cut_from_street(Points.from_xyz(rng.uniform(0, 10, (120_000, 3))))
