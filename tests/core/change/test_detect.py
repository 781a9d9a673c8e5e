"""The verdicts and objects on small scenes whose answers are known exactly."""

import numpy as np
import pytest

from lidarchange.benchmarks.cases import Case
from lidarchange.core import parallel
from lidarchange.core.change.detect import detect_changes
from lidarchange.core.change.settings import Method, Settings
from lidarchange.core.codes import Change
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import nominal_rays
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.survey import Survey
from lidarchange.tests.core.evidence.twins import survey_of

AS_THEY_LIE = Settings(align=False)
HOUSE, CAR = (10, 10, 18, 16, 6.0), (25, 5, 29.4, 6.8, 1.5)


def field(*boxes, seed=0, spacing=0.25, width=40, **recorded):
    """Level ground with boxes (west, south, east, north, top), scanned from straight above."""
    random = np.random.default_rng(seed)
    grid = np.mgrid[0:width:spacing, 0:30:spacing].reshape(2, -1).T
    x, y = (grid + random.uniform(0, spacing, grid.shape)).T
    z = np.zeros(len(x))
    for west, south, east, north, top in boxes:
        z[(x > west) & (x < east) & (y > south) & (y < north)] = top
    xyz = np.column_stack([x, y, z + random.normal(0, 0.01, len(z))])
    return survey_of(xyz, [0, 0, -1], **{name: make(xyz) for name, make in recorded.items()})


def compare(before, after, settings=AS_THEY_LIE):
    return detect_changes(before, after, settings, Progress())


def inside(survey, box, margin=0.0):
    x, y, _ = survey.points.xyz.T
    west, south, east, north, _ = box
    return (x > west + margin) & (x < east - margin) & (y > south + margin) & (y < north - margin)


def test_a_new_house_appears_and_the_ground_under_it_is_unobserved():
    before, after = field(), field(HOUSE, seed=1)
    changes = compare(before, after)
    roof = inside(after, HOUSE)
    assert np.array_equal(changes.after.change, np.where(roof, Change.APPEARED, Change.UNCHANGED))
    assert np.array_equal(changes.after.object_id, roof)
    assert set(changes.before.change[inside(before, HOUSE, 0.6)]) == {Change.UNOBSERVED}
    assert not changes.before.flagged.any()

    (house,) = changes.objects
    assert (house.id, house.change, house.kind, house.points) == (
        1,
        "appeared",
        "building",
        roof.sum(),
    )
    assert (house.area_m2, house.volume_m3) == pytest.approx((48, 288), rel=0.04)
    assert house.height_m == pytest.approx(6, abs=0.05)
    assert house.confidence > 0.9
    assert len(house.outline.exterior.coords) == 5


def test_a_tower_where_a_hall_stood_is_found_with_assumed_rays():
    """The ground around it was hidden by the hall, and is not the edge of a swath."""
    pair = field((4, 2, 36, 28, 6.0)).points, field((14, 9, 26, 21, 21.0), seed=1).points
    changes = compare(*(Survey(each, nominal_rays(each, Progress())) for each in pair))
    (tower,) = (each for each in changes.objects if each.change == "appeared")
    assert tower.area_m2 == pytest.approx(144, rel=0.04)


@pytest.mark.parametrize("spacing", [0.1, 0.5, 1.0])
def test_a_house_disappears_at_any_density(spacing):
    changes = compare(field(HOUSE, spacing=spacing), field(seed=1, spacing=spacing))
    assert [(each.change, each.kind) for each in changes.objects] == [("disappeared", "building")]


def test_an_outline_follows_a_wing_and_keeps_a_courtyard():
    ring = [(5, 5, 25, 25, 8.0), (11, 11, 19, 19, 0.0), (25, 5, 33, 10, 8.0)]
    (block,) = compare(field(), field(*ring, seed=1)).objects
    assert block.area_m2 == pytest.approx(400 - 64 + 40, rel=0.03)
    assert len(block.outline.interiors) == 1


def test_a_storey_is_measured_from_the_old_roof():
    (storey,) = compare(field(HOUSE), field(HOUSE, (11, 11, 15, 15, 9.0), seed=1)).objects
    assert storey.kind == "building"
    assert storey.height_m == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("rebuilt", [(7, 7, 21, 19, 3.0), (14, 10, 24, 16, 3.0)])
def test_a_lower_house_on_the_same_spot_replaced_the_old_one(rebuilt):
    one, other = compare(field(HOUSE), field(rebuilt, seed=1)).objects
    assert (one.relation, one.related_id, other.related_id) == ("replaced", other.id, one.id)


def test_a_car_does_not_replace_a_house():
    objects = compare(field(HOUSE), field((8, 12, 12.4, 13.8, 1.5), seed=1)).objects
    assert [each.relation for each in objects] == [None, None]


def pitched(spacing, seed, lift=0.0):
    """A long house with a roof of 40 degrees, of which a part of 50 m² is raised by `lift`."""
    xyz = field(spacing=spacing, seed=seed).points.xyz
    x, y = xyz[:, 0], xyz[:, 1]
    roof = (x > 5) & (x < 35) & (abs(y - 15) < 5)
    part = roof & (abs(x - 20) < 2.5)
    xyz[:, 2] += roof * (9 - 0.84 * abs(y - 15)) + part * lift
    return survey_of(xyz, [0, 0, -1]), part


@pytest.mark.parametrize(("earlier", "later"), [(0.8, 0.25), (0.25, 0.8), (0.8, 0.8)])
def test_a_roof_that_rose_by_less_than_the_spacing_is_found_to_its_edges(earlier, later):
    (before, _), (after, part) = pitched(earlier, 0), pitched(later, 1, lift=0.6)
    changes = compare(before, after)
    assert [(each.change, each.kind) for each in changes.objects] == [("appeared", "building")]
    assert changes.after.flagged[part].mean() > 0.8
    assert changes.after.flagged[~part].sum() < 0.1 * part.sum()
    assert not compare(before, pitched(later, 1)[0]).objects


