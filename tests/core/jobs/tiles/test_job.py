import json
import os
import shutil
import subprocess
import sys
import time

import laspy
import numpy as np
import pytest

from lidarchange.benchmarks import bench_tiles
from lidarchange.benchmarks.bench_tiles import agreement, same_objects, verdicts
from lidarchange.core.blocks import census, sampler
from lidarchange.core.blocks.pieces import cut_tile
from lidarchange.core.change.settings import Method, Settings
from lidarchange.core.codes import FIRST_FLAGGED, Change
from lidarchange.core.errors import Cancelled, InputError, OutputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs import detect as main_job
from lidarchange.core.jobs.detect import Outputs
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.runner import opening, runner
from lidarchange.core.jobs.runner.tool import AUTOMATIC
from lidarchange.core.jobs.tiles.job import EPOCHS, STATE, run_in_blocks
from lidarchange.core.jobs.tiles.pipeline import compare, main_tool
from lidarchange.core.progress import Progress
from lidarchange.core.surfaces.spacing import pulse_spacing


def assert_same_as_first_run(site, folder, outcome):
    assert [o.properties() for o in outcome.objects] == [o.properties() for o in site.tiled.objects]
    for epoch in EPOCHS:
        ours, first = (verdicts(each / f"{epoch}.vpc") for each in (folder, site.folder / "tiled"))
        assert all(np.array_equal(ours[name], first[name]) for name in first)


