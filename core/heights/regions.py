"""Connected changed cells as polygons, with their area and volume, joined across patches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array
from ..points import PerPoint
from ..spatial.components import connected
from ..spatial.keys import rows_by_label
from ..spatial.polygons import polygons_of, shape_tree, trace_labels
from .cells import filled
from .grid import Grid
from .surfaces import SurfacePair
from .uncertainty import COUNT, ErrorModel

#: The fields of a region, for writers.
FIELDS = {
    "id": int,
    "change": str,
    "kind": str,
    "area_m2": float,
    "volume_m3": float,
    "height_m": float,
    "volume_error_m3": float,
}


@dataclass(frozen=True)
class Region:
    outline: Any  #: a shapely MultiPolygon in the local frame, along the cells' edges
    change: str  #: higher or lower
    kind: str | None  #: solid or vegetation; None where surfaces were not analysed
    area: float  #: m²
    volume: float  #: m³ gained or lost, never negative
    height: float  #: the greatest change in metres, never negative
    volume_error: float  #: m³, half the 95% interval

    def properties(self, number: int) -> dict[str, Any]:
        sizes = self.area, self.volume, self.height, self.volume_error
        return dict(zip(FIELDS, (number, self.change, self.kind, *(round(s, 2) for s in sizes))))


@dataclass(frozen=True)
class Pieces(PerPoint):
    """The parts of regions that lie in one patch, one row each."""

    outline: Array  #: in the job's columns and rows, so that neighbours meet exactly
    sign: Array  #: 1 higher, -1 lower
    on_seam: Array  #: bool: it reaches the patch's edge
    height: Array
    sums: Array  #: (n, 9): the error model's terms, the depth, and the cells of vegetation


def without_small(cells: Array, least: float, weights: Array | None = None) -> Array:
    """The mask without its groups of fewer than `least` cells, counted by their `weights`."""
    group, count = ndimage.label(cells, np.ones((3, 3)))
    return (np.bincount(group[cells], weights, count + 1) >= max(least, 1))[group]


def find_pieces(changed: Array, sign: int, pair: SurfacePair, terms: Array) -> tuple[Array, Pieces]:
    """The groups of `changed` among the patch's own cells: their labels from 1, and their table."""
    own, (top, left) = pair.window.own, pair.window.corner
    high, low = (pair.new, pair.old)[::sign]
    cells = changed[own]
    group, count = ndimage.label(cells, np.ones((3, 3)))
    member = group[cells] - 1

    def of(raster: Array) -> Array:
        return raster[own][cells]

    depth = np.maximum(of(high.surface.middle) - of(low.surface.middle), 0) * of(
        filled(changed, high)
    )
    values = [*map(of, terms), depth, of(high.foliage)]
    sums = np.column_stack([np.bincount(member, each, count) for each in values])
    height = np.zeros(count)
    np.maximum.at(height, member, of(high.surface.top) - of(low.surface.top))
    edges = np.concatenate([group[0], group[-1], group[:, 0], group[:, -1]])
    on_seam = np.bincount(edges, minlength=count + 1)[1:] > 0
    outlines = _outlines(group) if count else np.empty(0, object)
    outlines = shapely.transform(outlines, lambda at: at + np.array([left, top]))
    return group, Pieces(outlines, np.full(count, sign), on_seam, height, sums)


def join_pieces(
    parts: Sequence[Pieces], grid: Grid, errors: ErrorModel, least_area: float, kind: str | None
) -> tuple[list[Region], Array]:
    """The regions, largest volume first, and whether each piece belongs to one.

    `kind` is that of the regions that are not mostly foliage.
    """
    pieces = Pieces.concatenate(parts)
    seam = np.flatnonzero(pieces.on_seam)
    outlines = pieces.outline[seam]
    one, other = seam[shape_tree(outlines).query(outlines, "intersects")]
    alike = pieces.sign[one] == pieces.sign[other]
    label = connected(len(pieces.sign), one[alike], other[alike])
    sums = np.array([np.bincount(label, each) for each in pieces.sums.T], np.float64)
    size = grid.cell**2
    kept, error = sums[COUNT] >= least_area / size, size * errors.half_width(sums)
    regions = []
    for number, rows in enumerate(rows_by_label(label) if len(label) else ()):
        if kept[number]:
            cells, *_, depth, leafy = sums[:, number].tolist()
            outline = shapely.transform(_joined(pieces.outline[rows]), grid.places)
            change = "higher" if pieces.sign[rows[0]] > 0 else "lower"
            sizes = (
                cells * size,
                depth * size,
                float(pieces.height[rows].max()),
                float(error[number]),
            )
            regions.append(
                Region(outline, change, "vegetation" if 2 * leafy > cells else kind, *sizes)
            )
    return sorted(regions, key=lambda region: -region.volume), kept[label]


def _joined(outlines: Array) -> Any:
    if len(outlines) == 1:
        return outlines[0]
    return shapely.multipolygons(polygons_of(shapely.union_all(outlines)))


def _outlines(group: Array) -> Array:
    """A multipolygon for each group: its parts touch at corners."""
    faces, label = trace_labels(group.T)
    order = np.argsort(label, kind="stable")
    return shapely.multipolygons(faces[order], indices=label[order] - 1)
