"""The Python packages that the algorithms need and QGIS may lack."""

from __future__ import annotations

import ctypes
import importlib
import importlib.metadata
import importlib.util
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

#: The oldest version of each package that works, as in pyproject.toml. numpy is QGIS's own.
MINIMUM = {
    "numba": "0.56.4",
    "scipy": "1.8",
    "shapely": "2.0",
    "pyproj": "3.3",
    "laspy": "2.5",
    "lazrs": "0.6",
}
_ABSENT = "not installed"


def absent() -> list[str]:
    """The packages that are not there at all. Imports none, so it is quick enough for start-up."""
    return [name for name in MINIMUM if importlib.util.find_spec(name) is None]


def faults(names: Iterable[str] = MINIMUM) -> dict[str, str]:
    """What is wrong with each package that cannot be used. Imports them all."""
    return {name: fault for name in names if (fault := _fault(name))}


def isolate() -> None:
    """On Linux, bind the wheels that bring their own GEOS or PROJ to it, before they are imported.

    Otherwise QGIS's copy takes the place of theirs in all the functions that both have, and they
    fail or crash when the versions differ.
    """
    for name in ("shapely", "pyproj") if hasattr(os, "RTLD_DEEPBIND") else ():
        found = importlib.util.find_spec(name)
        folder = Path(found.origin).parent if found and found.origin else None
        if folder and folder.with_name(f"{name}.libs").is_dir():
            for binary in folder.glob("*.so"):
                with suppress(OSError):  # the import will say what is wrong
                    ctypes.CDLL(str(binary), os.RTLD_NOW | os.RTLD_DEEPBIND)


def describe(found: dict[str, str]) -> str:
    return ", ".join(
        name if fault == _ABSENT else f"{name} ({fault})" for name, fault in found.items()
    )


def installed_version(name: str) -> str:
    """Read without importing where possible, so that an old copy can still be replaced."""
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return getattr(importlib.import_module(name), "__version__", MINIMUM.get(name, ""))


def _fault(name: str) -> str:
    if importlib.util.find_spec(name) is None:
        return _ABSENT
    try:
        version = installed_version(name)
        if version_numbers(version) < version_numbers(MINIMUM[name]):
            return f"{version} is too old"
        _load(name)
    except Exception as error:  # a binary built for another numpy can raise anything
        reason = str(error).strip() or type(error).__name__
        return f"does not load: {reason.splitlines()[0]}"
    return ""


def _load(name: str) -> None:
    if name == "numba":
        from ...core.numba_import import import_numba

        import_numba()
    else:
        importlib.import_module(name)


def version_numbers(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", version)[:3])
