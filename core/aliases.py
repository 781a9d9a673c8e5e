"""Released names that have moved, kept importable from their old modules."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

#: Each old module below `core`, and the modules that now hold its names. Never remove a row.
#: A row hides any plain module of that name, so one that still exists imports what it lost instead.
MOVED = {
    "change.inputs": ("jobs.inputs",),
    "change.job": ("jobs.detect", "jobs.results"),
    "io.frame": ("io.crs.frame",),
    "io.georeference": ("io.crs.georeference",),
    "io.memory": ("memory",),
    "io.reference": ("io.reference.reader",),
    "io.trajectory": ("io.trajectory.read",),
    "io.writers": ("io.writers.cloud",),
    "streaming.batch": ("jobs.stream.batch",),
    "streaming.build": ("jobs.stream.build",),
    "streaming.job": ("jobs.stream.job",),
}
_CORE = __name__.rpartition(".")[0] + "."


def forwarder(old_module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `old_module` that finds each of its names where it lives now."""

    def find(name: str) -> Any:
        if not name.startswith("__"):
            for home in MOVED[old_module.removeprefix(_CORE)]:
                if hasattr(module := import_module(_CORE + home), name):
                    return getattr(module, name)
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")

    return find


class _MovedModules(MetaPathFinder, Loader):
    """Imports an old module that has no file any more. A package calls `forwarder` itself."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_CORE) or name.removeprefix(_CORE) not in MOVED:
            return None
        # An upgrade in place can leave the old file behind, so only a package counts as present.
        found = PathFinder.find_spec(name, path)
        return found if found and found.submodule_search_locations else ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


def install() -> None:
    """Make the old modules importable, replacing the finder of a plugin that was reloaded."""
    others = [finder for finder in sys.meta_path if type(finder).__module__ != __name__]
    sys.meta_path[:] = [_MovedModules(), *others]
