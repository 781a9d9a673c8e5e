"""Each rule of the comparison, on scenes small enough to work out by hand."""

import numpy as np
import pytest
import shapely
from shapely import affinity, box

from lidarchange.benchmarks.footprint_scenes import survey
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.footprints.compare import compare_footprints
from lidarchange.core.footprints.model import BuildingMap, Rule, Settings, StreetRule
from lidarchange.core.progress import Progress

HOUSE = box(0, 0, 10, 8)
#: Unchanged neighbours, which tell where the map lies.
STREET = [box(x, y, x + 10, y + 8) for x in (-25, 0, 25) for y in (-25, 25)]
TERRACE = [box(x, 0, x + 5, 10) for x in range(-20, 20, 5)]


def compare(points, footprints, *, roads=(), area=None, others=(), progress=None, **settings):
    plan = BuildingMap("map", footprints, roads, area, others)
    return compare_footprints(points, plan, Settings(**settings), progress or Progress())


def statuses(result):
    return [verdict.status.value for verdict in result.verdicts]


def kinds(result):
    return [each.kind.value for each in result.differences]


def overlap(one, other):
    return one.intersection(other).area / one.union(other).area


def shifted(shapes, x, y):
    return [affinity.translate(shape, x, y) for shape in shapes]


def test_the_four_kinds_are_found_in_the_surveys_position_and_ranked():
    new, wing, gone = box(-30, 0, -18, 10), box(10, 0, 15, 5), box(25, 0, 35, 8)
    whole, lost = box(0, -13, 14, -7), box(7, -13, 14, -7)
    points = survey([*STREET, HOUSE, (wing, 3), new, whole - lost])
    result = compare(points, shifted([HOUSE, gone, whole, *STREET], -3, 2))

    assert statuses(result) == ["changed", "demolished", "changed"] + ["unchanged"] * 6
    assert kinds(result) == ["new", "demolished", "reduction", "extension"]
    for found, true in zip(result.differences, [new, gone, lost, wing]):
        assert found.to_map and overlap(found.shape, true) > 0.8
    assert [d.height for d in result.differences] == pytest.approx([6, 0, 0, 3], abs=0.1)
    assert [v.covered for v in result.verdicts[:3]] == pytest.approx([1, 0, 0.5], abs=0.07)
    assert np.abs([v.shift for v in result.verdicts] - np.array([3, -2])).max() < 0.35


def test_eaves_and_generalisation_are_no_change_until_the_tolerance_is_lowered():
    roof = box(-1.2, -1.2, 21.2, 11.2) - box(8, 5, 9, 12)
    points = survey([roof])
    assert not compare(points, [box(0, 0, 20, 10)]).differences
    assert "extension" in kinds(compare(points, [box(0, 0, 20, 10)], tolerance=0.3))


def test_outlines_are_square_and_whole_across_the_rasters_sheets():
    ell = affinity.rotate(box(0, 0, 24, 18) - box(10, 8, 30, 30), 25)
    points = survey([ell])
    points.xyz[:, :2] += 55  # sheets meet at 64 m
    true = affinity.translate(ell, 55, 55)
    (building,) = compare(points, [true]).buildings
    assert overlap(building.shape, true) > 0.95
    assert len(building.shape.exterior.coords) == 7
    assert building.footprints == 1


def test_a_displaced_terrace_keeps_its_gap_and_its_loss():
    points = survey([*TERRACE[:5], *TERRACE[6:]])
    result = compare(points, shifted([*TERRACE[:2], *TERRACE[3:]], 2.5, -2))

    assert statuses(result) == ["unchanged"] * 4 + ["demolished"] + ["unchanged"] * 2
    assert sorted(kinds(result)) == ["demolished", "new"]
    assert np.abs([v.shift for v in result.verdicts] - np.array([-2.5, 2])).max() < 0.5


def test_a_house_rebuilt_beside_its_old_place_is_not_shifted_away():
    result = compare(survey([*STREET, *shifted([HOUSE], 4, 0)]), [HOUSE, *STREET])
    assert statuses(result)[0] == "changed"
    assert sorted(kinds(result)) == ["extension", "reduction"]
    assert np.hypot(*result.verdicts[0].shift) < 0.3


