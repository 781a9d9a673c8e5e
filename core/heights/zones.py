"""Cut, fill and canopy growth within polygons, from sums that add up across patches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..spatial.polygons import polygons_of
from .grid import Grid
from .uncertainty import COUNT, TERMS, ErrorModel

#: The fields that a zone gains, and those that it also gains for the top and for canopy height.
FIELDS = dict.fromkeys(("gained_m3", "lost_m3", "net_m3", "net_error_m3", "observed"), float)
TOP_FIELDS = {"set_apart": float}
CANOPY_FIELDS = dict.fromkeys(("growth_m", "growth_error_m", "gap_m2"), float)


@dataclass(frozen=True)
class Sums:
    """Over one class of cells, for each zone: cells count by the share of them that it covers."""

    depth: Array  #: (zones,) metres times cells
    terms: Array  #: (7, zones), the error model's
    concealed: Array  #: (zones,) metres times cells, of what may be heaps under plants

    @staticmethod
    def zeros(count: int) -> Sums:
        return Sums(np.zeros(count), np.zeros((len(TERMS), count)), np.zeros(count))

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.depth + other.depth, self.terms + other.terms, self.concealed + other.concealed
        )

    def add(self, zone: int, sums: Array) -> None:
        """`sums` are of `CellClasses.values`."""
        self.depth[zone] += sums[-1]
        self.concealed[zone] += sums[-2]
        self.terms[:, zone] += sums[:-2]

    @property
    def cells(self) -> Array:
        return self.terms[COUNT]

    def half_width(self, errors: ErrorModel) -> Array:
        """Of `depth`. A concealed heap is there or not, so it counts in full."""
        return errors.half_width(self.terms) + self.concealed


@dataclass(frozen=True)
class Budget:
    """Each zone's cells by what they did. The first four classes make up all that was observed."""

    fill: Sums  #: beyond the level of detection
    cut: Sums
    slight_fill: Sums  #: within it
    slight_cut: Sums
    standing: Sums  #: canopy, outside the new gaps
    gaps: Sums
    set_apart: Sums  #: edges and standing crowns, which count as unchanged

    @staticmethod
    def zeros(count: int) -> Budget:
        return Budget(*(Sums.zeros(count) for _ in fields(Budget)))

    @property
    def classes(self) -> list[Sums]:
        return [getattr(self, each.name) for each in fields(self)]

    @property
    def observed(self) -> Sums:
        return self.fill + self.cut + self.slight_fill + self.slight_cut

    def add(self, zone: int, sums: Array) -> None:
        """Add one patch's `CellClasses.sums` to a zone."""
        for total, part in zip(self.classes, sums):
            total.add(zone, part)

    def close_gap(self, zone: int, sums: Array) -> None:
        """Count the cells with these `sums` as standing canopy: their gap is too small."""
        self.gaps.add(zone, -sums)
        self.standing.add(zone, sums)

    def rows(self, areas: Array, cell: float, errors: ErrorModel) -> list[dict[str, Any]]:
        """All the fields of zones of these `areas`; None where nothing was seen.

        A threshold would bias the net volume, and none would add noise to both cut and fill. So
        what is within the level of detection cancels first, and its balance joins one of them.
        """
        seen, size, standing = self.observed, cell**2, self.standing
        balance = self.slight_fill.depth + self.slight_cut.depth
        canopy = np.where(standing.cells > 0, standing.cells, np.nan)
        measures = {
            "gained_m3": size * (self.fill.depth + np.maximum(balance, 0)),
            "lost_m3": size * (np.maximum(-balance, 0) - self.cut.depth),
            "net_m3": size * seen.depth,
            "net_error_m3": size * seen.half_width(errors),
            "growth_m": standing.depth / canopy,
            "growth_error_m": errors.half_width(standing.terms) / canopy,
            "set_apart": size * self.set_apart.cells / np.maximum(areas, 1e-9),
            "gap_m2": size * self.gaps.cells,
        }
        measures = {name: np.where(seen.cells > 0, v, np.nan) for name, v in measures.items()}
        measures["observed"] = np.minimum(size * seen.cells / np.maximum(areas, 1e-9), 1)
        return [
            {name: None if np.isnan(v) else round(v, 3) + 0.0 for name, v in zip(measures, row)}
            for row in np.column_stack(list(measures.values())).tolist()
        ]


