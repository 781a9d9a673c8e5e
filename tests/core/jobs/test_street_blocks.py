"""A street in small blocks gives what it gives in one piece."""

from dataclasses import replace
from types import SimpleNamespace

import laspy
import numpy as np
import pytest
import shapely

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.benchmarks.street_cases import street_files, write_street
from lidarchange.core.assessment import score
from lidarchange.core.codes import FIRST_FLAGGED, Change
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.jobs.results import Outputs
from lidarchange.core.jobs.street import blocks as street_blocks
from lidarchange.core.jobs.street import measuring
from lidarchange.core.jobs.street.job import run_street_detection
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import SimulationSettings, TownPlan
from lidarchange.core.simulation.street import Scans, simulate_street
from lidarchange.core.simulation.street_scanners import Profiler, Tripod
from lidarchange.core.street.settings import Method, Settings

PROFILES = Scans(Profiler(1.2, speed=15), Profiler(1.2, speed=-15, lane=1.3))
BLOCK_METRES = 32


def written(folder, scans, length):
    settings = SimulationSettings(2, TownPlan(size=(length, length)))
    write_street(simulate_street(settings, Progress(), scans), folder)
    return street_files(folder)


def compared(scans, folder, block_metres=None, method=Method.RECOMMENDED, progress=None):
    paths = [folder / f"{name}-{block_metres}.las" for name in ("before", "after", "clean")]
    outputs, progress = Outputs(*paths[:2]), progress or Progress()
    outcome = run_street_detection(
        *scans, outputs, Settings(method), progress, paths[2], block_metres
    )
    *clouds, clean = map(laspy.read, paths)
    names = "x", "change", "object_id", "conflict", "surface", "truth"
    columns = {name: np.concatenate([cloud[name] for cloud in clouds]) for name in names}
    flagged = columns["change"] >= FIRST_FLAGGED
    return SimpleNamespace(
        outcome=outcome, clean=clean, flagged=flagged, warnings=progress.warnings, **columns
    )


def sizes(found):
    return found.points, found.area_m2, found.height_m, found.volume_m3, found.confidence


def assert_alike(blocks, whole):
    assert np.mean(blocks.change != whole.change) < 1e-4
    assert np.mean(blocks.object_id != whole.object_id) < 1e-4
    assert np.mean(blocks.surface != whole.surface) < 1e-3
    assert np.mean(abs(blocks.conflict - whole.conflict) > 0.01) < 1e-3
    assert len(blocks.outcome.objects) == len(whole.outcome.objects) > 10
    for ours, theirs in zip(blocks.outcome.objects, whole.outcome.objects):
        assert (ours.change, ours.kind, ours.relation) == (
            theirs.change,
            theirs.kind,
            theirs.relation,
        )
        assert sizes(ours) == pytest.approx(sizes(theirs), rel=0.02, abs=0.02)
    assert blocks.warnings == whole.warnings == []


@pytest.fixture(scope="module")
def route(tmp_path_factory):
    return written(tmp_path_factory.mktemp("route"), PROFILES, 130)


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    scans = Scans(Tripod(0.8), Tripod(0.8, ((-9, 0), (14, -1))))
    return written(tmp_path_factory.mktemp("stations"), scans, 100)


