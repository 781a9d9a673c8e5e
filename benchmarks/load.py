"""The large job of the speed benchmarks: one real site, repeated side by side."""

from __future__ import annotations

from pathlib import Path

import laspy
import numpy as np

from .data import CHECKOUT, DATA

SITE = DATA / "planted" / "ign-77050"
#: North of this, only one of the site's surveys has points.
CUT_Y = 6277570.0
#: The size in metres of what is left.
STEP_X, STEP_Y = 150.0, 70.0


def cached_load(columns: int, rows: int) -> tuple[Path, Path, int]:
    """As `write_load`, in a folder under build/ that is written once."""
    folder = CHECKOUT / "build" / f"load-{columns}x{rows}"
    if not folder.is_dir():
        unfinished = folder.with_suffix(".part")
        unfinished.mkdir(parents=True, exist_ok=True)
        write_load(unfinished, columns, rows)
        unfinished.rename(folder)
    before, after = folder / "before.laz", folder / "after.laz"
    with laspy.open(before) as first, laspy.open(after) as second:
        return before, after, first.header.point_count + second.header.point_count


def write_load(folder: Path, columns: int, rows: int, every: int = 1) -> tuple[Path, Path, int]:
    """Write both surveys with each copy as a strip of its own. Returns them and their points."""
    paths, total = [folder / "before.laz", folder / "after.laz"], 0
    for path in paths:
        site = laspy.read(SITE / path.name)
        points = site.points[np.flatnonzero(np.asarray(site.y) < CUT_Y)[::every]]
        step_x, step_y = np.round([STEP_X, STEP_Y] / site.header.scales[:2]).astype(int)
        with laspy.open(path, "w", header=site.header) as writer:
            for strip, (column, row) in enumerate(np.ndindex(columns, rows), start=1):
                copy = points.copy()
                copy.array["X"] += column * step_x
                copy.array["Y"] += row * step_y
                copy.array["point_source_id"] = strip
                writer.write_points(copy)
                total += len(copy)
    return paths[0], paths[1], total
