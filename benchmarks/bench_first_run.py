"""The first run after installing, with and without the background compile, beside the second."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from .data import CHECKOUT, DATA
from .harness import Cost, process_cost, table

#: Real surveys, in other point formats than the simulated town on which the kernels are compiled.
PAIRS = ("planted/amsterdam-ahn4", "planted/ign-77050", "real/st-barth")


@contextmanager
def _just_installed() -> Iterator[Path]:
    """A scratch folder, while numba's cache is an empty one."""
    with tempfile.TemporaryDirectory() as name, patch.dict(os.environ, NUMBA_CACHE_DIR=name):
        yield Path(name)


def _main_job(pair: str, folder: Path) -> tuple[Cost, int]:
    """Its cost through qgis_process, and the number of kernels that it had to compile."""
    ready = len(list(folder.rglob("*.nbc")))
    with tempfile.TemporaryDirectory() as out:
        values = {
            **{side.upper(): DATA / pair / f"{side}.laz" for side in ("before", "after")},
            **{f"OUTPUT_{side}": f"{out}/{side}.copc.laz" for side in ("BEFORE", "AFTER")},
            "OUTPUT_OBJECTS": f"{out}/objects.gpkg",
            "OUTPUT_REPORT": f"{out}/report.html",
        }
        command = [str(CHECKOUT / "scripts" / "process"), "run", "lidarchange:detectchanges", "--"]
        cost = process_cost(*command, *(f"{name}={value}" for name, value in values.items()))
    return cost, len(list(folder.rglob("*.nbc"))) - ready


def _row(pair: str, folder: Path) -> list[object]:
    (first, compiled), (second, _) = _main_job(pair, folder), _main_job(pair, folder)
    ratios = first.seconds / second.seconds, first.cpu_seconds / second.cpu_seconds
    return [pair, compiled, first.seconds, second.seconds, *ratios]


def speed() -> None:
    with _just_installed() as folder:
        rows = [["no", *_row(PAIRS[0], folder)]]
    with _just_installed() as folder:
        background = process_cost(sys.executable, "-m", "lidarchange.core.precompile")
        rows += [["yes", *_row(pair, folder)] for pair in PAIRS]
    table(
        f"The first run. The background compile takes {background.cpu_seconds:.0f} s of CPU",
        ("Precompiled", "Pair", "Kernels compiled", "First, s", "Second, s", "Ratio", "Of CPU"),
        rows,
    )
