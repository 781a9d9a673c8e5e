"""QGIS's own Python as a child process."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from qgis.PyQt.QtCore import QProcess, QProcessEnvironment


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


def python_program() -> str:
    python = find_python(Path(sys.executable or "qgis"), Path(sys.prefix), sys.version_info[:2])
    return str(python or "python3")


def start_python(process: QProcess, *arguments: str) -> None:
    """Start a Python that imports the same packages as this one, and none from where it starts."""
    environment = QProcessEnvironment.systemEnvironment()
    environment.insert("PYTHONPATH", os.pathsep.join(filter(os.path.isabs, sys.path)))
    process.setProcessEnvironment(environment)
    process.setWorkingDirectory(str(Path(__file__).parents[3]))
    process.start(python_program(), list(arguments))
