"""A second thread for the length of a stream."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from .. import parallel

Result = TypeVar("Result")


class WorkerThread:
    """Runs tasks in order beside the calling thread. Each has half the threads.

    A window's steps last a few hundredths of a second. Two lasting threads with equal loads get
    through them sooner than a new pool for each, which the system is slow to spread over its cores.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "lidarchange")
        self._threads = 1
        self._tasks: list[Future[Any]] = []

    def close(self) -> None:
        self._pool.shutdown()

    @contextmanager
    def sharing(self) -> Iterator[None]:
        """Share out the caller's threads. All tasks are over when the block ends."""
        self._threads = parallel.thread_count()
        try:
            with parallel.threads((self._threads + 1) // 2):
                yield
        finally:
            wait(self._tasks)
            self._tasks.clear()

    def start(self, task: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Returns a function that waits for the result of `task`."""
        if self._threads == 1:
            result = task(*arguments)
            return lambda: result

        def run() -> Result:
            with parallel.threads(self._threads // 2):
                return task(*arguments)

        self._tasks.append(self._pool.submit(run))
        return self._tasks[-1].result
