import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lidarchange.benchmarks.cases import Case, coordinates_only, real_case
from lidarchange.benchmarks.data import CHECKOUT
from lidarchange.benchmarks.stream_cases import drifting, reference_of, stream
from lidarchange.core.change.detect import detect_changes
from lidarchange.core.change.settings import Method, Settings
from lidarchange.core.codes import Asprs, Change, Surface
from lidarchange.core.errors import InputError
from lidarchange.core.io.reference.reader import Reference
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import find_rays
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.streaming.comparator import Comparator
from lidarchange.core.streaming.results import Update
from lidarchange.core.surfaces.spacing import pulse_spacing
from lidarchange.core.survey import Survey

PLAIN = Settings(align=False)


@pytest.fixture(scope="module")
def batch(arrays):
    return detect_changes(arrays.before.survey, arrays.after.survey, PLAIN, Progress())


@pytest.fixture(scope="module")
def streamed(arrays):
    return stream(arrays.path, arrays.after.points, batch=1000)


def assert_same_masses(found, batch):
    for ours, theirs in ((found.before, batch.before), (found.after, batch.after)):
        assert np.abs(ours.conflict - theirs.conflict).max() < 0.001
        assert np.abs(ours.support - theirs.support).max() < 0.001
        assert np.mean((ours.change >= 3) == theirs.flagged) > 0.995


@pytest.mark.parametrize("window", [0.08, 0.75, 600])
def test_the_masses_are_the_batch_tools_for_any_window(arrays, batch, window):
    spacing = pulse_spacing(arrays.after.points)
    found = stream(arrays.path, arrays.after.survey, PLAIN, window=window, spacing=spacing)

    assert_same_masses(found, batch)
    assert abs(len(found.objects) - len(batch.objects)) <= 2


def test_slanting_rays_find_the_blocks_that_they_only_pass_over(tmp_path):
    flight = Flight.helicopter(density=3, passes=2)
    town = simulate(SimulationSettings(3, TownPlan(size=(90, 90)), flight), Progress())
    before, after = town.before.survey, town.after.survey
    path = reference_of(before, tmp_path / "oblique.lcref", cell_size=3)

    found = stream(path, after, PLAIN, spacing=pulse_spacing(after.points))

    assert_same_masses(found, detect_changes(before, after, PLAIN, Progress()))


@pytest.mark.parametrize("site", ["amsterdam-ahn4", "delft", "ign-77050"])
def test_planted_changes_are_found_from_the_points_alone(data, site, tmp_path):
    case, path = real_case(f"planted/{site}"), tmp_path / "site.lcref"
    build_reference(SurveyFiles(data / "planted" / site / "before.laz"), path, Progress())

    assert stream(path, case.points[1]).score(case.truth).f1 >= 0.95
    assert path.stat().st_size <= 64 * len(case.points[0])


def test_drift_of_two_metres_is_corrected_as_it_happens(tmp_path):
    town = drifting(1, 160, (1.4, -1.2, 0.78))
    path = reference_of(town.before.survey, tmp_path / "town.lcref")

    found = stream(path, town.after.points)

    assert found.score(Case.simulated(town).truth).f1 >= 0.93
    assert np.median(np.linalg.norm(found.after.xyz - town.after.true_xyz, axis=1)) < 0.2


def test_a_changed_house_among_few_does_not_move_a_steady_flight(tmp_path):
    town = drifting(1, 300, (0, 0, 0))
    later = town.after.points.take(town.after.points.xyz[:, 0] < -60)

    found = stream(reference_of(town.before.survey, tmp_path / "town.lcref"), later)

    assert np.abs(found.after.xyz - later.xyz).max() < 0.1


def test_another_height_datum_and_a_jump_between_strips_are_found(arrays):
    points = arrays.after.points
    offset = np.where(points.source_id[:, None] == 1, [2, -1, 45], [-2, 1, 44]).astype(np.float32)

    assert (
        stream(arrays.path, replace(points, xyz=points.xyz + offset)).score(arrays.truth).f1 > 0.93
    )


