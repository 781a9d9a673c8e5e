"""Where tasks run: on this computer's threads, or on a Dask cluster."""

from __future__ import annotations

import pkgutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ... import __version__
from .. import parallel
from ..errors import InputError
from ..memory import available_bytes, require_memory
from ..progress import Progress

Task = Callable[..., Any]
Calls = Sequence[tuple]

#: Tasks that run side by side on this computer share this much memory, or so much for each thread
#: if that is more, as far as it is available.
LOCAL_BYTES, BYTES_PER_THREAD = 2.2e9, 1.1e9
#: Memory for reading or writing a tile, whatever its size.
TRANSFER_BYTES = 0.8e9
CONNECT_SECONDS = 10
_REMEDY = "Close other programs, thin the surveys, or set smaller sizes among the parameters."
_PACKAGE = __name__.partition(".")[0]
#: Importing this module needs all the libraries that tasks do.
_PROBE = f"{__package__}.loading"


class Workers:
    """This computer's threads. Both methods give `task(*call, progress)` for each of `calls`."""

    def run(self, task: Task, calls: Calls, each_bytes: float, progress: Progress) -> list[Any]:
        """For tasks that compute, and need `each_bytes` of memory."""
        if each_bytes > BYTES_PER_THREAD:
            require_memory(each_bytes, "The densest block of the job, with its margin,", _REMEDY)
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
        self._task, self._arguments, self._version = task, arguments, __version__
        self.__name__ = task.__name__

    def __call__(self) -> Any:
        if self._version != __version__:  # this worker joined after the cluster was checked
            raise ImportError(f"a worker has version {__version__}, not {self._version}")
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
        _check_cluster(client, progress)
        yield Cluster(client)


def _check_cluster(client: Any, progress: Progress) -> None:
    """Refuse a cluster on which tasks would fail, or be done by another version's method."""

    def on_scheduler(*call: Any) -> dict[str, Any]:
        try:
            return {client.scheduler.address: client.run_on_scheduler(*call)}
        except Exception as error:  # whatever a broken installation raises
            return {client.scheduler.address: error}

    _require_package("scheduler", on_scheduler)
    if not client.nthreads():
        progress.warn("The Dask cluster has no workers. Waiting for one.")
    while not (count := len(client.nthreads())):
        progress.check()
        time.sleep(parallel.POLL_SECONDS)
    _require_package("worker", partial(client.run, on_error="return"))
    progress.info(f"The Dask cluster has {count} workers.")


def _require_package(role: str, ask: Callable[..., dict[str, Any]]) -> None:
    """`ask` gives a call's result or exception by address. It is sent a function of the standard
    library, since ours could not be unpickled where the package is missing."""
    faults = {
        address: f"lacks {_PACKAGE}" if isinstance(found, Exception) else f"has {_PACKAGE} {found}"
        for address, found in ask(pkgutil.resolve_name, f"{_PACKAGE}:__version__").items()
        if found != __version__ and not isinstance(found, OSError)  # a lost worker gets no tasks
    } or {
        address: f"cannot import {_PACKAGE} ({found})"
        for address, found in ask(pkgutil.resolve_name, f"{_PROBE}:__name__").items()
        if isinstance(found, ImportError)
    }
    if faults:
        address, fault = min(faults.items())
        others = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        raise InputError(
            f"The Dask {role} at {address}{others} {fault}. Install {_PACKAGE} {__version__} with "
            "its libraries in the Python of the scheduler and of every worker (pip install "
            '".[cluster]" in its source folder), and start them again.'
        )
