"""The thread pool. Threads, because QGIS cannot spawn its own Python on Windows and macOS."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Semaphore
from typing import Any, TypeVar

from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

#: Points per task: a few hundredths of a second of work, so that Cancel is prompt.
CHUNK_POINTS = 1 << 16
#: The same for a kernel that only reads each point once.
SLICE_POINTS = 1 << 19
#: How often a waiting job looks for Cancel, in seconds.
POLL_SECONDS = 0.1

_limit: ContextVar[int] = ContextVar("threads", default=0)
#: Inside a task: how many of the job's threads have nothing to do.
_idle: ContextVar[Semaphore | None] = ContextVar("idle threads", default=None)


def thread_count() -> int:
    """The threads the current job may use."""
    if _limit.get() > 0:
        return _limit.get()
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit the enclosed work to `count` threads; zero or less means every core."""
    limit, idle = _limit.set(count), _idle.set(None)
    try:
        yield
    finally:
        _limit.reset(limit)
        _idle.reset(idle)


def run(
    task: Callable[[Item], Result], items: Iterable[Item], progress: Progress, at_once: int = 0
) -> list[Result]:
    """`task` of each item, in order, no more than `at_once` at a time if that is given.

    A run inside a task takes whichever of the job's threads are idle, or fall idle meanwhile.
    """
    work = list(items)
    results: list[Result] = []
    idle = _idle.get() or Semaphore(thread_count() - 1)
    for done, item in enumerate(work):
        left, helpers = len(work) - done, 0
        while helpers + 1 < min(left, at_once or left) and idle.acquire(blocking=False):
            helpers += 1
        if helpers:
            step = progress.part(done / len(work), 1)
            return results + _run_in_pool(task, work[done:], helpers, idle, step)
        results.append(task(item))
        progress.update(len(results) / len(work))
    return results


def _run_in_pool(
    task: Callable[[Item], Result],
    work: list[Item],
    helpers: int,
    idle: Semaphore,
    progress: Progress,
) -> list[Result]:
    """On the caller's thread's behalf and on `helpers` more, which go back to `idle` in turn."""
    share, ended, results = max(thread_count() // (helpers + 1), 1), itertools.count(1), []

    def enter() -> None:
        _limit.set(share)
        _idle.set(idle)

    def leave(_: object) -> None:
        if 0 < len(work) - next(ended) <= helpers:
            idle.release()

    pool = ThreadPoolExecutor(helpers + 1, "lidarchange", initializer=enter)
    futures: list[Future[Result]] = []
    try:
        for item in work:
            futures.append(pool.submit(task, item))
            futures[-1].add_done_callback(leave)  # which a cancelled one calls too
        for k in range(len(work)):
            while not wait([futures[k]], POLL_SECONDS).done:
                progress.check()
            results.append(futures[k].result())
            progress.update(len(results) / len(work))
    finally:
        pool.shutdown(cancel_futures=True)
        futures.clear()  # an error in one leads back here: a cycle that would hold the points
    return results


def run_chunks(
    task: Callable[[int, int], Result], count: int, progress: Progress, size: int = CHUNK_POINTS
) -> list[Result]:
    """`task(start, stop)` over consecutive ranges that cover `range(count)`."""
    return run(lambda start: task(start, min(start + size, count)), range(0, count, size), progress)


def run_slices(task: Callable[[slice], object], count: int) -> None:
    """`task(rows)` over all of `range(count)`, for a pass that is too quick to need Cancel."""
    if count <= SLICE_POINTS:
        task(slice(count))
    else:
        run_chunks(lambda start, stop: task(slice(start, stop)), count, Progress(), SLICE_POINTS)


def both(
    one: Callable[[], Result], other: Callable[[], Other], progress: Progress
) -> tuple[Result, Other]:
    """The results of two different tasks, which run side by side."""
    tasks: list[Callable[[], Any]] = [one, other]
    first, second = run(lambda task: task(), tasks, progress)
    return first, second
