"""Where the missing Python packages go, and the pip command that puts them there."""

from __future__ import annotations

import importlib
import os
import shlex
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from qgis.core import QgsApplication

from ..algorithms.shared import libraries


def folder() -> Path:
    """The plugin's own packages. They are built for one Python and numpy, so those name it."""
    python = "{}.{}".format(*sys.version_info)
    numpy = ".".join(libraries.installed_version("numpy").split(".")[:2])
    return Path(QgsApplication.qgisSettingsDirPath(), "lidarchange", f"py{python}-numpy{numpy}")


def activate() -> None:
    """Make the libraries usable, with those in the folder ahead of older ones of QGIS's."""
    own = folder()
    # pip brings numpy along, but QGIS's bindings are built against the one QGIS came with.
    for copy in own.glob("numpy*"):
        shutil.rmtree(copy, ignore_errors=True)
    if own.is_dir() and str(own) not in sys.path:
        sys.path.insert(0, str(own))
    importlib.invalidate_caches()
    libraries.isolate()


def find_python(executable: Path, prefix: Path, version: tuple[int, int]) -> Path | None:
    """The interpreter of the running Python.

    `executable` is QGIS itself on Windows and macOS, and on Linux whichever python3 comes first
    on the PATH, so it only serves as a landmark.
    """
    versioned = "python{}.{}".format(*version)
    places = [
        prefix / "python.exe",  # OSGeo4W and the Windows installer; conda on Windows
        prefix / "bin" / versioned,  # Linux, conda and the older macOS bundles
        executable.with_name("python"),  # newer macOS bundles: a script that sets PYTHONHOME
        executable.parent / "bin" / "python3",
        executable.with_name(versioned),
    ]
    return next((place for place in places if place.is_file()), None)


def pip_command(packages: Iterable[str]) -> list[str]:
    python = find_python(Path(sys.executable or "qgis"), Path(sys.prefix), sys.version_info[:2])
    return [
        str(python or "python3"),
        *("-m", "pip", "install", "--upgrade", "--only-binary=:all:", "--no-warn-conflicts"),
        f"--target={folder()}",
        *(f"{name}>={libraries.MINIMUM[name]}" for name in packages),
        f"numpy=={libraries.installed_version('numpy')}",  # so that pip picks releases that fit it
    ]


def as_typed(command: list[str]) -> str:
    """The command as it is typed into this system's terminal."""
    if os.name != "nt":
        return shlex.join(command)
    return " ".join(f'"{word}"' if set(word) & set(" >&^()") else word for word in command)
