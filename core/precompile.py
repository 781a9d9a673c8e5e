"""Compiles the tools' kernels ahead of their first use: python -m lidarchange.core.precompile

numba compiles a kernel for the types that it is called with, so each tool is run once, on a small
simulated town. The kernels stay in numba's cache, and the results are thrown away.
"""

from __future__ import annotations

import ctypes
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

#: The side of the town, in metres: room for a few houses, trees and cars.
_SIZE = 60
_WINDOWS_IDLE_PRIORITY = 0x40


def rehearsals(folder: Path) -> Iterator[Callable[[], object]]:
    """A run of each tool, those that are wanted soonest first. They may write in `folder`."""
    from .api import comparisons, surveys

    town = surveys.simulate(size=_SIZE, changed=40, density=8, driving=2)
    pair = town.before, town.after
    yield lambda: comparisons.compare(*pair).write(folder)
    yield lambda: surveys.simulate(size=2 * _SIZE, density=8).write(folder)  # COPC of many nodes
    yield lambda: comparisons.compare(*pair, after_trajectory=town.after_trajectory)
    yield lambda: comparisons.height_difference(*pair)
    yield lambda: comparisons.surface_distance(*pair)
    yield lambda: comparisons.compare_footprints(town.after, town.footprints, roads=town.roads)
    yield lambda: surveys.classify(town.after)
    yield lambda: surveys.align(town.after, town.after)
    yield lambda: surveys.calibrate_strips(town.after)
    yield lambda: surveys.moving_vehicles(town.after, roads=town.roads)
    yield lambda: comparisons.compare_on_the_fly(
        surveys.build_reference(town.before).reference, town.after
    )
    street = surveys.simulate(platform="van", size=48)
    yield lambda: comparisons.compare_street(
        street.before,
        street.after,
        before_trajectory=street.before_trajectory,
        after_trajectory=street.after_trajectory,
    )


def precompile() -> None:
    from .api.tool import options
    from .io.outputs import work_folder

    quietly = options(threads=1, progress=lambda event: False)
    with quietly, work_folder(Path(tempfile.gettempdir()), private=True) as folder:
        for rehearse in rehearsals(folder):
            rehearse()


def _give_way() -> None:
    """Take only the processor time that nothing else wants."""
    if sys.platform == "win32":
        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _WINDOWS_IDLE_PRIORITY)
    else:
        os.nice(19)


if __name__ == "__main__":
    _give_way()
    precompile()
