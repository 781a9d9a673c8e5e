import threading

import pytest

from lidarchange.core import parallel
from lidarchange.core.errors import Cancelled
from lidarchange.core.progress import Progress


@pytest.mark.parametrize("count", [1, 3])
def test_chunks_cover_the_range_in_order(count):
    with parallel.threads(count):
        chunks = parallel.run_chunks(lambda *span: span, 10, Progress(), size=4)
    assert chunks == [(0, 4), (4, 8), (8, 10)]


def test_one_thread_means_the_callers_thread():
    with parallel.threads(1):
        used = parallel.run(lambda _: threading.get_ident(), range(5), Progress())
    assert set(used) == {threading.get_ident()}


def test_inner_pools_share_the_threads():
    with parallel.threads(4):
        assert parallel.run(lambda _: parallel.thread_count(), range(2), Progress()) == [2, 2]


def test_an_inner_run_takes_the_thread_that_a_shorter_task_leaves():
    together = threading.Barrier(2)

    def step(_):
        try:
            together.wait(0.02)
        except threading.BrokenBarrierError:
            together.reset()
            return False
        return True

    def side(steps):
        return any(parallel.run(step, range(steps), Progress()))

    with parallel.threads(2):
        assert parallel.run(side, [200, 0], Progress()) == [True, False]


def test_inner_runs_never_exceed_the_jobs_threads():
    busy, counts = set(), []

    def step(item):
        busy.add(item)
        counts.append(len(busy))
        threading.Event().wait(0.002)
        busy.remove(item)
        return item

    def side(steps):
        return parallel.run(step, [(steps, k) for k in range(steps)], Progress())

    sizes = [30, 1, 7, 2, 12]
    with parallel.threads(3):
        found = parallel.run(side, sizes, Progress())
    assert found == [[(steps, k) for k in range(steps)] for steps in sizes]
    assert max(counts) == 3


def test_cancel_drops_the_waiting_tasks():
    done = []
    with parallel.threads(2), pytest.raises(Cancelled):
        parallel.run(
            lambda item: done.append(threading.Event().wait(0.01)),
            range(1000),
            Progress(lambda event: True),
        )
    assert len(done) < 1000


def test_parts_of_parts_report_their_share_of_the_whole():
    seen = []
    Progress(seen.append).part(0.5, 1.0).part(0.0, 0.5).update(0.5)
    assert [event.fraction for event in seen if event.kind == "progress"] == [0.625]
