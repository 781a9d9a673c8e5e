"""A real Dask scheduler and two worker processes, on the loopback interface."""

import socket

import pytest

from lidarchange.core.blocks import workers
from lidarchange.core.errors import InputError
from lidarchange.core.jobs.tiles.job import STATE
from lidarchange.core.progress import Progress
from lidarchange.tests.core.blocks.dask_cluster import local_cluster
from lidarchange.tests.core.jobs.tiles.test_job import assert_same_as_first_run


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address and the workers' processes."""
    with local_cluster(tmp_path_factory.mktemp("dask"), workers=2) as started:
        yield started.address, started.processes[1:]


def test_a_cluster_gives_the_result_of_threads(site, cluster, tmp_path):
    events = []
    outcome = site.run(tmp_path, Progress(events.append), scheduler=cluster[0])
    assert "The Dask cluster has 2 workers." in [event.text for event in events]
    assert_same_as_first_run(site, tmp_path, outcome)


def test_so_does_one_that_loses_a_worker_midway(site, cluster, tmp_path):
    address, (victim, _) = cluster

    def kill_during_the_blocks(event):
        if any(tmp_path.glob(f"{STATE}/blocks/*.npz")):
            victim.kill()

    outcome = site.run(tmp_path, Progress(kill_during_the_blocks), scheduler=address)
    assert victim.poll() is not None
    assert_same_as_first_run(site, tmp_path, outcome)


def test_an_address_with_no_scheduler_gets_a_message(site, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            site.run(tmp_path, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