def test_houses_that_are_each_displaced_their_own_way_are_all_fitted():
    offsets = np.array([[3, 0], [-2, 2], [0, -3], [-3, -1], [2, 2], [1, -3]])
    drawn = [affinity.translate(house, *-offset) for house, offset in zip(STREET, offsets)]
    result = compare(survey(STREET), drawn)
    assert not result.differences
    assert np.abs([v.shift for v in result.verdicts] - offsets).max() < 0.5


@pytest.mark.parametrize("limit", [0, 0.2, 1])
def test_no_shift_exceeds_the_limit(limit):
    progress = Progress()
    result = compare(survey(STREET), shifted(STREET, 4, 0), max_shift=limit, progress=progress)
    assert max(np.hypot(*v.shift) for v in result.verdicts) <= limit + 1e-9
    assert set(statuses(result)) == {"changed"}
    assert any("largest shift" in text for text in progress.warnings)


def test_buildings_joined_by_a_lower_part():
    other, link = box(16, 0, 26, 8), box(10, 1, 16, 7)
    result = compare(survey([HOUSE, other, (link, 3)]), [HOUSE, other])
    (found,) = result.differences
    assert (found.kind.value, sorted(found.footprints)) == ("extension", [0, 1])
    assert statuses(result) == ["changed", "changed"]
    assert [building.footprints for building in result.buildings] == [2]


@pytest.mark.parametrize("echoes", [True, False])
def test_trees_classed_as_building_are_neither_extensions_nor_new(echoes):
    crowns = [shapely.Point(13, 4).buffer(4), shapely.Point(-20, 4).buffer(4)]
    result = compare(survey([HOUSE], crowns=crowns, crown_class=6, echoes=echoes), [HOUSE])
    assert not result.differences
    (building,) = result.buildings
    assert overlap(building.shape, HOUSE) > 0.85


def test_an_extension_beside_such_a_tree_is_still_found():
    wing = box(10, 0, 16, 8)
    points = survey([HOUSE, (wing, 3)], crowns=[shapely.Point(20, 4).buffer(4.5)], crown_class=6)
    (found,) = compare(points, [HOUSE]).differences
    assert overlap(found.shape, wing) > 0.75


@pytest.mark.parametrize(
    "hiding",
    [{"crowns": [HOUSE.buffer(1)]}, {"crowns": [box(0, 0, 9, 7)]}, {"gaps": [HOUSE]}],
    ids=["under trees", "mostly under trees", "no returns"],
)
@pytest.mark.parametrize("spacing", [0.5, 1.4])
def test_a_footprint_that_was_not_seen_is_unobserved(hiding, spacing):
    result = compare(survey(STREET, spacing=spacing, **hiding), [HOUSE, box(90, 0, 99, 8), *STREET])
    assert statuses(result)[:2] == ["unobserved"] * 2
    assert result.verdicts[0].covered is None
    assert not result.differences


@pytest.mark.parametrize("spacing", [0.3, 1.0])
def test_a_narrow_shed_that_the_producer_left_unclassified_is_not_demolished(spacing):
    shed = box(20, 0, 21.6, 6)
    points = survey([HOUSE, (shed, 2.2)], spacing=spacing, side=50)
    points.classification[(points.xyz[:, 0] > 15) & (points.classification == 6)] = 1
    assert statuses(compare(points, [HOUSE, shed])) == ["unchanged", "unobserved"]


def test_a_shed_close_behind_a_house_is_no_extension_if_pulses_pass_between_them():
    points = survey([*STREET, HOUSE, (box(2, 9.2, 7, 14), 2.6)], spacing=1.4)
    assert kinds(compare(points, [HOUSE, *STREET])) == ["new"]


def test_a_footprint_cut_by_the_edge_is_judged_on_what_was_seen():
    standing, gone, reduced = box(40, 0, 52, 8), box(40, 12, 52, 20), box(33, -15, 52, -7)
    points = survey([*STREET, standing, box(40, -15, 52, -7)])
    result = compare(points, [standing, gone, reduced, *STREET])
    assert statuses(result)[:3] == ["unchanged", "demolished", "changed"]
    assert result.verdicts[0].covered > 0.9
    assert result.verdicts[0].seen == pytest.approx(5 / 12, abs=0.06)


