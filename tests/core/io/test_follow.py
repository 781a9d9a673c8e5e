import struct
import time

import numpy as np
import pytest

from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.io import follow
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.follow import Follower
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress

RECORD = 30


@pytest.fixture
def encoded(tmp_path_factory):
    """The bytes of a file whose points have the x and the times from `start` to `stop`."""

    def encode(start, stop, name="a.las", crs="EPSG:32632"):
        values = np.arange(start, stop, dtype=float)
        points = Points.from_xyz(np.column_stack([values] * 3), time=values)
        path = tmp_path_factory.mktemp("encoded") / name
        write_cloud(Cloud.from_points(points, Frame(georeference=Georeference.of(crs))), path)
        return path.read_bytes()

    return encode


@pytest.fixture
def watch(monkeypatch):
    """`watch(source, *steps)` takes a step every third look. Gives the times read after each."""
    monkeypatch.setattr(follow, "POLL_SECONDS", 0)

    def run(source, *steps):
        seen, looks = [[]], iter(range(3 * len(steps) + 3))

        def between_looks(event):
            step, phase = divmod(next(looks), 3)
            if phase == 2 and step < len(steps):
                steps[step]()
                seen.append([])
            return phase == 2 and step == len(steps)

        follower = Follower(CloudSource.of(source), Progress(between_looks))
        with pytest.raises(Cancelled):
            for cloud in filter(None, follower.clouds(idle=0)):
                seen[-1] += cloud.attribute("gps_time").tolist()
        return seen, follower.faults()

    return run


def uncounted(data, count=0):
    return data[:247] + struct.pack("<Q", count) + data[255:]


def writes(path, *versions):
    return [lambda data=data: path.write_bytes(data) for data in versions]


@pytest.mark.parametrize("claimed", [0, 2, 10])
def test_a_growing_file_is_read_a_whole_record_at_a_time(watch, encoded, tmp_path, claimed):
    whole, path = encoded(1, 11), tmp_path / "live.las"
    data, start = uncounted(whole, claimed), len(whole) - 10 * RECORD
    cuts = (0, 100, start, start + 10, start + 3 * RECORD + 29, start + 8 * RECORD)

    seen, faults = watch(path, *writes(path, *(data[:cut] for cut in cuts), whole))

    assert seen == [[], [], [], [], [], [1, 2, 3], [4, 5, 6, 7, 8], [9, 10]] and not faults


def test_a_closing_record_and_reserved_room_are_not_points(watch, encoded, tmp_path):
    whole, path = encoded(1, 11), tmp_path / "live.las"
    room = uncounted(whole)[: -5 * RECORD - 9] + bytes(20 * RECORD)
    closed = whole[:235] + struct.pack("<QI", len(whole), 1) + whole[247:] + b"x" * 200

    seen, faults = watch(path, *writes(path, room, closed))

    assert seen == [[], [1, 2, 3, 4], [5, 6, 7, 8, 9, 10]] and not faults


def test_a_folders_files_are_read_when_whole_and_only_once(watch, encoded, tmp_path):
    laz, first = encoded(4, 7, "b.laz"), tmp_path / "a.las"

    seen, faults = watch(
        tmp_path,
        *writes(first, encoded(1, 4)),
        *writes(tmp_path / "b.laz", laz[:-30], laz),
        lambda: first.rename(tmp_path / "a done.las"),
        *writes(tmp_path / "b.laz", encoded(7, 9, "b.laz")),
        *writes(tmp_path / "notes.txt", b"nothing"),
    )

    assert seen == [[], [1, 2, 3], [], [4, 5, 6], [], [7, 8], []] and not faults


def test_files_that_cannot_be_used_are_named_and_the_rest_is_read(watch, encoded, tmp_path):
    (tmp_path / "a.las").write_bytes(encoded(1, 4)[:-RECORD])

    seen, faults = watch(
        CloudSource(tmp_path, filter="Z != 8"),
        *writes(tmp_path / "b.laz", b"not a cloud"),
        *writes(tmp_path / "c.las", encoded(4, 7, crs="EPSG:2154")),
        *writes(tmp_path / "d.las", encoded(7, 10)),
    )

    assert seen == [[1, 2], [], [], [7, 9]]
    assert [fault.split()[:3] for fault in faults] == [
        ["a.las", "ends", "after"],
        ["b.laz", "is", "not"],
        ["c.las", "is", "not"],
    ]


def test_a_pause_is_told_once_and_the_idle_time_ends_it(encoded, tmp_path, monkeypatch):
    monkeypatch.setattr(follow, "PAUSE_SECONDS", 0.01)
    (tmp_path / "a.las").write_bytes(encoded(1, 4))
    start = time.monotonic()

    found = list(Follower(CloudSource(tmp_path), Progress()).clouds(idle=0.5))

    assert [each and len(each) for each in found] == [3, None]
    assert time.monotonic() - start >= 0.5


def test_a_path_that_can_never_appear_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="no folder that exists"):
        Follower(CloudSource(tmp_path / "misspelt" / "live.las"), Progress())
