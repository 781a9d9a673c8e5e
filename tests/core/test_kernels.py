import threading

import numba
import numpy as np
import pytest
from numba.extending import overload

from lidarchange.core import parallel
from lidarchange.core.errors import Cancelled
from lidarchange.core.kernels import announce_compiling, compiling_despite_cancel, kernel
from lidarchange.core.progress import Progress


@pytest.fixture
def slow(monkeypatch):
    """A kernel that doubles, and whose compiling stays `under_way` until it `may_finish`."""
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", lambda self: None)
    under_way, may_finish = threading.Event(), threading.Event()

    def twice(value):
        raise NotImplementedError

    @overload(twice)
    def compile_twice(value):
        under_way.set()
        assert may_finish.wait(60)
        return lambda value: 2 * value

    double = kernel(lambda value: twice(value))
    double.under_way, double.may_finish = under_way, may_finish
    yield double
    may_finish.set()


@pytest.mark.parametrize("threads", [1, 2])
def test_cancel_does_not_wait_for_the_compiler_and_spoils_nothing(slow, threads):
    progress = Progress(lambda event: slow.under_way.is_set())

    with pytest.raises(Cancelled), parallel.threads(threads), announce_compiling(progress):
        parallel.run(slow, [1, 2], progress)

    assert slow.signatures == []
    slow.may_finish.set()
    assert slow(21) == 42


@pytest.mark.parametrize(
    "other", [lambda: announce_compiling(Progress()), compiling_despite_cancel]
)
def test_cancel_stops_neither_another_job_nor_work_that_is_being_kept(slow, other):
    threading.Timer(3 * parallel.POLL_SECONDS, slow.may_finish.set).start()

    with announce_compiling(Progress(lambda event: True)), other():
        assert slow(21) == 42


def test_a_kernel_that_calls_another_compiles_and_is_announced_once(slow):
    slow.may_finish.set()
    events = []

    with announce_compiling(Progress(events.append)):
        assert kernel(lambda values: slow(values[0]) + 1)(np.ones(1)) == 3

    assert sum("Compiling" in event.text for event in events) == 1
