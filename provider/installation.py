"""Where the missing Python packages go, and the pip command that puts them there."""

from __future__ import annotations

import importlib
import os
import platform
import shlex
import shutil
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsApplication

from ..algorithms.shared import libraries
from ..algorithms.shared.interpreter import python_program

#: What pip brings along that must not hide QGIS's own: its bindings are built against its numpy,
#: and other plugins use its setuptools, which numba 0.56 asks for but does not need here.
_QGIS_OWN = ("numpy*", "setuptools*", "pkg_resources", "_distutils_hack")


@dataclass(frozen=True)
class System:
    """What decides which releases of the libraries fit."""

    name: str  #: as `platform.system`
    machine: str  #: as `platform.machine`
    python: str
    numpy: str

    @classmethod
    def running(cls) -> System:
        python = "{}.{}".format(*sys.version_info)
        numpy = libraries.installed_version("numpy")
        return cls(platform.system(), platform.machine(), python, numpy)

    def __str__(self) -> str:
        return f"Python {self.python} and numpy {self.numpy} on {self.name} {self.machine}"


def folder() -> Path:
    """The plugin's own packages. They are built for one Python and numpy, so those name it."""
    python = "{}.{}".format(*sys.version_info)
    numpy = ".".join(libraries.installed_version("numpy").split(".")[:2])
    return Path(QgsApplication.qgisSettingsDirPath(), "lidarchange", f"py{python}-numpy{numpy}")


def activate() -> None:
    """Make the libraries usable, with those in the folder ahead of older ones of QGIS's."""
    own = folder()
    for copy in [path for pattern in _QGIS_OWN for path in own.glob(pattern)]:
        shutil.rmtree(copy, ignore_errors=True)
    if own.is_dir() and str(own) not in sys.path:
        sys.path.insert(0, str(own))
    importlib.invalidate_caches()
    libraries.isolate()


def requirements(packages: Iterable[str], system: System) -> list[str]:
    """What to ask pip for. Naming QGIS's numpy makes it pick releases that fit that."""
    wanted = {name: f">={libraries.MINIMUM[name]}" for name in packages}
    wanted["numpy"] = f"=={system.numpy}"
    numpy = libraries.version_numbers(system.numpy)
    if "numba" in wanted and numpy < (1, 22):
        wanted["numba"] += ",<0.58"  # 0.58.0 tells pip that numpy 1.21 will do, then refuses it
    if "scipy" in wanted and numpy < (1, 21, 6):
        wanted["scipy"] += ",<1.11"  # or pip downloads ten later ones to learn that they do not fit
    is_intel_mac = (system.name, system.machine) == ("Darwin", "x86_64")
    if "numba" in wanted and is_intel_mac and numpy[:2] == (2, 4):
        # The last numba for Intel Macs asks for an older numpy: see core/numba_import.py.
        wanted.update(numba="==0.62.1", numpy="==2.3.*")
    return [name + versions for name, versions in wanted.items()]


def pip_command(packages: Iterable[str], system: System | None = None) -> list[str]:
    return [
        python_program(),
        *("-m", "pip", "install", "--upgrade", "--only-binary=:all:", "--no-warn-conflicts"),
        f"--target={folder()}",
        *requirements(packages, system or System.running()),
    ]


def as_typed(command: list[str]) -> str:
    """The command as it is typed into this system's terminal."""
    if os.name != "nt":
        return shlex.join(command)
    return " ".join(f'"{word}"' if set(word) & set(" <>&^(),") else word for word in command)
