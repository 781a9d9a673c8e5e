"""The main job from a reference gives in blocks what it gives in memory."""

import laspy
import numpy as np
import pytest

from lidarchange.benchmarks.bench_tiles import cut_into_tiles, same_objects
from lidarchange.core.blocks import pieces
from lidarchange.core.change.settings import Settings
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.source import CloudSource, Extent
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.results import Outputs
from lidarchange.core.jobs.runner import opening
from lidarchange.core.jobs.stream import batch
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress


def compare(reference, after, folder, **how):
    outputs, events = Outputs(folder / "a.las", folder / "b.las", folder / "report.html"), []
    progress = Progress(events.append)
    outcome = batch.run_from_reference(
        reference, SurveyFiles(after), outputs, Settings(), progress, **how
    )
    assert len(list(folder.iterdir())) == 3
    in_blocks = any(each.text.startswith("Blocks: ") for each in events)
    return outcome, [laspy.read(path).points.array for path in outputs.paths[:2]], in_blocks


def assert_same(one, other):
    assert same_objects(one[0], other[0]) == len(one[0].objects) == len(other[0].objects) > 0
    for ours, theirs in zip(one[1], other[1]):
        assert ours.dtype == theirs.dtype
        for name in ("X", "Y", "Z", "gps_time", "intensity"):
            assert np.array_equal(ours[name], theirs[name])
        assert np.mean(ours["change"] == theirs["change"]) >= 0.999
        assert np.mean(abs(ours["conflict"] - theirs["conflict"]) < 0.01) >= 0.999


def test_blocks_use_the_stored_rays(town, tmp_path, monkeypatch):
    """Only the trajectory tells the rays: fitted anew, they would be vertical."""
    monkeypatch.setattr(pieces, "PIECE_POINTS", 20_000)
    track, path = town.simulation.before.trajectory, tmp_path / "town.lcref"
    rows = np.column_stack([track.time, town.frame.to_world(track.xyz)])
    np.savetxt(tmp_path / "track.csv", rows, "%.4f", ",", header="time,x,y,z", comments="")
    points = town.simulation.before.points
    last = points.take(points.is_last)
    bare = Points.from_xyz(last.xyz, time=last.time, source_id=last.source_id)
    write_cloud(Cloud.from_points(bare, town.frame), tmp_path / "bare.las")
    build_reference(SurveyFiles(tmp_path / "bare.las", [tmp_path / "track.csv"]), path, Progress())

    whole = compare(path, town.after, tmp_path / "whole")
    blocked = compare(path, town.after, tmp_path / "blocked", block_metres=32)

    assert blocked[2] and not whole[2]
    assert_same(whole, blocked)


def test_a_real_pair_that_is_too_large_goes_into_blocks(data, tmp_path, monkeypatch):
    site, path = data / "planted" / "ign-77050", tmp_path / "site.lcref"
    build_reference(SurveyFiles(site / "before.laz"), path, Progress())
    whole = compare(path, site / "after.laz", tmp_path / "whole")
    monkeypatch.setattr(opening, "MOST_BYTES", 1e6)

    blocked = compare(path, site / "after.laz", tmp_path / "blocked")

    assert blocked[2]
    assert_same(whole, blocked)


def test_a_folder_is_compared_in_blocks_as_one_file_is(town, reference, tmp_path):
    tiles = cut_into_tiles(town.after, tmp_path / "tiles", 50)

    whole = compare(reference, town.after, tmp_path / "whole")[0]
    outcome, _, in_blocks = compare(reference, tiles, tmp_path / "blocked", block_metres=48)

    assert in_blocks and same_objects(whole, outcome) == len(outcome.objects) == len(whole.objects)


def test_a_bad_tile_is_an_error_and_not_a_gap(town, reference, tmp_path):
    bad = min(cut_into_tiles(town.after, tmp_path / "tiles", 50).iterdir())
    bad.write_bytes(bad.read_bytes()[:5000])

    with pytest.raises(InputError, match=bad.name):
        compare(reference, bad.parent, tmp_path / "blocked", block_metres=48)


@pytest.mark.parametrize("near", [1, 100])
def test_an_extent_is_kept_in_blocks(town, reference, tmp_path, monkeypatch, near):
    monkeypatch.setattr(batch, "NEAR_METRES", near)
    x, y, _ = town.frame.origin
    after = CloudSource(town.after, extent=Extent((x - 40, y - 40, x - 15, y - 15), margin=3))

    whole = compare(reference, after, tmp_path / "whole")
    blocked = compare(reference, after, tmp_path / "blocked", block_metres=32)

    for ours, theirs in zip(whole[1], blocked[1]):
        assert 0 < len(ours) < len(town.simulation.after.points) / 4
        assert np.array_equal(ours["gps_time"], theirs["gps_time"])
        assert np.mean(ours["change"] == theirs["change"]) >= 0.99