def test_the_smallest_change_that_a_pair_can_show_is_stated():
    facts = compare(field(spacing=1.0), field(seed=1)).facts
    assert facts["Smallest change"].startswith("0.29 m in height; 3.")


def test_a_car_that_stands_elsewhere_has_moved():
    gone, new = compare(field(CAR), field((25, 15, 29.4, 16.8, 1.5), seed=1)).objects
    assert {(each.kind, each.relation) for each in (gone, new)} == {("vehicle", "moved")}
    assert (gone.related_id, new.related_id) == (new.id, gone.id)


def test_no_move_is_claimed_where_two_cars_match():
    cars = [(25, south, 29.4, south + 1.8, 1.5) for south in (15, 22)]
    objects = compare(field(CAR), field(*cars, seed=1)).objects
    assert [each.relation for each in objects] == [None] * 3


def test_the_building_outranks_the_car():
    objects = compare(field(CAR), field(HOUSE, seed=1)).objects
    assert [(each.id, each.kind) for each in objects] == [(1, "building"), (2, "vehicle")]


def test_what_only_one_survey_covers_is_unobserved():
    before = field(CAR)
    changes = compare(before, field(seed=1, width=22))
    assert set(changes.before.change[before.points.xyz[:, 0] > 23]) == {Change.UNOBSERVED}
    assert not changes.objects


@pytest.mark.parametrize(("rise", "kinds"), [(0.5, []), (1.5, ["terrain"])])
def test_ground_under_summer_herbs_must_rise_by_more_than_they_are_high(rise, kinds):
    xyz = field(seed=1).points.xyz
    away = np.hypot(xyz[:, 0] - 20, xyz[:, 1] - 15)
    xyz[:, 2] += rise * np.clip((12 - away) / 5, 0, 1)
    is_herb = (away < 13) & (np.random.default_rng(2).random(len(xyz)) < 0.25)
    xyz[:, 2] += is_herb * np.random.default_rng(3).uniform(0.4, 0.9, len(xyz))
    after = survey_of(xyz, [0, 0, -1], classification=np.where(is_herb, 4, 2).astype(np.uint8))
    assert [each.kind for each in compare(field(), after).objects] == kinds


def test_a_higher_tide_is_no_change():
    after = field(
        (0, 0, 15, 30, 0.8), seed=1, classification=lambda xyz: np.uint8(9) * (xyz[:, 2] > 0.4)
    )
    assert not compare(field(), after).objects


def test_noise_is_not_compared_and_casts_no_evidence():
    """Low noise under a roof would otherwise say that the roof is gone."""
    pit = (12, 11, 16, 15, -20.0)
    after = field(HOUSE, pit, seed=1, usable=lambda xyz: xyz[:, 2] > -10)
    changes = compare(field(HOUSE), after)
    assert set(changes.after.change[inside(after, pit)]) == {Change.NOT_COMPARED}
    assert not changes.objects


@pytest.mark.parametrize("method", [Method.HEBEL, Method.HEBEL_SURFACES])
def test_only_method_1_flags_a_lone_point(method):
    after = field(HOUSE, seed=1)
    after.points.xyz[100, 2] = 12
    changes = compare(field(), after, Settings(method, align=False))
    assert changes.after.flagged[inside(after, HOUSE)].mean() > 0.99
    assert changes.after.flagged[100] == (method is Method.HEBEL)
    assert [each.kind for each in changes.objects] == ["building"]


@pytest.fixture(scope="module")
def town():
    plan = TownPlan((110, 110), changed_buildings=0.4, in_leaf=(False, True))
    case = Case.simulated(simulate(SimulationSettings(11, plan, Flight(8)), Progress()))
    return case, case.detect()


def test_every_kind_of_change_in_a_town_is_found_and_named(town):
    case, changes = town
    matches = [(known, case.match(known, changes)) for known in case.known]
    named = [known for known, match in matches if match and match.kind == known.kind]
    assert len(named) >= 0.9 * len(matches)
    assert {known.kind for known in named} == {"building", "vegetation", "vehicle", "terrain"}
    assert "new under trees" in {known.detail for known in named}
    assert not case.false_objects(changes)


def test_trees_have_their_own_codes(town):
    _, changes = town
    for verdicts, code in ((changes.before, 6), (changes.after, 5)):
        trees = [each.id for each in verdicts.objects if each.kind == "vegetation"]
        assert trees
        assert np.array_equal(verdicts.change == code, np.isin(verdicts.object_id, trees))


def test_one_thread_gives_the_same_verdicts(town):
    case, changes = town
    with parallel.threads(1):
        assert np.array_equal(case.detect().after.object_id, changes.after.object_id)


def test_progress_rises_to_the_end_and_cancel_stops_the_work():
    events, surveys = [], (field(), field(HOUSE, seed=1))
    detect_changes(*surveys, AS_THEY_LIE, Progress(events.append))
    fractions = [event.fraction for event in events if event.kind == "progress"]
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == pytest.approx(1)
    with pytest.raises(Cancelled):
        detect_changes(*surveys, AS_THEY_LIE, Progress(lambda event: event.fraction > 0.5))


@pytest.mark.parametrize("absurd", [{"falloff": 1e-9}, {"depth": 1e6}, {"threshold": float("nan")}])
def test_absurd_parameters_are_refused(absurd):
    with pytest.raises(InputError, match="must be between"):
        Settings(**absurd)
