"""Connected changed cells as polygons, with their area and volume."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..progress import Progress
from .grid import Grid, Gridded

#: The fields of a region, for writers.
FIELDS = {
    "id": int,
    "change": str,
    "kind": str,
    "area_m2": float,
    "volume_m3": float,
    "height_m": float,
}


@dataclass(frozen=True)
class Region:
    outline: Any  #: a shapely MultiPolygon in the local frame, along the cells' edges
    change: str  #: higher or lower
    kind: str | None  #: solid or vegetation; None where surfaces were not analysed
    area: float  #: m²
    volume: float  #: m³ gained or lost, never negative
    height: float  #: the greatest change in metres, never negative

    def properties(self, number: int) -> dict[str, Any]:
        sizes = self.area, self.volume, self.height
        return dict(zip(FIELDS, (number, self.change, self.kind, *(round(s, 2) for s in sizes))))


def without_small(cells: Array, least: float, weights: Array | None = None) -> Array:
    """The mask without its groups of fewer than `least` cells, counted by their `weights`."""
    group, count = ndimage.label(cells, np.ones((3, 3)))
    return (np.bincount(group[cells], weights, count + 1) >= max(least, 1))[group]


def find_regions(
    cells: Array,
    change: str,
    high: Gridded,
    low: Gridded,
    foliage: Array | None,
    grid: Grid,
    progress: Progress,
) -> list[Region]:
    """The groups of `cells`. There, `high` is the higher of the two surfaces."""
    group, count = ndimage.label(cells, np.ones((3, 3)))
    member = group[cells] - 1
    size = np.bincount(member, minlength=count)
    # A cell on the rim is flagged if the object touches it, but filled only if it holds the centre.
    filled = (ndimage.binary_erosion(cells) | high.central)[cells]
    depth = np.maximum(high.middle[cells] - low.middle[cells], 0) * filled
    volume = np.bincount(member, depth, count) * grid.cell**2
    height = np.zeros(count)
    np.maximum.at(height, member, high.top[cells] - low.top[cells])
    kinds: list[str | None] = [None] * count
    if foliage is not None:
        leafy = 2 * np.bincount(member, foliage[cells], count) > size
        kinds = ["vegetation" if each else "solid" for each in leafy]
    measures = zip(kinds, (size * grid.cell**2).tolist(), volume.tolist(), height.tolist())
    outlines = _outlines(group, count, grid, progress)
    return [Region(outline, change, *each) for outline, each in zip(outlines, measures)]


def _outlines(group: Array, count: int, grid: Grid, progress: Progress) -> list[Any]:
    """Each group's runs of cells, united in whole numbers so that their edges meet exactly."""
    row, edge = np.nonzero(np.diff(group > 0, axis=1, prepend=False, append=False))
    row, first, last = row[::2], edge[::2], edge[1::2]
    owner = group[row, first]
    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(1, count + 2))

    def unite(start: int, stop: int) -> list[Any]:
        shapes = []
        for number in range(start, stop):
            runs = order[starts[number] : starts[number + 1]]
            boxes = shapely.box(first[runs], row[runs], last[runs], row[runs] + 1)
            whole = shapely.simplify(shapely.union_all(boxes), 0)
            shapes.append(shapely.multipolygons(shapely.get_parts(whole)))
        return list(shapely.transform(shapes, grid.places))

    return [shape for part in parallel.run_chunks(unite, count, progress, 64) for shape in part]