def test_a_slow_drones_narrow_windows_are_not_moved_to_a_place_that_looks_alike(tmp_path):
    flight = Flight(density=40, passes=1, height=60, speed=4, field_of_view=70)
    town = simulate(SimulationSettings(7, TownPlan(size=(50, 50)), flight), Progress())
    later = town.after.points.take(slice(len(town.after.points) // 3))

    found = stream(reference_of(town.before.survey, tmp_path / "town.lcref"), later)

    assert np.abs(found.after.xyz - later.xyz).max() < 0.2


def test_each_measurement_is_decided_once_and_within_two_seconds(tmp_path):
    town = drifting(2, 130, (0, 0, 0))
    later = town.after.points
    found = stream(reference_of(town.before.survey, tmp_path / "town.lcref"), later, batch=1000)

    rows = [update.measurements.row for update in found.updates]
    assert np.array_equal(np.concatenate(rows), np.arange(len(later)))
    now = later.time[np.minimum(np.arange(1, len(rows) + 1) * 1000, len(later)) - 1]
    assert max(at - later.time[own[0]] for at, own in zip(now, rows) if len(own)) < 1.6
    early = Update.joined(found.updates[:-1])
    assert {each.change for each in early.objects} == {"appeared", "disappeared"}


def test_a_later_strip_adds_to_objects_and_evidence_under_the_same_ids(town, streamed):
    reported = [each for update in streamed.updates for each in update.objects]
    final = {each.id: each for each in streamed.objects}
    houses = [each for each in final.values() if each.kind == "building"]
    first = {each.id: each for each in reversed(reported)}

    assert {each.change for each in houses} == {"appeared", "disappeared"}
    assert all(h.points > 1.3 * first[h.id].points for h in houses if h.change == "appeared")
    known = [c for c in town.simulation.changes if c.kind == "building"]
    assert len(houses) == len(known)
    assert {each.id for each in Update.joined(streamed.updates).objects} == set(final)
    ids = np.append(streamed.before.object_id, streamed.after.object_id)
    assert {k: int((ids == k).sum()) for k in np.unique(ids[ids > 0])} == {
        k: each.points for k, each in final.items()
    }
    latest = Update.joined(streamed.updates).reference
    assert np.array_equal(latest.conflict, streamed.before.conflict[latest.row])
    assert sum(len(update.reference) for update in streamed.updates) > 1.5 * len(latest)


def grid(width, depth, top=None, speed=20):
    """A field scanned from the west with vertical rays; `top(x, y)` is its height."""
    x, y = np.mgrid[0:width:0.5, 0:depth:0.5].reshape(2, -1)
    x, y = np.array([x, y]) + np.random.default_rng(top is None).uniform(0, 0.2, (2, len(x)))
    xyz = np.column_stack([x, y, top(x, y) if top else 0 * x]).astype(np.float32)
    points = Points.from_xyz(
        xyz, time=np.floor(2 * x) / 2 / speed, origin=xyz + np.float32([0, 0, 300])
    )
    return Survey(points, find_rays(points, None, Progress()))


@pytest.mark.parametrize("change", ["appeared", "disappeared"])
def test_a_hall_longer_than_many_windows_is_one_building(change, tmp_path):
    def hall(x, y):  # a U that opens towards the scan, so its wings are met as two things
        return 6.0 * ((abs(x - 100) < 80) & (abs(y - 25) < 20) & ((abs(y - 25) > 8) | (x > 160)))

    before, after = (grid(200, 50), grid(200, 50, hall))[:: 1 if change == "appeared" else -1]
    found = stream(reference_of(before, tmp_path / "field.lcref"), after, PLAIN, batch=2000)

    ((kind, direction, area),) = [(o.kind, o.change, o.area_m2) for o in found.objects]
    assert (kind, direction) == ("building", change)
    assert area == pytest.approx(160 * 40 - 140 * 16, rel=0.03)
    side = found.after if change == "appeared" else found.before
    assert np.mean(side.surface[side.object_id > 0] == Surface.PLANAR) > 0.95
    assert [o.id for o in Update.joined(found.updates).objects] == [found.objects[0].id]


def test_a_later_strip_withdraws_a_loss_that_it_refutes(tmp_path):
    shed = grid(30, 30, lambda x, y: 3.0 * ((abs(x - 15) < 3) & (abs(y - 15) < 3)))
    with (
        Reference(reference_of(shed, tmp_path / "shed.lcref")) as reference,
        Comparator(reference, PLAIN) as comparator,
    ):
        (lost,) = Update.joined([comparator.feed(grid(30, 30)), comparator.flush()]).objects
        second = Update.joined([comparator.feed(shed), comparator.flush()])

        assert second.withdrawn == [lost.id] and not comparator.objects
        assert (second.reference.change < Change.APPEARED).all()


@pytest.mark.parametrize("level", [-1.0, 1.0])
def test_a_change_in_the_level_of_water_is_no_change(level, tmp_path):
    def classed(survey, code):
        classes = np.where(abs(survey.points.xyz[:, 0] - 15) < 8, code, 2).astype(np.uint8)
        return replace(survey, points=replace(survey.points, classification=classes))

    pair = grid(30, 30), grid(30, 30, lambda x, y: level * (abs(x - 15) < 8))
    counts = []
    for code in (Asprs.WATER, Asprs.GROUND):
        before, after = (classed(survey, code) for survey in pair)
        counts.append(len(stream(reference_of(before, tmp_path / "a.lcref"), after, PLAIN).objects))

    assert counts == [0, 1]


def test_a_survey_without_times_is_taken_in_file_order_with_a_warning(arrays):
    progress = Progress()
    found = stream(arrays.path, coordinates_only(arrays.after.points), progress=progress)

    assert found.score(arrays.truth).f1 > 0.9
    assert "file order" in progress.warnings[0] and "vertical" in progress.warnings[1]


def test_strips_may_come_in_any_order(arrays, streamed):
    points = arrays.after.points
    order = np.argsort(-points.source_id.astype(int), kind="stable")

    found = stream(arrays.path, points.take(order), batch=int((points.source_id == 2).sum()))

    assert np.mean(found.after.change == streamed.after.change[order]) > 0.99


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(0, 20_000), st.integers(0, 700), st.integers(0, 5)), max_size=4)
)
def test_any_batches_get_one_verdict_a_point(arrays, batches):
    random, count, updates = np.random.default_rng(0), 0, []
    with Reference(arrays.path) as reference, Comparator(reference) as comparator:
        for start, size, oddity in batches:
            points = arrays.after.points.take(slice(start, start + size))
            odd = [
                {},
                {"time": None},
                {"time": random.uniform(0, 1e9, size)},
                {"usable": np.zeros(size, bool)},
                {"xyz": points.xyz + np.float32([5000, 0, 0])},
                {"xyz": np.zeros_like(points.xyz)},
            ][oddity]
            updates += [comparator.feed(replace(points, **odd))]
            updates += [comparator.flush()] if size % 2 else []
            count += size
        updates.append(comparator.flush())

    assert sorted(Update.joined(updates).measurements.row) == list(range(count))


def test_senseless_settings_are_refused(arrays):
    with Reference(arrays.path) as reference:
        for window in (0, -1, float("nan"), 1e9):
            with pytest.raises(InputError, match="WINDOW"):
                Comparator(reference, window=window)
        with pytest.raises(InputError, match="recommended method"):
            Comparator(reference, Settings(Method.HEBEL))


def test_the_manuals_examples_run(town, tmp_path, monkeypatch, capsys):
    for path in (town.before, town.after):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    monkeypatch.chdir(tmp_path)
    names = {}
    manual = (CHECKOUT / "docs" / "streaming.md").read_text(encoding="utf-8")
    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, names)

    assert "building appeared" in capsys.readouterr().out
    assert set(names["on_the_map"]) == {each.id for each in names["objects"]}
    assert np.mean(town.simulation.after.truth[np.concatenate(names["appeared"])] == 1) > 0.95
