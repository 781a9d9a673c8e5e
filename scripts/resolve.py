"""Asks pip, without installing, what the installer's command would get on other systems.

python -m lidarchange.scripts.resolve [WORD]: every system, or those whose name has the word.
"""

from __future__ import annotations

import subprocess
import sys

from ..algorithms.shared.libraries import MINIMUM
from ..provider.installation import System, pip_command

_WINDOWS = ["win_amd64"]
_LINUX = ["manylinux2014_x86_64", *(f"manylinux_2_{minor}_x86_64" for minor in range(17, 36))]
#: A Python built before macOS 11 takes every later macOS for 10.16.
_OLD_MAC = ["macosx_10_16_x86_64"]
#: Each build of QGIS, with the wheels that its system takes.
SYSTEMS = {
    "Windows, QGIS 3.22": (System("Windows", "AMD64", "3.9", "1.20.2"), _WINDOWS),
    "Windows, QGIS 3.40 and 3.44": (System("Windows", "AMD64", "3.12", "1.26.4"), _WINDOWS),
    "Windows, numpy 2": (System("Windows", "AMD64", "3.12", "2.4.2"), _WINDOWS),
    "macOS, QGIS up to 3.40": (System("Darwin", "x86_64", "3.9", "1.20.1"), _OLD_MAC),
    "macOS, Intel": (System("Darwin", "x86_64", "3.12", "2.4.2"), ["macosx_13_0_x86_64"]),
    "macOS, Apple silicon": (System("Darwin", "arm64", "3.12", "2.4.2"), ["macosx_13_0_arm64"]),
    "Ubuntu 22.04": (System("Linux", "x86_64", "3.10", "1.21.5"), _LINUX),
}


def resolves(name: str) -> bool:
    """Print pip's choice for a QGIS that has none of the libraries, or why there is none."""
    system, platforms = SYSTEMS[name]
    _, *arguments = pip_command(MINIMUM, system)
    arguments += ["--dry-run", f"--python-version={system.python}"]
    arguments += [f"--platform={platform}" for platform in platforms]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    choice = [line for line in done.stdout.splitlines() if line.startswith("Would install")]
    print(f"{name} ({system}):\n  {choice[0] if choice else done.stderr}", flush=True)
    return done.returncode == 0


if __name__ == "__main__":
    word = "".join(sys.argv[1:])
    failures = [name for name in SYSTEMS if word in name and not resolves(name)]
    sys.exit(f"No solution for {'; '.join(failures)}" if failures else 0)
