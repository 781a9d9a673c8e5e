import shutil
from dataclasses import replace

import laspy
import numpy as np
import pytest

from lidarchange.core.assessment import score
from lidarchange.core.change.settings import Settings
from lidarchange.core.codes import Change
from lidarchange.core.errors import Cancelled, InputError, OutputError
from lidarchange.core.io.cloud import Cloud, read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.reference.reader import Reference
from lidarchange.core.io.source import CloudSource, Extent
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs import sampling
from lidarchange.core.jobs.detect import Outputs, run_detection
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.stream import batch, build, sources, time_sort
from lidarchange.core.jobs.stream.batch import run_from_reference
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.jobs.stream.job import Streaming, run_stream
from lidarchange.core.progress import Progress


def outputs_in(folder):
    return Outputs(folder / "before.las", folder / "after.las", folder / "report.html")


def clouds_in(folder):
    return [laspy.read(path) for path in outputs_in(folder).paths[:2]]


def f1_in(folder):
    clouds = clouds_in(folder)
    return score(
        np.concatenate([c.change >= 3 for c in clouds]), np.concatenate([c.truth for c in clouds])
    ).f1


def compare(reference, after, folder, *trajectory, progress=None, align=True, **how):
    files, outputs = SurveyFiles(after, trajectory), outputs_in(folder) if folder else Outputs()
    return run_stream(
        reference, files, outputs, Settings(align=align), Streaming(**how), progress or Progress()
    )


def trajectory_file(town, path, until=np.inf):
    track = town.simulation.after.trajectory
    rows = np.column_stack([track.time, town.frame.to_world(track.xyz)])[track.time < until]
    np.savetxt(path, rows, "%.4f", ",", header="time,x,y,z", comments="")
    return path


