"""Connected changed cells as polygons, with their area and volume."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array
from ..progress import Progress
from ..spatial.polygons import trace_labels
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
    outlines = _outlines(group, grid) if count else np.empty(0, object)
    progress.update(1.0)
    return [Region(outline, change, *each) for outline, each in zip(outlines, measures)]


def _outlines(group: Array, grid: Grid) -> Array:
    """A multipolygon for each group: its parts touch at corners."""
    faces, label = trace_labels(group.T)
    order = np.argsort(label, kind="stable")
    whole = shapely.multipolygons(faces[order], indices=label[order] - 1)
    return shapely.transform(whole, grid.places)
