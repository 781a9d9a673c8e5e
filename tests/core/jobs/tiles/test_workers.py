"""A real Dask scheduler and two worker processes, on the loopback interface."""

import json
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client

from lidarchange.core.blocks import workers
from lidarchange.core.errors import InputError
from lidarchange.core.jobs.tiles.job import STATE
from lidarchange.core.progress import Progress
from lidarchange.tests.core.jobs.tiles.test_job import assert_same_as_first_run


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address and the workers' processes."""
    folder = tmp_path_factory.mktemp("dask")
    contact, processes = folder / "scheduler.json", []

    def start(*arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", contact]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        deadline = time.monotonic() + 120
        while not (contact.exists() and contact.stat().st_size) and time.monotonic() < deadline:
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
