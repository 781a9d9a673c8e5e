"""Which cells of a patch are reported as higher or lower, and why others are set apart."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..progress import Progress
from .confirm import RIM_CELLS, Pulses, confirm
from .context import context_statistic
from .settings import HeightModel, HeightSettings
from .statistics import CANOPY_HEIGHT, GAP_SHARE, HeightStatistics
from .surfaces import Epoch, SurfacePair
from .uncertainty import Z95

#: The foot of a heap or the lip of a pit is followed for this many metres below the threshold.
FOOT_METRES = 3.0

_EIGHT = np.ones((3, 3), bool)


class Reason(IntEnum):
    """Why a cell beyond the threshold is not reported."""

    NONE = 0
    SHADOW = 1  #: no ray shows the space empty: a view shadow, a wall or a roof's edge
    CROWN = 2
    WATER = 3


def changed_cells(
    pair: SurfacePair,
    pulses: Sequence[Pulses],
    detectable: Array,
    statistics: HeightStatistics,
    settings: HeightSettings,
    progress: Progress,
) -> tuple[Array, Array, Array]:
    """The cells that are higher, those that are lower, and each cell's `Reason`.

    `pulses` are those of both surveys, if the settings need rays.
    """
    grid, threshold, flooded = pair.window.grid, statistics.threshold, pair.flooded
    difference = np.where(flooded, np.float32(np.nan), pair.difference)
    beyond = {sign: sign * difference > threshold for sign in (1, -1)}
    if statistics.context_threshold is not None:
        rims = _within_rims(pair, beyond[1] | beyond[-1], statistics.context_threshold)
        beyond = {sign: cells & rims for sign, cells in beyond.items()}
    reason = np.zeros(grid.shape, np.int16)
    reason[flooded & (np.abs(pair.difference) > threshold)] = Reason.WATER
    if not settings.set_apart:
        return beyond[1], beyond[-1], reason

    found = []
    for sign, candidates in beyond.items():
        high, low = (pair.new, pair.old)[::sign]
        if settings.surface is HeightModel.CANOPY:
            cells = _opened_canopy(candidates, high, low, threshold)
        elif settings.surface is HeightModel.GROUND:
            cells = _measured(candidates, sign * difference > detectable)
        else:
            cells = confirm(candidates, high, low, pulses[sign < 0], grid, threshold, progress)
            if all(each.survey.points.raster_cell for each in pulses):
                # Rasters have no pulses to show that a crown is gone, and a forest hides its floor.
                drop = np.maximum(
                    GAP_SHARE * np.asarray(high.height), max(threshold, CANOPY_HEIGHT)
                )
                crowns = candidates & (sign * difference > drop)
                cells |= _opened_canopy(crowns, high, low, drop)
        if settings.threshold is None and settings.surface is not HeightModel.CANOPY:
            foot = (sign * pair.depth > detectable / Z95) & ~high.foliage & ~low.foliage
            cells = _with_foot(cells, candidates, foot, max(round(FOOT_METRES / grid.cell), 1))
        leafy = high.foliage | (settings.surface is HeightModel.CANOPY)
        apart = candidates & ~cells
        reason[apart] = np.where(leafy[apart], Reason.CROWN, Reason.SHADOW)
        found.append(cells)
    return found[0], found[1] & ~found[0], reason


def _within_rims(pair: SurfacePair, beyond: Array, threshold: float) -> Array:
    """The spatial-context statistic sees a change's rim alone, so what that encloses belongs to it.

    Beside missing cells, and where a patch's margin ends, it is unknown: the rim may pass there.
    """
    quiet = context_statistic(pair.difference, pair.window.grid.cell) <= threshold
    for side, own in zip((quiet, quiet.T), pair.window.own):
        side[0] &= own.start == 0
        side[-1] &= own.stop == len(side)
    return ndimage.binary_fill_holes(~quiet & ndimage.binary_dilation(beyond, None, 2))


def _opened_canopy(candidates: Array, high: Epoch, low: Epoch, drop: Array | float) -> Array:
    """Openings three cells wide. Narrower ones come of sway, and of pulses that missed a twig."""
    floor = ndimage.maximum_filter(np.nan_to_num(low.surface.top, nan=-np.inf), 3)
    seeds = ndimage.binary_erosion(candidates, _EIGHT) & (high.surface.top - floor > drop)
    return ndimage.binary_dilation(seeds, _EIGHT, RIM_CELLS, candidates)


def _measured(candidates: Array, detected: Array) -> Array:
    """The groups of `candidates` with a part three cells wide that is beyond its own error.

    The rest is a wall's foot or a ditch, which the two surveys interpolate differently.
    """
    seeds = ndimage.binary_erosion(candidates, _EIGHT) & detected
    return ndimage.binary_propagation(seeds, _EIGHT, candidates)


def _with_foot(cells: Array, candidates: Array, detected: Array, reach: int) -> Array:
    """`cells`, grown over what is broadly `detected`: through `candidates`, then `reach` cells.

    Rays cannot confirm a low change on a slope, and a threshold of 0.3 m would leave out a sixth
    of a rounded heap 2 m high.
    """
    broad = ndimage.binary_opening(detected | cells, _EIGHT)
    cells = ndimage.binary_propagation(cells, _EIGHT, broad & candidates)
    return ndimage.binary_dilation(cells, _EIGHT, reach, broad)