def written_at(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*/*.copc.laz")}


@pytest.fixture
def copy(site, tmp_path):
    """The inputs and the finished job, moved elsewhere."""
    for name in ("before tiles", "after tiles", "tiled"):
        shutil.copytree(site.folder / name, tmp_path / name)
    return tmp_path


def test_tiles_give_the_untiled_answer(site):
    assert site.agreement >= 0.999
    count = len(site.untiled.objects)
    assert same_objects(site.untiled, site.tiled) == len(site.tiled.objects) == count > 20


def test_real_tiles_give_the_untiled_answer(data, tmp_path):
    share, untiled, tiled = bench_tiles.both_ways(data / "planted/ign-77050", tmp_path, 64)
    assert share >= 0.999
    assert same_objects(untiled, tiled) == len(tiled.objects) == len(untiled.objects)


def test_ids_are_unique_and_count_their_points_across_seams(site):
    objects = site.tiled.objects
    assert [each.id for each in objects] == list(range(1, len(objects) + 1))
    results = [verdicts(site.folder / "tiled" / f"{epoch}.vpc") for epoch in EPOCHS]
    ids, change = (np.concatenate([r[name] for r in results]) for name in ("object_id", "change"))
    assert np.bincount(ids)[1:].tolist() == [each.points for each in objects]
    assert np.array_equal(ids > 0, change >= FIRST_FLAGGED)


def test_a_finished_job_is_not_done_again(site, copy):
    times, events = written_at(copy / "tiled"), []
    outcome = site.run(copy / "tiled", Progress(events.append), inputs=copy)
    assert written_at(copy / "tiled") == times
    assert "Comparing 0 blocks" in [event.text for event in events]
    assert_same_as_first_run(site, copy / "tiled", outcome)


def test_each_blocks_summary_is_read_once(site, copy, monkeypatch):
    paths, read = [], runner.read_summary
    monkeypatch.setattr(runner, "read_summary", lambda path: paths.append(path) or read(path))
    site.run(copy / "tiled", inputs=copy)
    assert sorted(paths) == sorted((copy / "tiled" / STATE / "blocks").iterdir())


def test_a_new_tile_redoes_only_its_neighbourhood(site, copy):
    times, path = written_at(copy / "tiled"), copy / "after tiles" / "after_0_0.laz"
    cloud = read_cloud(path)
    xyz = cloud.xyz()
    low = xyz[xyz[:, 2].argmin()]
    raised = (abs(xyz[:, :2] - low[:2]) < 5).all(axis=1)
    xyz[raised, 2] = low[2] + 20
    write_cloud(cloud, path, xyz=xyz)

    outcome = site.run(copy / "tiled", inputs=copy)
    redone = {name for name, at in written_at(copy / "tiled").items() if at != times[name]}
    assert "after_0_0.copc.laz" in redone
    assert not any(int(name.split("_")[1]) >= 5 for name in redone)
    assert max(each.height_m for each in outcome.objects) > 18
    far = [
        [o.properties() for o in r.objects if o.outline.bounds[0] > 60]
        for r in (outcome, site.tiled)
    ]
    assert far[0] == far[1] != []


def test_rays_of_a_new_tiles_neighbourhood_do_not_serve_the_whole_job(site, copy):
    def fitted_tiles():
        files = (copy / "tiled" / STATE / "rays").iterdir()
        return sum(len(json.loads(each.read_text())["tiles"]) for each in files)

    every_tile = fitted_tiles()
    os.utime(copy / "after tiles" / "after_0_0.laz", (0, 0))
    site.run(copy / "tiled", inputs=copy)
    assert fitted_tiles() < every_tile
    shutil.rmtree(copy / "tiled" / STATE / "blocks")

    site.run(copy / "tiled", inputs=copy)
    assert fitted_tiles() == every_tile
    for epoch in EPOCHS:
        ours, first = (verdicts(each / "tiled" / f"{epoch}.vpc") for each in (copy, site.folder))
        assert np.allclose(ours["conflict"], first["conflict"], rtol=0, atol=0.001)


def test_a_job_that_lost_most_tiles_is_measured_again_with_them(site, tmp_path, monkeypatch):
    def cut_few(store, tile, *rest):
        return cut_tile(store, tile, *rest) if tile.name.endswith("_0_0") else "It is offline."

    with monkeypatch.context() as patch:
        patch.setattr("lidarchange.core.jobs.runner.cutting.cut_tile", cut_few)
        site.run(tmp_path)
    assert_same_as_first_run(site, tmp_path, site.run(tmp_path))


def test_other_settings_redo_everything(site, copy):
    times = written_at(copy / "tiled")
    site.run(copy / "tiled", inputs=copy, settings=Settings(align=False))
    assert all(at != times[name] for name, at in written_at(copy / "tiled").items())


@pytest.mark.parametrize("kept", [0.0, 0.6])
def test_a_bad_tile_is_reported_and_its_area_unobserved(site, copy, kept):
    path = copy / "after tiles" / "after_8_0.laz"
    low, high = read_cloud(path).bounds[:, :2]
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    progress = Progress()
    assert site.run(copy / "tiled", progress, inputs=copy).objects
    assert sum("after_8_0.laz" in text and "unobserved" in text for text in progress.warnings) == 1
    assert not (copy / "tiled" / "after" / "after_8_0.copc.laz").exists()

    before = read_cloud(copy / "tiled" / "before.vpc")
    xy = before.xyz()[:, :2]
    within = ((xy > low + 8) & (xy < high - 8)).all(axis=1)
    assert set(before.attribute("change")[within]) == {Change.UNOBSERVED}


def test_lost_state_and_results_are_made_again(site, copy):
    next((copy / "tiled" / STATE / "blocks").iterdir()).write_bytes(b"PK")
    (copy / "tiled" / "before" / "before_3_0.copc.laz").unlink()
    outcome = site.run(copy / "tiled", inputs=copy)
    assert same_objects(site.tiled, outcome) == len(site.tiled.objects)
    assert len(read_cloud(copy / "tiled/before.vpc")) == len(read_cloud(copy / "before tiles"))


def test_a_killed_job_resumes_to_the_same_result(site, tmp_path):
    script = (
        "import pathlib, sys\n"
        "from lidarchange.tests.core.jobs.tiles.conftest import Site\n"
        "Site(pathlib.Path(sys.argv[1]), 0, None, None).run(pathlib.Path(sys.argv[2]))"
    )
    process = subprocess.Popen([sys.executable, "-c", script, site.folder, tmp_path])
    while process.poll() is None and len(list(tmp_path.glob(f"{STATE}/blocks/*.npz"))) < 3:
        time.sleep(0.01)
    process.kill()
    assert process.wait() != 0
    assert not (tmp_path / "after.vpc").exists()

    events = []
    assert_same_as_first_run(site, tmp_path, site.run(tmp_path, Progress(events.append)))
    assert any("blocks are done already" in event.text for event in events)


def test_a_job_cancelled_while_writing_resumes_to_the_same_result(site, tmp_path):
    with pytest.raises(Cancelled):
        site.run(tmp_path, Progress(lambda event: event.fraction > 0.85))
    assert_same_as_first_run(site, tmp_path, site.run(tmp_path))


def test_results_may_not_land_among_the_inputs(site, copy):
    (copy / "tiled" / "before").rename(copy / "old")
    (copy / "before tiles").rename(copy / "tiled" / "before")
    (copy / "before tiles").symlink_to(copy / "tiled" / "before")
    with pytest.raises(OutputError, match="folder of their own"):
        site.run(copy / "tiled", inputs=copy)


def test_an_input_folder_is_refused_as_output_the_first_time(site, copy):
    with pytest.raises(OutputError, match="folder of their own"):
        site.run(copy / "after tiles", inputs=copy)


def test_tiles_without_times_widen_the_tolerances(site, copy):
    paths, timeless = sorted((copy / "after tiles").iterdir()), 0
    for path in paths[::2]:
        las = laspy.convert(laspy.read(path), point_format_id=0)
        las.write(path)
        timeless += len(las.points)
    site.run(copy / "again", inputs=copy)
    slant = json.loads((copy / "again" / STATE / "job.json").read_text())["calibration"]
    share = timeless / len(read_cloud(copy / "after tiles"))
    assert slant["after_slant"] == pytest.approx(np.tan(np.radians(18 * share)), rel=0.05)


def test_a_job_of_a_newer_release_is_left_alone(site, copy):
    (copy / "tiled" / STATE / "job.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="newer Lidar Change"):
        site.run(copy / "tiled", inputs=copy)


def whole_files(site):
    return [SurveyFiles(site.folder / "whole" / f"{epoch}.laz") for epoch in EPOCHS]


def test_a_survey_over_the_budget_is_compared_in_blocks_from_samples(site, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MOST_BYTES", 0)
    monkeypatch.setattr(sampler, "WHOLE_POINTS", 0)
    monkeypatch.setattr(sampler, "SAMPLE_POINTS", 40_000)
    paths, events = [tmp_path / "before.laz", tmp_path / "after.copc.laz"], []
    outputs = Outputs(*paths, tmp_path / "report.html")
    main_job.run_detection(*whole_files(site), outputs, Settings(), Progress(events.append))

    assert any("in blocks" in event.text for event in events)
    assert sorted(tmp_path.iterdir()) == sorted(outputs.paths)
    assert agreement(paths, [site.folder / f"{epoch}.las" for epoch in EPOCHS]) > 0.98
    assert np.array_equal(laspy.read(paths[0]).X, laspy.read(site.folder / "whole/before.laz").X)


def test_a_sample_of_squares_leaves_the_spacings_of_the_whole(site, monkeypatch):
    monkeypatch.setattr(sampler, "WHOLE_POINTS", 0)
    monkeypatch.setattr(sampler, "SAMPLE_POINTS", 40_000)
    monkeypatch.setattr(census, "SQUARES", 1)
    monkeypatch.setattr(census, "SQUARE_POINTS", 5000)
    files, settings, quiet = whole_files(site), Settings(align=False), Progress()

    with opening.open_runner(files, main_tool(settings), AUTOMATIC, quiet) as job:
        compare(job, settings, quiet)

    whole = [pulse_spacing(read_cloud(each.cloud).points(job.frame)) for each in files]
    assert [job.record["calibration"][f"{epoch}_spacing"] for epoch in EPOCHS] == whole


def test_the_published_method_works_in_blocks_too(site, tmp_path):
    settings, paths = Settings(Method.HEBEL), [tmp_path / "one.las", tmp_path / "blocks.las"]
    main_job.run_detection(*whole_files(site), Outputs(paths[0]), settings, Progress())
    run_in_blocks(*whole_files(site), Outputs(paths[1]), settings, Progress(), block_metres=96)
    one, blocks = (verdicts(path) for path in paths)
    assert np.allclose(one["conflict"], blocks["conflict"], atol=0.001)
    assert np.mean((one["change"] >= FIRST_FLAGGED) == (blocks["change"] >= FIRST_FLAGGED)) > 0.9999