def test_multipart_footprints_and_courtyards():
    court, roofed = (box(x, -10, x + 18, 8) for x in (-44, -22))
    yards = [whole - whole.centroid.buffer(4, cap_style="square") for whole in (court, roofed)]
    pair = shapely.MultiPolygon([HOUSE, box(20, 0, 28, 8)])
    result = compare(survey([*STREET, yards[0], roofed, HOUSE]), [*yards, pair, *STREET])
    assert statuses(result)[:3] == ["unchanged", "changed", "changed"]
    assert sorted(kinds(result)) == ["demolished", "extension"]


def test_small_and_low_buildings_stay_with_their_rule():
    points = survey([HOUSE, (box(20, 0, 22.2, 2.2), 2.5), (box(30, 0, 36, 6), 1.7)])
    result = compare(points, [HOUSE])
    assert [each.rule for each in result.differences] == [Rule.HEIGHT, Rule.SIZE]
    assert {each.rule for each in result.buildings} == {None, Rule.HEIGHT, Rule.SIZE}
    assert all(d.to_map for d in compare(points, [HOUSE], min_size=1.5, min_height=1).differences)


@pytest.mark.parametrize("width", [0, 3], ids=["lines", "polygons"])
@pytest.mark.parametrize(
    ("reading", "behind"), [(StreetRule.FRONT, Rule.STREET), (StreetRule.NEAREST, None)]
)
def test_the_two_readings_of_the_street_rule(reading, behind, width):
    """One shed stands behind the house, nearer to the back street, and one beside it."""
    roads = [shapely.LineString([(-45, y), (45, y)]) for y in (-8, 32)]
    roads = [road.buffer(width) for road in roads] if width else roads
    points = survey([HOUSE, (box(3, 16, 7, 20), 2.6), (box(15, 2, 19, 6), 2.6)])
    result = compare(points, [HOUSE], roads=roads, street_rule=reading)
    rules = {round(each.shape.centroid.x): each.rule for each in result.differences}
    assert rules == {5: behind, 17: None}


def test_the_street_rule_hides_sheds_but_no_house():
    road = shapely.LineString([(-45, -8), (45, -8)])
    points = survey([*TERRACE, (box(-12, 16, -8, 20), 2.6), box(2, 16, 12, 24)])
    result = compare(points, TERRACE, roads=[road], street_rule=StreetRule.NEAREST)
    assert [each.rule for each in result.differences] == [None, Rule.STREET]


def test_roads_of_another_place_turn_the_street_rule_off():
    progress, road = Progress(), shapely.LineString([(-45, -900), (45, -900)])
    points = survey([HOUSE, (box(3, 16, 7, 20), 2.6)])
    assert compare(points, [HOUSE], roads=[road], progress=progress).differences[0].to_map
    assert "street rule is not applied" in progress.warnings[0]


def test_only_the_mapped_area_is_searched_and_unselected_buildings_are_not_new():
    points = survey([*STREET, HOUSE])
    result = compare(points, [HOUSE], area=box(-45, -10, 45, 45), others=[STREET[1], STREET[3]])
    (found,) = result.differences
    assert overlap(found.shape, STREET[5]) > 0.9
    assert len(result.verdicts) == 1


def test_a_survey_of_bare_ground():
    result = compare(survey([]), [HOUSE])
    assert statuses(result) == ["demolished"]
    assert result.verdicts[0].shift == (0, 0)
    assert not result.buildings


@pytest.mark.parametrize(
    ("footprint", "area", "words"),
    [
        (box(500, 0, 510, 8), None, "map and survey.laz do not overlap"),
        (box(-35, -35, -25, -27), None, "do not overlap"),
        (box(0, 0, 5000, 5000), None, "no building"),
        (HOUSE, box(500, 0, 600, 100), "mapped area lies outside"),
    ],
)
def test_maps_that_cannot_be_compared(footprint, area, words):
    with pytest.raises(InputError, match=words):
        compare(survey([HOUSE], gaps=[box(-50, -50, -10, -10)]), [footprint], area=area)


@pytest.mark.parametrize("at", [0.4, 0.55, 0.65, 0.8])
def test_cancel(at):
    with pytest.raises(Cancelled):
        compare(survey(STREET), STREET, progress=Progress(lambda event: event.fraction > at))
