"""A cluster that lacks the package, or has another version, is refused before any work."""

import shutil
from pathlib import Path

import pytest

import lidarchange
from lidarchange.core.blocks.workers import workers
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.progress import Progress
from lidarchange.tests.core.blocks.dask_cluster import local_cluster

VERSION = lidarchange.__version__


def installed(folder, version=VERSION):
    """A copy of the package, as a PYTHONPATH."""
    core = Path(lidarchange.__file__).with_name("core")
    shutil.copytree(core, folder / "lidarchange/core", ignore=shutil.ignore_patterns("*.nb?"))
    (folder / "lidarchange/__init__.py").write_text(f"__version__ = {version!r}")
    return folder


def refusal(cluster):
    with pytest.raises(InputError) as caught, workers(cluster.address, Progress()):
        pass
    assert f"Install lidarchange {VERSION}" in str(caught.value)
    return str(caught.value)


def test_a_scheduler_without_the_package(tmp_path):
    with local_cluster(tmp_path, scheduler_path="") as cluster:
        assert f"scheduler at {cluster.address} lacks lidarchange" in refusal(cluster)


def test_workers_without_it_or_its_libraries_or_with_another_version(tmp_path):
    broken, old = installed(tmp_path / "broken"), installed(tmp_path / "old", "0.0.1")
    (broken / "laspy.py").write_text("raise ImportError('no laspy')")
    with local_cluster(tmp_path) as cluster:
        with pytest.raises(Cancelled):  # while it waits for a first worker
            workers(cluster.address, Progress(lambda event: True)).__enter__()
        cluster.add_workers(broken)
        assert "cannot import lidarchange (no laspy)" in refusal(cluster)
        cluster.add_workers("")
        assert "lacks lidarchange" in refusal(cluster)
        cluster.add_workers(old)
        cluster.processes[-2].kill()
        cluster.processes[-2].wait()
        assert "has lidarchange 0.0.1" in refusal(cluster)


def test_a_worker_of_another_version_that_joins_later_does_no_task(tmp_path):
    with (
        local_cluster(tmp_path, workers=1) as cluster,
        workers(cluster.address, Progress()) as pool,
    ):
        cluster.add_workers(installed(tmp_path / "old", "0.0.1"))
        with pytest.raises(InputError, match=f"has version 0.0.1, not {VERSION}"):
            pool.run(Progress.check, [()] * 8, 1e9, Progress())
