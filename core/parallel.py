"""The thread pool. Threads, because QGIS cannot spawn its own Python on Windows and macOS."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Points per task: a few hundredths of a second of work, so that Cancel is prompt.
CHUNK_POINTS = 1 << 16
#: How often a waiting job looks for Cancel, in seconds.
POLL_SECONDS = 0.1

_limit: ContextVar[int] = ContextVar("threads", default=0)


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
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def run(
    task: Callable[[Item], Result], items: Iterable[Item], progress: Progress, at_once: int = 0
) -> list[Result]:
    """`task` of each item, in order, no more than `at_once` at a time if that is given.

    Pools opened inside a task share out the same threads.
    """
    work = list(items)
    workers = min(thread_count(), len(work), at_once or len(work))
    results = []
    if workers <= 1:
        for item in work:
            results.append(task(item))
            progress.update(len(results) / len(work))
        return results

    share = max(thread_count() // workers, 1)
    pool = ThreadPoolExecutor(workers, "lidarchange", initializer=_limit.set, initargs=(share,))
    try:
        for future in [pool.submit(task, item) for item in work]:
            while not wait([future], POLL_SECONDS).done:
                progress.check()
            results.append(future.result())
            progress.update(len(results) / len(work))
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def run_chunks(
    task: Callable[[int, int], Result], count: int, progress: Progress, size: int = CHUNK_POINTS
) -> list[Result]:
    """`task(start, stop)` over consecutive ranges that cover `range(count)`."""
    return run(lambda start: task(start, min(start + size, count)), range(0, count, size), progress)