@dataclass(frozen=True)
class CellClasses:
    """One patch's cells, ready to be summed."""

    members: Array  #: (7, rows, columns) bool, in the order of `Budget`
    values: Array  #: (9, rows, columns): the error model's terms, concealed, depth; never NaN

    def sums(self, rows: slice, columns: slice, share: Array) -> Array:
        """(7, 9): the values of each class in a window, weighted by `share`."""
        values = self.values[:, rows, columns]
        sums = np.zeros((len(self.members), len(values)))
        for total, member in zip(sums, self.members[:, rows, columns] & (share > 0)):
            total += values[:, member] @ share[member]
        return sums

    def sums_by(self, label: Array, rows: slice, columns: slice, share: Array) -> Array:
        """(n, 10): each `label` above zero in a window, and its values weighted by `share`."""
        member = (label[rows, columns] > 0) & (share > 0)
        labels, group = np.unique(label[rows, columns][member], return_inverse=True)
        values = self.values[:, rows, columns][:, member] * share[member]
        return np.column_stack([labels, *(np.bincount(group, v, len(labels)) for v in values)])


def covered_cells(zones: shapely.STRtree, grid: Grid) -> Iterator[tuple[int, slice, slice, Array]]:
    """Each zone that meets `grid`, a window of its cells, and the share of each that it covers."""
    box = grid.box
    for zone in np.sort(zones.query(box)).tolist():
        parts = polygons_of(shapely.intersection(zones.geometries[zone], box))
        if not len(parts):
            continue
        rings = shapely.get_rings(shapely.normalize(parts))
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        at = np.clip(grid.cells(xy), 0, grid.shape[::-1])
        low, high = np.floor(at.min(axis=0)), np.ceil(at.max(axis=0))
        (left, top), (right, bottom) = low.astype(np.int64), high.astype(np.int64)
        joined = ring[1:] == ring[:-1]
        share = _coverage(at[:-1][joined] - low, at[1:][joined] - low, bottom - top, right - left)
        yield zone, slice(top, bottom), slice(left, right), share


def _coverage(start: Array, end: Array, rows: int, columns: int) -> Array:
    """The exact share of each cell that lies within rings, given their edges as (column, row).

    Edges are cut where they leave a cell. Each piece adds its signed height to all that is right
    of it, so a running sum along each row gives the area.
    """
    edges, cuts = [np.arange(len(start))] * 2, [np.zeros(len(start)), np.ones(len(start))]
    for a, b in zip(start.T, end.T):
        first = np.floor(np.minimum(a, b)) + 1
        count = np.maximum(np.ceil(np.maximum(a, b)) - first, 0).astype(np.int64)
        edge = np.repeat(edges[0], count)
        line = first[edge] + np.arange(len(edge)) - (np.cumsum(count) - count)[edge]
        edges, cuts = [*edges, edge], [*cuts, (line - a[edge]) / (b - a)[edge]]
    edge, cut = np.concatenate(edges), np.concatenate(cuts)
    order = np.lexsort((cut, edge))
    edge, cut = edge[order], cut[order]
    at = start[edge] + cut[:, None] * (end - start)[edge]
    piece = edge[1:] == edge[:-1]
    (x, y), rise = ((at[1:] + at[:-1]) / 2)[piece].T, np.diff(at[:, 1])[piece]
    column, width = x.astype(np.int64), columns + 2
    flat, size = y.astype(np.int64) * width + column, (rows + 1) * width
    right = rise * (x - column)
    steps = np.bincount(flat, rise - right, size) + np.bincount(flat + 1, right, size)
    share = np.abs(np.cumsum(steps.reshape(-1, width), axis=1)[:rows, :columns])
    return np.where(share > 1e-6, share, 0)


def cells_inside(area: shapely.STRtree, grid: Grid) -> Array:
    """The cells that lie mostly within one of the polygons."""
    found = np.zeros(grid.shape, bool)
    for _, rows, columns, share in covered_cells(area, grid):
        found[rows, columns] |= share >= 0.5
    return found
