"""The decorator for compiled code, and what a job does while it compiles."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

from .errors import Cancelled
from .numba_import import import_numba, is_bridged
from .parallel import POLL_SECONDS
from .progress import Progress

numba = import_numba()

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums and products be vectorised; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
#: The progress of each job that is inside `announce_compiling`.
_jobs: dict[object, Progress] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and cached on disk where possible.

    numba's cache watches only the file a kernel is in, so a kernel should call kernels and read
    constants of its own file alone.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small helper that is compiled into the kernels that call it."""
    return _compile(function, inline="always")


def _compile(function: Function, **extra: str) -> Function:
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", **extra}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the plugin's folder nor the user's cache is writable
        compiled = numba.njit(**options)(function)
    if hasattr(compiled, "compile"):  # not under NUMBA_DISABLE_JIT
        compiled.compile = partial(_compile_until_cancelled, compiled.compile)
    return cast(Function, compiled)


def _compile_until_cancelled(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """numba cannot be stopped, so it gets a thread of its own, where it finishes this kernel."""
    is_nested = numba.core.compiler_lock.global_compiler_lock.is_locked()  # by this very thread
    if is_nested or not _jobs:
        return compile_for(signature)
    compiler = ThreadPoolExecutor(1, "lidarchange-compiler")
    result = compiler.submit(compile_for, signature)
    compiler.shutdown(wait=False)
    while not wait([result], POLL_SECONDS).done:
        # A worker thread does not know its job, so one of two jobs sits out the current kernel.
        jobs = list(_jobs.values())
        if jobs and all(map(_is_cancelled, jobs)):
            raise Cancelled
    return result.result()


def _is_cancelled(progress: Progress) -> bool:
    try:
        progress.check()
    except Cancelled:
        return True
    return False


class _CompileNotice(numba.core.event.Listener):  # type: ignore[name-defined]
    def __init__(self, progress: Progress) -> None:
        self._progress: Progress | None = progress

    def on_start(self, _: Any) -> None:
        progress, self._progress = self._progress, None
        if progress:
            progress.info("Compiling for this computer. Only the first run takes this extra time.")

    def on_end(self, _: Any) -> None:
        """Nothing to say."""


@contextmanager
def announce_compiling(progress: Progress) -> Iterator[None]:
    """If the enclosed work has to compile a kernel, say so once, and keep Cancel working."""
    if is_bridged():
        progress.info("Using numba 0.62 beside numpy 2.4, which is newer than it was made for.")
    notice = _CompileNotice(progress)
    _jobs[notice] = progress
    try:
        with numba.core.event.install_listener("numba:run_pass", notice):
            yield
    finally:
        del _jobs[notice]


@contextmanager
def compiling_despite_cancel() -> Iterator[None]:
    """For work that goes on after Cancel, to keep what is done: it waits for its kernels."""
    shield = object()
    _jobs[shield] = Progress()
    try:
        yield
    finally:
        del _jobs[shield]
