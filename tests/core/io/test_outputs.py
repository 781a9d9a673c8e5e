import errno
import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from lidarchange.core.errors import OutputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.outputs import check_outputs, exclusive, staged, work_folder, write_errors
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.vpc import write_vpc
from lidarchange.tests.core.io.support import field, make_las


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@contextmanager
def disk_with_room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_outputs_arrive_together_with_their_sidecars(tmp_path):
    (tmp_path / "a.qix").write_text("index of the old a.shp")
    with staged(tmp_path / "a.shp", None, tmp_path / "né w/b.html") as (a, nothing, b):
        for path in (a, a.with_suffix(".dbf"), b):
            path.write_text("new")
        assert nothing is None and not (tmp_path / "a.shp").exists()
    assert contents(tmp_path) == {"a.shp": "new", "a.dbf": "new", "né w": False}
    assert contents(tmp_path / "né w") == {"b.html": "new"}


def test_an_error_changes_nothing(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), staged(tmp_path / "a", tmp_path / "b") as (a, _):
        a.write_text("new")
        raise ZeroDivisionError
    assert contents(tmp_path) == {"a": "old"}


def test_a_failed_move_undoes_the_others(tmp_path):
    (tmp_path / "a").write_text("old")
    with (
        pytest.raises(OutputError, match="c cannot be written"),
        staged(*(tmp_path / n for n in "abc")) as paths,
    ):
        for path in paths:
            path.write_text("new")
        (tmp_path / "c").mkdir()
    assert contents(tmp_path) == {"a": "old", "c": False}


@pytest.mark.parametrize("name", ["b.las", "b.laz", "b.copc.laz"])
@pytest.mark.parametrize("room", [100, 50_000])
def test_a_limit_on_file_size_is_named_and_harms_nothing(tmp_path, name, room):
    cloud = read_cloud(make_las(tmp_path / "a.las", field(60_000)))
    output = tmp_path / "out" / name
    write_cloud(cloud, output)
    earlier = output.read_bytes()
    with pytest.raises(OutputError, match=f"out/{name}.*FAT32"), disk_with_room_for(room):
        write_cloud(cloud, output)
    assert output.read_bytes() == earlier and list(output.parent.iterdir()) == [output]


def test_a_full_disk_is_named(tmp_path):
    with pytest.raises(OutputError, match="disk is full"), write_errors(tmp_path / "a.laz"):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_kill_harms_nothing_and_a_later_job_tidies_up(tmp_path):
    (tmp_path / "a").write_text("old")
    script = (
        "import os, sys\nfrom lidarchange.core.io.outputs import staged\n"
        "with staged(sys.argv[1]) as (a,):\n a.write_text('half')\n os.kill(os.getpid(), 9)"
    )
    killed = subprocess.run([sys.executable, "-c", script, tmp_path / "a"])
    assert killed.returncode == -signal.SIGKILL and (tmp_path / "a").read_text() == "old"
    with work_folder(tmp_path) as running:
        assert len(contents(tmp_path)) == 3
        for lock in tmp_path.glob(".*/*lock"):
            os.utime(lock, (0, 0))
        check_outputs([tmp_path / "a"])
        assert contents(tmp_path) == {"a": "old", running.name: False}


def test_one_job_at_a_time_has_a_folder(tmp_path):
    folder = tmp_path / "tiles"
    for _ in range(2):
        with exclusive(folder), pytest.raises(OutputError, match=r"Another job.*tiles"):
            check_outputs([folder / "a.laz"])
            with exclusive(folder):
                pass


def test_two_jobs_can_write_at_once_with_no_stderr(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    source = make_las(tmp_path / "relevé 1.laz", field(110_000))
    outputs = [tmp_path / f"résultat {number}.copc.laz" for number in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda path: write_cloud(read_cloud(source), path), outputs))
    assert outputs[0].read_bytes() == outputs[1].read_bytes()
    assert len(read_cloud(outputs[0])) == 110_000


def test_an_output_that_is_an_input_is_refused(tmp_path):
    tiles = tmp_path / "tiles"
    tiles.mkdir()
    tile = make_las(tiles / "a.laz")
    write_vpc(tmp_path / "all.vpc", [tile])
    (tmp_path / "soft.laz").symlink_to(tile)
    os.link(tile, tmp_path / "hard.laz")
    for output, source in [
        (tiles / "../tiles/a.laz", CloudSource(tile)),
        (tmp_path / "soft.laz", str(tile)),
        (tmp_path / "hard.laz", [tile]),
        (tile, tmp_path / "all.vpc"),
        (tiles / "new.laz", tiles),
    ]:
        with pytest.raises(OutputError, match="also an input"):
            check_outputs([output], [None, source])
    check_outputs([tiles / "report.html", None, tmp_path / "new/folder/b.laz"], [tiles])
    assert not (tmp_path / "new").exists() and list(tiles.iterdir()) == [tile]


def test_outputs_that_cannot_be_written_are_refused(tmp_path):
    (tmp_path / "file").write_text("")
    for outputs, cause in [
        ([tmp_path / "file/a.laz"], "cannot be written"),
        ([tmp_path / ("a" * 300)], "cannot be written"),
        ([tmp_path], "is a folder"),
        ([tmp_path / "a.laz", tmp_path / "./a.laz"], "two outputs"),
    ]:
        with pytest.raises(OutputError, match=cause):
            check_outputs(outputs)