@pytest.fixture(scope="module")
def detected(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("detected")
    after = SurveyFiles(town.after, [trajectory_file(town, folder / "track.csv")])
    run_detection(
        SurveyFiles(town.before), after, outputs_in(folder), Settings(align=False), Progress()
    )
    return folder


def test_a_reference_stands_for_its_survey_after_that_has_gone(town, detected, tmp_path):
    copy, path = shutil.copy(town.before, tmp_path / "moved.laz"), tmp_path / "town.lcref"
    build_reference(SurveyFiles(copy), path, Progress(), cell_size=2)
    copy.unlink()

    after = SurveyFiles(town.after, [detected / "track.csv"])
    run_from_reference(path, after, outputs_in(tmp_path), Settings(align=False), Progress())

    for ours, theirs in zip(clouds_in(tmp_path), clouds_in(detected)):
        assert np.array_equal(ours.points.array, theirs.points.array)
        assert ours.header.parse_crs() == theirs.header.parse_crs()


def test_a_replay_of_a_shuffled_file_gives_the_main_jobs_results(
    town, reference, detected, tmp_path, monkeypatch
):
    monkeypatch.setattr(sources, "CHUNK_POINTS", 20_000)
    cloud = read_cloud(town.after)
    order = np.random.default_rng(0).permutation(len(cloud))
    write_cloud(cloud.take(order), tmp_path / "shuffled.las")

    outcome = compare(
        reference, tmp_path / "shuffled.las", tmp_path, detected / "track.csv", align=False
    )

    ids = []
    for ours, theirs, rows in zip(clouds_in(tmp_path), clouds_in(detected), (slice(None), order)):
        theirs = theirs.points.array[rows]
        assert ours.points.array.dtype == theirs.dtype
        for name in ("X", "Y", "Z", "gps_time", "truth"):
            assert np.array_equal(ours.points.array[name], theirs[name])
        assert np.abs(ours.conflict - theirs["conflict"]).max() < 0.001
        assert np.mean(ours.change == theirs["change"]) > 0.99
        ids += ours.object_id[ours.change >= 3].tolist()
    assert np.bincount(ids).tolist() == [0, *(each.points for each in outcome.objects)]
    assert outcome.objects[0].kind == "building"
    assert "Window" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_large_set_of_tiles_is_built_in_parts(town, reference, tmp_path, monkeypatch):
    cloud = read_cloud(town.before)
    x, y, _ = (cloud.xyz() - town.frame.origin).T
    for tile in range(4):
        write_cloud(cloud.take((x > 0) + 2 * (y > 0) == tile), tmp_path / "tiles" / f"{tile}.laz")
    for name, value in {"WHOLE_POINTS": 1000, "TILE_BLOCKS": 2, "BLOCK_SPACINGS": 56}.items():
        monkeypatch.setattr(build, name, value)
    monkeypatch.setattr(sampling, "SAMPLE_POINTS", len(cloud) // 2)

    build_reference(SurveyFiles(tmp_path / "tiles"), tmp_path / "tiles.lcref", Progress())

    found = []
    for path in (tmp_path / "tiles.lcref", reference):
        with Reference(path) as opened:
            returns = opened.returns(range(len(opened.blocks)))
            time = np.concatenate([part.attribute("gps_time") for part in opened.source()])
            found.append(
                (opened.about, returns.take(np.lexsort((returns.return_number, time[returns.row]))))
            )
    (about, ours), (whole, theirs) = found
    assert about.spacing == pytest.approx(whole.spacing, rel=0.01)
    assert np.allclose(
        ours.xyz + about.frame.origin, theirs.xyz + whole.frame.origin, rtol=0, atol=1e-4
    )
    assert np.abs(ours.direction - theirs.direction).max() < 0.01
    assert np.mean(ours.surface == theirs.surface) > 0.95


def test_of_a_much_larger_reference_only_the_near_part_is_compared(
    town, reference, tmp_path, monkeypatch
):
    monkeypatch.setattr(batch, "NEAR_METRES", 1)
    cloud = read_cloud(town.after)
    corner = ((cloud.xyz() - town.frame.origin)[:, :2] < -12).all(axis=1)
    write_cloud(cloud.take(corner), tmp_path / "corner.las")

    run_from_reference(
        reference,
        SurveyFiles(tmp_path / "corner.las"),
        outputs_in(tmp_path),
        Settings(),
        Progress(),
    )

    before = clouds_in(tmp_path)[0]
    east_or_north = (before.xyz - town.frame.origin)[:, :2].max(axis=1)
    assert np.array_equal(before.X, laspy.read(town.before).X)
    assert (before.change[east_or_north > 0] == Change.UNOBSERVED).all()
    assert np.mean(before.change[east_or_north < -13] != Change.UNOBSERVED) > 0.8
    assert set(before.surface[east_or_north > 30]) >= {1, 2}


def test_the_updated_reference_has_nothing_left_to_find(town, reference, tmp_path):
    """The later survey is in another CRS and point format, and a metre off."""
    points = town.simulation.after.points
    world = town.frame.to_world(points.xyz + np.float32([0.6, 0.5, 0.6]))
    there = Georeference.of("EPSG:25833")
    moved = town.frame.to_world(town.frame.to_local(world), there)
    frame = Frame((*moved[0, :2].round(), 0), there)
    later = replace(
        points, xyz=frame.to_local(moved), colour=np.full((len(points), 3), 9, np.uint8)
    )
    write_cloud(
        Cloud.from_points(later, frame),
        tmp_path / "later.las",
        {"truth": town.simulation.after.truth},
    )
    renewed = tmp_path / "renewed.lcref"

    first = compare(reference, tmp_path / "later.las", tmp_path, renewed=renewed)

    assert f1_in(tmp_path) > 0.95
    before, after = clouds_in(tmp_path)
    with Reference(renewed) as opened:
        red = np.concatenate([part.attribute("red") for part in opened.source()])
    assert ((red == 0).sum(), (red > 0).sum()) == (
        (before.change < 3).sum(),
        (after.change >= 2).sum(),
    )
    assert len(first.objects) > 5
    assert sum(o.area_m2 for o in compare(renewed, town.after, None, align=False).objects) < 3
    back = compare(renewed, town.before, None).objects
    assert {o.change for o in back if o.kind == "building"} >= {"disappeared"}


def test_an_extent_leaves_the_rest_of_the_reference_as_it_was(town, reference, tmp_path):
    west, south, _ = town.frame.origin
    extent, renewed = Extent((west - 99, south - 99, west + 40, south + 99)), tmp_path / "new.lcref"

    compare(reference, CloudSource(town.after).within(extent), None, renewed=renewed)

    def counts(path):
        with Reference(path) as opened:
            x = np.concatenate([part.xyz()[:, 0] for part in opened.source()]) - west
        return np.count_nonzero(x < 39), np.count_nonzero(x > 41)

    (old_inside, old_outside), (inside, outside) = counts(reference), counts(renewed)
    assert inside != old_inside and outside == old_outside


def test_another_height_datum_is_corrected_with_a_warning(town, reference, tmp_path):
    cloud, progress = laspy.read(town.after), Progress()
    cloud.z += 47
    cloud.write(tmp_path / "high.las")

    compare(reference, tmp_path / "high.las", tmp_path, progress=progress)

    assert f1_in(tmp_path) > 0.95
    assert any("vertical datums" in each for each in progress.warnings)


@pytest.mark.parametrize("passes", [1, 12])
def test_a_survey_of_many_passes_gets_a_warning(town, reference, tmp_path, passes):
    cloud, progress = laspy.read(town.after), Progress()
    pulse = np.unique(cloud.gps_time, return_inverse=True)[1]
    cloud.gps_time += 1000 * np.random.default_rng(0).integers(passes, size=pulse.max() + 1)[pulse]
    cloud.write(tmp_path / "passes.las")

    compare(reference, tmp_path / "passes.las", None, progress=progress, align=False)

    assert any("each pass on its own" in each for each in progress.warnings) == (passes > 1)


def test_cancel_keeps_what_has_arrived(town, reference, tmp_path, monkeypatch):
    monkeypatch.setattr(time_sort, "BATCH_POINTS", time_sort.RUN_POINTS)
    updates = []
    progress = Progress(lambda event: len(updates) >= 2)

    outcome = compare(
        reference, town.after, tmp_path, progress=progress, watcher=lambda u, _: updates.append(u)
    )

    before, after = clouds_in(tmp_path)
    assert np.array_equal(after.X, laspy.read(town.after).X[: 2 * time_sort.RUN_POINTS])
    assert score(after.change >= 3, after.truth).f1 > 0.9 and outcome.objects
    assert len(before) == len(town.simulation.before.points)
    assert (before.change[before.x > after.x.max() + 5] == Change.UNOBSERVED).all()
    assert "stopped after 16,384 points" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_cancel_before_any_point_leaves_nothing(town, reference, tmp_path):
    with pytest.raises(Cancelled):
        compare(reference, town.after, tmp_path, progress=Progress(lambda event: True))
    assert not list(tmp_path.iterdir())


def test_followed_files_may_differ_in_format_and_the_trajectory_may_grow(town, reference, tmp_path):
    cloud, folder = read_cloud(town.after), tmp_path / "scanner"
    second = cloud.attribute("point_source_id") == 2
    write_cloud(cloud.take(~second), folder / "1.las")
    track = trajectory_file(
        town, tmp_path / "track.csv", until=cloud.attribute("gps_time")[~second].max()
    )

    def fly_on(update, frame):
        if not (folder / "2.laz").exists():
            trajectory_file(town, track)
            write_cloud(cloud.take(second), folder / "2.laz", {"more": np.ones(second.sum())})

    progress = Progress()
    compare(
        reference, folder, tmp_path, track, progress=progress, follow=True, idle=0.5, watcher=fly_on
    )

    after = clouds_in(tmp_path)[1]
    assert np.array_equal(after.xyz, cloud.xyz()) and np.array_equal(after.more, second)
    assert f1_in(tmp_path) > 0.95 and not progress.warnings


@pytest.mark.parametrize("how", [{}, {"follow": True, "idle": 0.1}, None])
def test_a_survey_outside_the_reference_is_refused(town, reference, tmp_path, how):
    cloud = read_cloud(town.after).take(slice(3000))
    path, folder = tmp_path / "elsewhere.las", tmp_path / "out"
    write_cloud(cloud, path, xyz=cloud.xyz() + np.array([5000, 0, 0]))

    with pytest.raises(InputError, match=r"elsewhere.las (lies outside|do not overlap)"):
        if how is None:
            run_from_reference(
                reference, SurveyFiles(path), outputs_in(folder), Settings(), Progress()
            )
        else:
            compare(reference, path, folder, **how)
    assert not list(folder.glob("*"))


def test_other_mistakes_are_named(town, reference, tmp_path):
    with pytest.raises(InputError, match=r"No points came from .*never.las in 0.1 seconds"):
        compare(reference, tmp_path / "never.las", None, follow=True, idle=0.1)
    with pytest.raises(OutputError, match="also an input"):
        compare(reference, town.after, None, renewed=reference)
    with pytest.raises(InputError, match="CELL_SIZE is nan"):
        build_reference(SurveyFiles(town.before), tmp_path / "a.lcref", Progress(), float("nan"))


def test_doubts_from_building_are_repeated_in_each_comparison(town, tmp_path):
    path, progress = tmp_path / "fine.lcref", Progress()
    build_reference(SurveyFiles(town.before), path, Progress(), cell_size=0.001)
    write_cloud(read_cloud(town.after).take(slice(3000)), tmp_path / "start.las")

    compare(path, tmp_path / "start.las", None, progress=progress)

    assert progress.warnings[0].startswith(
        "When fine.lcref was built: Cells of 0.001 m do not suit"
    )
    assert path.stat().st_size <= 64 * len(town.simulation.before.points)


@pytest.mark.parametrize(
    "name", ["laspy_fullwave.laz", "laspy_append-bug.laz", "pdal_epsg_4326.las", "rlas_fwf.laz"]
)
def test_a_reference_keeps_every_attribute_and_the_crs(data, tmp_path, name):
    source, path = read_cloud(data / "formats" / name), tmp_path / "kept.lcref"
    build_reference(SurveyFiles(source.path), path, Progress())

    with Reference(path) as opened:
        (kept,) = opened.source()
    assert kept.georeference == source.georeference
    for attribute in (*source.layout.standard_dtype.names, *(e.name for e in source.layout.extras)):
        assert np.array_equal(kept.attribute(attribute), source.attribute(attribute)), attribute
