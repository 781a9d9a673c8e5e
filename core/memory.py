"""How much memory a job can still have, so that too much work is refused before it starts."""

from __future__ import annotations

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .errors import InputError

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
#: Where cgroups of version 2 and 1 are, and their names for limit, use and reclaimable cache.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "(?:in)?active_file"),
    "memory": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_(?:in)?active_file",
    ),
}
#: Assumed where the system does not say.
_UNKNOWN = 1 << 62


def available_bytes() -> int:
    """The least that free memory, the process's limits and its container's limits leave."""
    return max(min([*_system(), *_process_limits(), *_cgroup_limits()], default=_UNKNOWN), 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` ("Reading a.laz") if it takes more than the `available_bytes`."""
    available = available_bytes()
    if needed > available:
        raise InputError(
            f"{what} needs about {_size(needed)} of memory, and {_size(available)} is available. "
            f"{remedy}"
        )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def _numbers(path: Path, label: str) -> list[int]:
    """The numbers that follow `label` at the start of a line; none if the file is not there."""
    with suppress(OSError):
        return [
            int(n) for n in re.findall(rf"^{label}\b:?\s*(\d+)", path.read_text(), re.MULTILINE)
        ]
    return []


def _system() -> Iterator[int]:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size, the load, then total and free bytes of three kinds.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield min(status[1], status[4])  # all RAM, or what can still be committed
    elif free := _numbers(_PROC / "meminfo", "MemAvailable"):
        yield free[0] * 1024
    else:  # macOS makes room by compressing, so only the whole is a limit
        with suppress(ValueError, OSError):
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _process_limits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind, label in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield limit - sum(_numbers(_PROC / "self/status", label)) * 1024


def _cgroup_limits() -> Iterator[int]:
    try:
        groups = [line.split(":", 2) for line in (_PROC / "self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controller, group in groups:
        if controller in _CGROUP_FILES:
            mount, limit, used, cache = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            for folder in (_CGROUPS / mount / part for part in (own, *own.parents)):
                for most in _numbers(folder / limit, ""):
                    cached = sum(_numbers(folder / "memory.stat", cache))
                    yield most - sum(_numbers(folder / used, "")) + cached
