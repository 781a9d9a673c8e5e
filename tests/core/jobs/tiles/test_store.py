"""format-1.zip is the state that the job on `tiles` left. Every later release must resume it."""

import os
import zipfile
from pathlib import Path

import laspy
import numpy as np

from lidarchange.core.change.settings import Settings
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.tiles.job import STATE, TileOutputs, run_tiles
from lidarchange.core.progress import Progress


def tiles(folder):
    """A field of 32 by 16 m in four blocks, and later with a house inside one and one on a seam."""
    x, y = np.mgrid[0.25:32:1.0, 0.25:16:1.0].reshape(2, -1)
    built = (y > 0.9) & (y < 7.9) & (((x > 2) & (x < 7)) | ((x > 12) & (x < 20)))
    for name, z in (("before", 0 * x), ("after", 5.0 * built)):
        cloud = laspy.create(point_format=0, file_version="1.2")
        cloud.x, cloud.y, cloud.z = x, y, z
        (folder / name).mkdir()
        cloud.write(folder / name / "tile.las")
        os.utime(folder / name / "tile.las", (1_700_000_000, 1_700_000_000))
    return SurveyFiles(folder / "before"), SurveyFiles(folder / "after")


def run(folder, progress):
    outputs, settings = TileOutputs(folder / "out"), Settings(align=False)
    return run_tiles(*tiles(folder), outputs, settings, progress, block_metres=16)


def test_a_job_stored_in_format_1_is_compared_again_under_its_ids(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as stored:
        stored.extractall(tmp_path / "out" / STATE)
    events = []
    outcome = run(tmp_path, Progress(events.append))

    said = " ".join(event.text for event in events)
    assert "begun by another version" in said and "Comparing 4 blocks" in said
    assert [(o.id, o.kind, o.points) for o in outcome.objects] == [
        (1, "building", 56),
        (2, "building", 35),
    ]
    after = laspy.read(tmp_path / "out" / "after" / "tile.copc.laz")
    assert np.array_equal(after.change == 3, after.z > 1)
    assert np.bincount(after.object_id).tolist() == [421, 56, 35]

    events.clear()
    again = tuple(SurveyFiles(tmp_path / name) for name in ("before", "after"))
    run_tiles(
        *again,
        TileOutputs(tmp_path / "out"),
        Settings(align=False),
        Progress(events.append),
        block_metres=16,
    )
    assert "4 of 4 blocks are done already." in [event.text for event in events]
