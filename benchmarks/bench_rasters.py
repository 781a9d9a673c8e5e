"""Detect changes with a surface raster in place of the earlier cloud."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from ..core.api.comparisons import compare
from ..core.arrays import Array
from ..core.assessment import score
from ..core.codes import Change
from ..core.io.cloud import read_cloud
from .data import DATA
from .harness import table

SITES = ("planted/amsterdam-ahn4", "planted/delft", "planted/ign-77050")
#: Metres.
CELL = 0.5


def top_surface(cloud: Path) -> tuple[Array, float, float]:
    """The highest point of each cell, or -9999, and the x and y of the north-west corner."""
    x, y, z = read_cloud(cloud).xyz().T
    left, top = np.floor(x.min()), np.ceil(y.max())
    row, column = (((top - y) / CELL).astype(np.int64), ((x - left) / CELL).astype(np.int64))
    heights = np.full((row.max() + 1, column.max() + 1), -9999.0)
    np.maximum.at(heights, (row, column), z)
    return heights, left, top


def write_ascii_grid(cloud: Path, path: Path) -> Path:
    heights, left, top = top_surface(cloud)
    rows, columns = heights.shape
    header = (
        f"ncols {columns}\nnrows {rows}\nxllcorner {left}\nyllcorner {top - rows * CELL}\n"
        f"cellsize {CELL}\nNODATA_value -9999"
    )
    np.savetxt(path, heights, "%.3f", header=header, comments="")
    return path


def later_f1(before: Path, after: Path) -> float:
    found = compare(before, after).after
    flagged = (found.change >= Change.APPEARED) & (found.change <= Change.VEGETATION_LOST)
    return score(flagged, found.truth).f1


def accuracy() -> None:
    def row(site: str, folder: str) -> list[object]:
        before, after = (DATA / site / f"{name}.laz" for name in ("before", "after"))
        grid = write_ascii_grid(before, Path(folder, "before.asc"))
        return [f"`{site}`", later_f1(grid, after), later_f1(before, after)]

    with tempfile.TemporaryDirectory() as folder:
        table(
            "F1 on the later cloud",
            ["Site", f"Against a {CELL:g} m raster", "Against the cloud"],
            (row(site, folder) for site in SITES),
        )
