"""Imports numba, also on an Intel Mac whose numpy is one release newer than numba expects.

numba 0.62 is the last that is built for Intel Macs. It predates numpy 2.4, and so refuses it, and
QGIS's numpy cannot be exchanged. numpy 2.4 keeps the binary interface of 2.3, and of what numba
0.62 names it drops two functions that no kernel calls. Every other pair is left to numba's check.
"""

from __future__ import annotations

import importlib.metadata
import sys
from typing import Any

import numpy as np

_DROPPED = ("trapz", "in1d")


def is_bridged() -> bool:
    """Whether numba and numpy are that one pair."""
    return np.__version__.startswith("2.4.") and _numba_version().startswith("0.62.")


def import_numba() -> Any:
    if "numba" not in sys.modules and is_bridged():
        _import_as_beside_numpy_2_3()
    return importlib.import_module("numba")


def _numba_version() -> str:
    try:
        return importlib.metadata.version("numba")
    except importlib.metadata.PackageNotFoundError:
        return ""


def _import_as_beside_numpy_2_3() -> None:
    """numpy is as it was afterwards."""
    importlib.import_module("scipy.linalg")  # numba would, and scipy must see the true version
    version = np.__version__
    vars(np).update({name: lambda: None for name in _DROPPED}, __version__="2.3.0")
    try:
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()  # which is when numba looks up numpy's functions
    finally:
        vars(np)["__version__"] = version
        for name in _DROPPED:
            delattr(np, name)
