"""How a run executes and ends: threads, failure, Cancel and memory."""

import gc
import sys
import threading
import time
import weakref
from functools import partial

import laspy
import numpy as np
import pytest
from qgis.core import (
    QgsSettings,
)

from lidarchange.core import parallel
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.parallel import thread_count, threads
from lidarchange.scripts.headless import TEMPORARY, Job
from lidarchange.tests.algorithms.shared.stamp import RED, stamp


def wait_for_cancel(run):
    for _ in range(3000):
        run.progress.check()
        time.sleep(0.01)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_failure_after_writing_leaves_the_earlier_results(run, refusal, project, town, outputs):
    def fail(_, run):
        raise InputError("No good.")

    run(stamp(), show=True, INPUT=town.before, **outputs)
    earlier = contents(outputs["CLOUD"].parent)

    assert refusal(stamp(fail), INPUT=town.before, VALUE=2, **outputs) == "No good."
    assert contents(outputs["CLOUD"].parent) == earlier
    assert len(project.mapLayers()) == 3


def test_cancel_stops_the_work_and_leaves_nothing(project, town, outputs, tmp_path):
    written = threading.Event()

    def linger(_, run):
        written.set()
        wait_for_cancel(run)

    job = Job(stamp(linger), {"INPUT": town.before, **outputs})
    job.wait(until=written.is_set)
    job.cancel()

    assert job.wait().error == "Cancelled."
    assert not contents(tmp_path)


def test_a_tool_that_keeps_its_work_when_stopped_shows_it(draw, project, town):
    written = threading.Event()

    def stop_gracefully(_, run):
        written.set()
        with pytest.raises(Cancelled):
            wait_for_cancel(run)

    values = {"INPUT": town.before, "CLOUD": TEMPORARY, "VECTOR": TEMPORARY}
    job = Job(stamp(stop_gracefully), values, show=True)
    job.wait(until=written.is_set)
    job.cancel()
    job.wait()
    gc.collect()

    layers = project.layerTreeRoot().layerOrder()
    assert sorted(layer.name() for layer in layers) == ["Cloud", "Vector"]
    assert all(len(draw([layer]).where(RED)) > 500 for layer in layers)


@pytest.fixture
def no_collection():
    gc.disable()
    yield
    gc.enable()


def test_a_run_is_not_left_to_the_garbage_collector(run, town, outputs, no_collection):
    """Which may start in any thread, and would delete QGIS's objects there."""
    runs = []

    run(stamp(lambda _, own: runs.append(weakref.ref(own))), INPUT=town.before, **outputs)

    assert [each() for each in runs] == [None]


@pytest.mark.parametrize("error", [Cancelled, InputError, MemoryError])
def test_a_run_that_is_stopped_gives_its_memory_back(project, town, error, no_collection):
    held = []

    def afterwards(_, run):
        points = np.zeros(1000)
        held.append(weakref.ref(points))

        def step(row):
            raise error(f"Stopped at {points[row]}.")

        with threads(4):
            side = partial(parallel.run, step, range(2), run.progress)
            parallel.both(side, side, run.progress)

    assert not Job(stamp(afterwards), {"INPUT": town.before}).wait().ok
    assert [each() is None for each in held] == [True]


def test_two_runs_share_a_folder_at_the_same_time(project, town, tmp_path):
    both = threading.Barrier(2, timeout=60)

    def meet(_, run):
        both.wait()

    jobs = [
        Job(stamp(meet), {"INPUT": town.before, "VALUE": n, "CLOUD": tmp_path / f"{n}.laz"})
        for n in (1, 2)
    ]

    assert all(job.wait().ok for job in jobs)
    assert [set(laspy.read(tmp_path / f"{n}.laz").stamp) for n in (1, 2)] == [{1}, {2}]


def test_the_thread_option_is_honoured(run, town):
    QgsSettings().setValue("Processing/Configuration/MAX_THREADS", 1)
    try:
        outcome = run(stamp(lambda *_: {"threads": thread_count()}), INPUT=town.before)
    finally:
        QgsSettings().remove("Processing/Configuration/MAX_THREADS")

    assert outcome.results["threads"] == 1


def test_no_standard_streams_are_needed(run, town, outputs, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(sys, "stdout", None)

    assert set(run(stamp(), show=True, INPUT=town.before, **outputs).results) == set(outputs)
