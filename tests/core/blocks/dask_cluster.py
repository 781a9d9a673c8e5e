"""A real Dask scheduler and worker processes, on the loopback interface."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

from distributed import Client


class LocalCluster:
    """`path` is a process's PYTHONPATH, if that is not to be ours."""

    def __init__(self, folder):
        self._contact, self.processes = folder / "scheduler.json", []

    def start_scheduler(self, path=None):
        self._start(path, "scheduler", "--port", "0")
        deadline = time.monotonic() + 120
        while not (self._contact.exists() and self._contact.stat().st_size):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        self.address = json.loads(self._contact.read_text())["address"]

    def add_workers(self, *paths):
        with Client(self.address, set_as_default=False) as client:
            count = len(client.nthreads()) + len(paths)
            for path in paths:
                self._start(path, "worker", "--nthreads", "1", "--no-nanny")
            client.wait_for_workers(count, timeout=120)

    def _start(self, path, *arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *common]
        self.processes.append(
            subprocess.Popen(
                [*command, "--scheduler-file", self._contact],
                cwd=self._contact.parent,
                env=os.environ if path is None else {**os.environ, "PYTHONPATH": str(path)},
                stderr=subprocess.DEVNULL,
            )
        )


@contextmanager
def local_cluster(folder, workers=0, scheduler_path=None):
    cluster = LocalCluster(folder)
    try:
        cluster.start_scheduler(scheduler_path)
        if workers:
            cluster.add_workers(*[None] * workers)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
