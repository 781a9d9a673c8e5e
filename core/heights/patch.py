"""One patch's rasters, its pieces of regions, and what it adds to each zone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array, group_means
from ..io.clip import inside
from ..progress import Progress
from ..spatial.sparse import Tile
from .cells import error_terms, without_shadows
from .confirm import Pulses
from .context import context_statistic
from .grid import NO_DATA, Grid
from .layout import Window
from .mask import changed_cells
from .regions import Pieces, find_pieces
from .settings import HeightModel, HeightSettings
from .statistics import HeightStatistics, is_canopy
from .surfaces import SurfacePair
from .zones import CellClasses, covered_cells

#: The zone that stands for all that was compared.
WHOLE = -1


@dataclass(frozen=True)
class PatchChanges:
    """One patch's own cells. Float rasters are in metres, NaN where either survey has no data."""

    window: Window
    difference: Tile  #: later less earlier
    detectable: Tile  #: the level of detection
    context: Tile | None  #: the spatial-context statistic, on request
    mask: Tile  #: int16: 1 higher, -1 lower, 0 unchanged, or `NO_DATA`
    reason: Tile  #: int16, a `Reason` or `NO_DATA`

    @property
    def rasters(self) -> dict[str, Tile]:
        return {k: each for k, each in vars(self).items() if k != "window" and each is not None}


@dataclass(frozen=True)
class ComparedPatch:
    """One patch's result, before its regions are joined with those of its neighbours."""

    changes: PatchChanges
    label: Tile  #: each cell's row in `pieces`, from 1
    pieces: Pieces
    whole: Array
    zones: dict[int, Array]
    concealed: Array  #: see `_concealed_heaps`
    gaps: Array  #: (n, 11): a zone or `WHOLE`, a canopy gap's `label`, and its sums in that zone

    def gaps_of(self, pieces: Array) -> Iterator[tuple[int, Array]]:
        """What each of those `pieces` adds to the gaps of each zone."""
        chosen = self.gaps[pieces[self.gaps[:, 1].astype(np.int64) - 1]]
        return ((int(row[0]), row[2:]) for row in chosen)

    def without(self, pieces: Array, keep: Callable[[Array], Tile]) -> PatchChanges:
        """With those `pieces` unchanged in the mask, and each raster where `keep` puts it."""
        rasters = {name: np.asarray(each) for name, each in self.changes.rasters.items()}
        dropped = np.r_[False, pieces][np.asarray(self.label)]
        rasters["mask"] = np.where(dropped, np.int16(0), rasters["mask"])
        kept: dict[str, Any] = {name: keep(each) for name, each in rasters.items()}
        return replace(self.changes, **kept)


def _outside(area: shapely.Polygon | None, grid: Grid) -> Array:
    if area is None:
        return np.zeros(grid.shape, bool)
    return ~inside(area, grid.centres(np.arange(math.prod(grid.shape)))).reshape(grid.shape)


def compare_patch(
    pair: SurfacePair,
    pulses: Sequence[Pulses],
    statistics: HeightStatistics,
    settings: HeightSettings,
    zones: shapely.STRtree,
    context: bool,
    area: shapely.Polygon | None,
    progress: Progress,
) -> ComparedPatch:
    window, own, difference = pair.window, pair.window.own, pair.difference
    terms = error_terms(pair)
    detectable = statistics.errors.level_of_detection(terms)
    higher, lower, reason = changed_cells(pair, pulses, detectable, statistics, settings, progress)
    slopes = context_statistic(difference, window.grid.cell) if context else None
    outside = _outside(area, window.grid)
    if area is not None:
        higher, lower = higher & ~outside, lower & ~outside
        difference = np.where(outside, np.float32(np.nan), difference)
        slopes = None if slopes is None else np.where(outside, np.float32(np.nan), slopes)
    mask, missing = higher.astype(np.int16) - lower, np.isnan(difference)
    mask[missing], reason[missing], detectable[missing] = NO_DATA, NO_DATA, np.nan
    slopes = None if slopes is None else slopes[own]
    changes = PatchChanges(window, difference[own], detectable[own], slopes, mask[own], reason[own])

    rose, risen = find_pieces(higher, 1, pair, terms)
    fell, fallen = find_pieces(lower, -1, pair, terms)
    label = np.where(fell > 0, fell + len(risen.sign), rose)

    depth, apart = pair.depth, np.zeros_like(higher)
    if statistics.shadow_threshold:
        depth, terms, apart = without_shadows(
            pair, terms, statistics.shadow_threshold, higher, lower
        )
    depth, apart = np.where(outside, np.float32(np.nan), depth)[own], apart & ~outside
    clear, seen = np.abs(depth) > detectable[own], ~np.isnan(depth)
    classes = [
        clear & (depth > 0),
        clear & (depth < 0),
        ~clear & (depth > 0),
        ~clear & (depth <= 0),
    ]
    canopy = (is_canopy(pair) | lower)[own] & seen & (settings.surface is HeightModel.CANOPY)
    concealed = np.where(seen, pair.concealed[own], np.float32(0))
    cells = CellClasses(
        np.array([*classes, canopy & ~lower[own], canopy & lower[own], apart[own]]),
        np.concatenate([terms[:, own[0], own[1]], [concealed, np.nan_to_num(depth)]]),
    )
    everything = WHOLE, slice(None), slice(None), np.ones(depth.shape)
    gaps: list[Array] = []
    sums, gap = {}, np.where(canopy & lower[own], label, 0)
    for zone, rows, columns, share in chain([everything], covered_cells(zones, window.own_grid)):
        sums[zone] = cells.sums(rows, columns, share)
        if zone == WHOLE or len(gaps[0]):
            gaps.append(np.insert(cells.sums_by(gap, rows, columns, share), 0, zone, axis=1))
        progress.check()
    whole = sums.pop(WHOLE)
    pieces = Pieces.concatenate([risen, fallen])
    heaps = _concealed_heaps(concealed, window.own_grid)
    return ComparedPatch(changes, label, pieces, whole, sums, heaps, np.concatenate(gaps))


def _concealed_heaps(concealed: Array, grid: Grid) -> Array:
    """(n, 3): the x, y and volume of each group of cells."""
    flat = np.flatnonzero(concealed)
    group = ndimage.label(concealed, np.ones((3, 3)))[0].ravel()[flat] - 1
    x, y = (group_means(group, axis) for axis in grid.centres(flat).T)
    return np.column_stack([x, y, grid.cell**2 * np.bincount(group, concealed.ravel()[flat])])
