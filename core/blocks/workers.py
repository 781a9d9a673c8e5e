"""Where tasks run: on this computer's threads, or on a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .. import parallel
from ..errors import InputError
from ..memory import available_bytes
from ..progress import Progress

Task = Callable[..., Any]
Calls = Sequence[tuple]

#: Tasks that run side by side on this computer share this much memory, or so much for each thread
#: if that is more, as far as it is available.
LOCAL_BYTES, BYTES_PER_THREAD = 3.2e9, 1.6e9
#: Memory for reading or writing a tile, whatever its size.
TRANSFER_BYTES = 0.8e9
CONNECT_SECONDS = 10


class Workers:
    """This computer's threads. Both methods give `task(*call, progress)` for each of `calls`."""

    def run(self, task: Task, calls: Calls, each_bytes: float, progress: Progress) -> list[Any]:
        """For tasks that compute, and need `each_bytes` of memory."""
        budget = max(LOCAL_BYTES, BYTES_PER_THREAD * parallel.thread_count())
        at_once = int(min(budget, 0.7 * available_bytes()) // each_bytes)
        if min(at_once, len(calls)) <= 1:
            return self.transfer(task, calls, progress)
        return parallel.run(lambda call: task(*call, progress.still()), calls, progress, at_once)

    def transfer(self, task: Task, calls: Calls, progress: Progress) -> list[Any]:
        """For tasks that read or write LAZ. One at a time: lazrs uses all cores itself."""
        count = len(calls)
        return [task(*c, progress.part(k / count, (k + 1) / count)) for k, c in enumerate(calls)]


class Cluster(Workers):
    """Workers get paths and small settings, and read and write the points on shared storage."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def run(self, task: Task, calls: Calls, each_bytes: float, progress: Progress) -> list[Any]:
        from distributed import KilledWorker

        futures = [self._client.submit(_Call(task, call), pure=False) for call in calls]
        try:
            self._wait(futures, progress)
            return [future.result() for future in futures]
        except (KilledWorker, ImportError, OSError) as error:
            raise InputError(
                f"The Dask cluster at {self._client.scheduler.address} failed: {error}. Each "
                f"worker needs this version of lidarchange, {each_bytes / 1e9:.1f} GB of memory a "
                "thread, and the input and output folders at the same paths. Run again to resume."
            ) from error
        finally:
            self._client.cancel(futures)

    def transfer(self, task: Task, calls: Calls, progress: Progress) -> list[Any]:
        return self.run(task, calls, TRANSFER_BYTES, progress)

    def _wait(self, futures: Sequence[Any], progress: Progress) -> None:
        while waiting := sum(not future.done() for future in futures):
            progress.update(1 - waiting / len(futures))
            if self._client.status != "running":
                raise OSError("the connection to its scheduler was lost")
            if any(future.status == "error" for future in futures):
                next(future for future in futures if future.status == "error").result()
            time.sleep(parallel.POLL_SECONDS)


class _Call:
    """A task with its arguments, in an object that Dask does not look into."""

    def __init__(self, task: Task, arguments: tuple) -> None:
        self._task, self._arguments = task, arguments
        self.__name__ = task.__name__

    def __call__(self) -> Any:
        with parallel.threads(1):  # a worker's threads each run a task of their own
            return self._task(*self._arguments, Progress())


@contextmanager
def workers(scheduler: str, progress: Progress) -> Iterator[Workers]:
    """The cluster whose scheduler has that address, or local threads if it is empty."""
    if not scheduler.strip():
        yield Workers()
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A cluster needs Dask in this Python: pip install "dask[distributed]". Or leave the '
            "scheduler empty to work on this computer."
        ) from error
    try:
        client = Client(scheduler.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Give the address that `dask scheduler` "
            "prints, such as tcp://host:8786, or leave it empty to work on this computer."
        ) from error
    with client:
        count = len(client.nthreads())
        say = progress.info if count else progress.warn
        say(f"The Dask cluster has {count} workers." + ("" if count else " Waiting for one."))
        yield Cluster(client)
