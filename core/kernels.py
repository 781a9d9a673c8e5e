"""The decorator for compiled code, and the notice shown while it compiles."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .progress import Progress

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums and products be vectorised; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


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
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the plugin's folder nor the user's cache is writable
        return cast(Function, numba.njit(**options)(function))


class _CompileNotice(event.Listener):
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
    """Tell the operator, once, if the enclosed work has to compile a kernel."""
    with event.install_listener("numba:run_pass", _CompileNotice(progress)):
        yield
