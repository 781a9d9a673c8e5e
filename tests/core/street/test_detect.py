"""Small scenes that each show one behaviour."""

from dataclasses import replace

import numpy as np
import pytest

from lidarchange.core.codes import Change
from lidarchange.core.jobs.street.clean import is_temporary
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import SimulationSettings, shapes
from lidarchange.core.simulation.street import Scans, scan_street
from lidarchange.core.simulation.street_scanners import Profiler, Tripod
from lidarchange.core.simulation.street_scene import Street
from lidarchange.core.simulation.things import Solid, box, centred, pole
from lidarchange.core.street.detect import detect_street_changes
from lidarchange.core.street.settings import Method, Settings
from lidarchange.core.survey import Survey
from lidarchange.tests.core.street import twins

NEW, GONE = (False, True), (True, False)
PROFILES = Scans(Profiler(0.5, speed=10), Profiler(0.5, speed=9), registration_error=0.05)


def scanned(*things, scans=PROFILES, length=12):
    """`things` are (solids, place, when), between two high walls."""
    street = Street(length, 0.0)
    for solids, place, when in things:
        street.add("thing", solids, place, when=when)
    for y in (-9, 9):
        street.add("house", [box(length + 10, 2, 7, -1)], (0, y))
    return scan_street(street, SimulationSettings(), scans, Progress())


def compare(simulation, method=Method.RECOMMENDED, progress=None):
    surveys = simulation.before.survey, simulation.after.survey
    return detect_street_changes(*surveys, Settings(method, align=False), progress or Progress())


def test_feet_are_won_back_and_the_ground_is_not():
    simulation = scanned(([box(0.6, 0.6, 0.9)], (0, 3), NEW))
    crate, z = simulation.after.thing == 0, simulation.after.true_xyz[:, 2]
    feet = crate & (z > 0.04) & (z < 0.25)

    ours, theirs = (compare(simulation, m).after for m in (Method.RECOMMENDED, Method.COMBINED))

    assert ours.flagged[feet].mean() > 0.95 and theirs.flagged[feet].mean() < 0.1
    assert ours.flagged[~crate].sum() <= 2 and ours.objects[0].points == ours.flagged.sum()


def test_a_shadow_is_unobserved_but_changed_for_the_distance_alone():
    simulation = scanned(([box(5, 2, 3)], (0, 3), GONE))
    x, y, z = simulation.after.true_xyz.T
    shadow = (abs(x) < 1.8) & (y > 5) & (z < 2)

    verdicts = {method: compare(simulation, method).after.change[shadow] for method in Method}

    assert np.mean(verdicts.pop(Method.TRIANGLES) == Change.APPEARED) > 0.9
    assert all(np.mean(each == Change.UNOBSERVED) > 0.9 for each in verdicts.values())


def test_a_hidden_neighbour_is_not_taken_for_part_of_an_object():
    screen, crate = [box(1.6, 0.2, 3)], [box(1, 1, 1.5)]
    simulation = scanned(
        (crate, (0, 4), NEW), (crate, (1.45, 4), (True, True)), (screen, (1.6, 2), GONE)
    )

    after = compare(simulation).after

    assert after.flagged[simulation.after.thing == 0].mean() > 0.95
    assert not after.flagged[simulation.after.thing == 1].any()


def test_posts_that_fall_between_scan_lines_have_not_changed():
    posts = [([pole(0.02, 2)], (x, 4), (True, True)) for x in np.arange(-5, 5, 0.73)]
    simulation = scanned(*posts)
    hit = [set(e.thing.tolist()) for e in (simulation.before, simulation.after)]

    assert len(hit[0] ^ hit[1]) > 3 and not compare(simulation).objects


def test_a_wall_seen_edge_on_has_not_changed():
    walls = [([box(0.03, 3, 3)], (x, 5), (True, True)) for x in (-3.03, 2.96, 4.05)]
    scans = Scans(Tripod(0.6, ((0, 0),)), PROFILES.after, registration_error=0.05)

    assert not compare(scanned(*walls, scans=scans)).objects


def test_kinds_and_what_is_temporary():
    rng = np.random.default_rng(1)
    heap = [Solid(centred(16), centred(10), (-7, 0.9), ellipsoid=True)]
    things = [shapes.car(rng), [box(0.6, 0.6, 1.1)], shapes.tree(rng, 2, 2.5), [box(6, 4, 5)], heap]
    places = [(-8, 3), (-3, 3), (4, 4.5), (-5, -5), (5, -4)]
    simulation = scanned(*((*each, NEW) for each in zip(things, places)), length=24)

    after = compare(simulation).after

    kinds = {each.id: each.kind for each in after.objects}
    points = [simulation.after.thing == k for k in range(len(things))]
    found = [kinds[np.bincount(after.object_id[each]).argmax()] for each in points]
    assert found == ["vehicle", "other", "vegetation", "building", "terrain"]
    temporary = is_temporary(after.attributes(), after.objects)
    assert [round(temporary[each].mean()) for each in points] == [1, 1, 0, 0, 0]
    assert np.mean(after.change[points[2]] == Change.VEGETATION_GAINED) > 0.9


def test_a_large_drift_is_announced_and_flags_no_facade():
    progress = Progress()

    changes = compare(scanned(scans=replace(PROFILES, registration_error=0.7)), progress=progress)

    assert not changes.objects and "Switch alignment on" in progress.warnings[0]


def test_noise_is_not_compared():
    simulation = scanned(([box(1, 1, 1)], (0, 3), NEW))
    usable = simulation.after.thing != 0
    after = Survey(replace(simulation.after.points, usable=usable), simulation.after.rays)

    for method in (Method.RECOMMENDED, Method.TRIANGLES):
        changes = detect_street_changes(
            simulation.before.survey, after, Settings(method), Progress()
        )

        assert ((changes.after.change == Change.NOT_COMPARED) == ~usable).all()
        assert not changes.after.objects


@pytest.mark.parametrize("method", list(Method))
@pytest.mark.parametrize("extent", [(4, 4, 0), (4, 0, 4), (4, 0, 0), (0, 0, 0), (60, 60, 60)])
def test_a_few_points_in_any_shape_are_unchanged_against_themselves(method, extent):
    xyz = np.random.default_rng(0).uniform(0, 1, (25, 3)) * extent
    survey = twins.survey_of(np.array([[2.0, -5, 2]]), xyz)

    changes = detect_street_changes(survey, survey, Settings(method), Progress())

    assert not changes.objects and changes.after.change.min() >= Change.UNCHANGED
    assert method in (Method.OCCUPANCY, Method.NORMALS) or changes.after.change.max() == 1