def test_blocks_give_the_verdicts_objects_and_clean_street_of_the_whole(route, tmp_path):
    whole, blocks = compared(route, tmp_path), compared(route, tmp_path, BLOCK_METRES)

    assert_alike(blocks, whole)
    west, _, east, _ = shapely.bounds([each.outline for each in blocks.outcome.objects]).T
    for seam in (0, 16):  # wherever the grid begins, some objects lie across a seam
        assert np.any((west - seam) // BLOCK_METRES != (east - seam) // BLOCK_METRES)
    for epoch in (1, 2):
        ours, theirs = (run.clean.X[run.clean.epoch == epoch] for run in (blocks, whole))
        assert len(theirs) > 1000 and len(ours) == pytest.approx(len(theirs), abs=20)
        assert np.isin(ours, theirs).mean() > 0.999


def test_level_rays_from_far_beyond_a_block_count(stations, tmp_path):
    whole, blocks = (compared(stations, tmp_path, m, Method.COMBINED) for m in (None, 48))

    assert_alike(blocks, whole)


def test_samples_do_for_a_route_that_one_scan_covers_in_part(route, tmp_path, monkeypatch):
    later = laspy.read(route[1].cloud)
    end = later.header.mins[0] + 70
    later[np.asarray(later.x) < end].write(tmp_path / "short.laz")
    scans = route[0], replace(route[1], cloud=tmp_path / "short.laz")
    whole = compared(scans, tmp_path)
    monkeypatch.setattr(measuring, "SAMPLE_POINTS", 80_000)
    monkeypatch.setattr(measuring, "PATTERN_POINTS", 40_000)

    blocks = compared(scans, tmp_path, BLOCK_METRES)

    assert np.mean(blocks.flagged != whole.flagged) < 1e-3
    near = blocks.x < end - 1
    assert score(blocks.flagged[near], blocks.truth[near]).f1 > 0.95
    assert (blocks.change[blocks.x > end + 5] == Change.UNOBSERVED).all()


def test_a_scan_without_positions_is_refused_in_blocks_too(stations, tmp_path):
    with pytest.raises(InputError, match="Give its trajectory or scanner positions"):
        compared((stations[0], replace(stations[1], trajectory=())), tmp_path, BLOCK_METRES)

    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("block_metres", [None, BLOCK_METRES])
def test_a_bad_tile_is_an_error_and_not_a_gap(stations, tmp_path, block_metres):
    bad = min(cut_into_tiles(stations[1].cloud, tmp_path / "tiles", 50).iterdir())
    bad.write_bytes(bad.read_bytes()[:-500])

    with pytest.raises(InputError, match=bad.name):
        compared((stations[0], replace(stations[1], cloud=bad.parent)), tmp_path, block_metres)


def test_a_route_is_not_refused_for_the_margins_that_it_thins(stations, tmp_path, monkeypatch):
    """As if its points, at full density, were far more than any computer holds."""
    monkeypatch.setattr(street_blocks, "_TOOL", replace(street_blocks._TOOL, point_bytes=1e9))
    events = []

    found = compared(stations, tmp_path, 128, progress=Progress(events.append))

    assert len(found.outcome.objects) > 10
    assert any(each.text.endswith("with margins of 112 m") for each in events)


def test_a_station_without_times_keeps_its_rays_among_others_with_times(stations, tmp_path):
    later, folder = laspy.read(stations[1].cloud), tmp_path / "stations"
    later.gps_time[later.point_source_id == 2] = 0
    folder.mkdir()
    for station in (1, 2):
        later[later.point_source_id == station].write(folder / f"{station}.las")
    scans = stations[0], replace(stations[1], cloud=folder)

    whole, blocks = (compared(scans, tmp_path, m) for m in (None, 128))

    assert_alike(blocks, whole)


def test_a_scan_with_no_usable_point_is_refused_in_blocks_too(stations, tmp_path):
    later = laspy.read(stations[1].cloud)
    later.withheld = np.ones(len(later), np.uint8)
    later.write(tmp_path / "withheld.las")

    with pytest.raises(InputError, match=r"withheld\.las has too few points"):
        compared((stations[0], replace(stations[1], cloud=tmp_path / "withheld.las")), tmp_path, 64)


def test_cancel_among_the_blocks_leaves_nothing(route, tmp_path):
    stages = []

    def listen(event):
        stages.extend([event.text] * (event.kind == "stage"))
        return any(text.startswith("Comparing") for text in stages)

    with pytest.raises(Cancelled):
        compared(route, tmp_path, BLOCK_METRES, progress=Progress(listen))

    assert not list(tmp_path.iterdir())
