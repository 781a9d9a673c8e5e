"""Telling real height changes from view shadows, edges and tree crowns, by rays and surfaces."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..evidence.beams import Beams, Reach
from ..evidence.surround import (
    BLOCKED_METRES,
    CLEARED_SHARE,
    CROWN_REACH,
    SURROUND_SPACINGS,
    look_around,
)
from ..progress import Progress
from ..survey import Survey
from .grid import Grid
from .regions import without_small
from .surfaces import Epoch

#: A change needs this many cells that were seen through, and a crown so many m² too.
LEAST_SEEDS, LEAST_CROWN = 3, 3.0
#: A change reaches this many cells beyond them, to the rim that grazing rays cannot prove.
RIM_CELLS = 2
#: A change of bare ground this wide, and two cells, is more than a quay or a bank out of place.
EARTHWORK_METRES = 2.0


@dataclass(frozen=True)
class Pulses:
    """A survey with its rays, put onto the earlier one."""

    survey: Survey
    spacing: float
    rows: Array | None = None  #: those in and around the patch, if it has others


def confirm(
    candidates: Array,
    high: Epoch,
    low: Epoch,
    pulses: Pulses,
    grid: Grid,
    threshold: float,
    progress: Progress,
) -> Array:
    """Those `candidates`, where `high` is the higher surface, that `low`'s `pulses` passed."""
    height, x, y = map(np.asarray, (high.height, high.x, high.y))
    floor = np.where(np.isnan(low.surface.top), np.float32(-np.inf), low.surface.top)
    reach = 2 * max(round(CROWN_REACH / grid.cell), 1) + 1
    clear = high.surface.top - ndimage.maximum_filter(floor, 3) > threshold
    room = high.surface.top - ndimage.maximum_filter(floor, reach)
    clear &= ~high.foliage | (room > np.maximum(CLEARED_SHARE * height, CROWN_REACH))

    # What fills so little of a cell that it misses the centre may also have missed every pulse.
    broad = high.foliage | (high.surface.middle - low.surface.middle > threshold)
    tested = np.flatnonzero(candidates & clear & broad)
    seeds = np.zeros(grid.shape, bool)
    if len(tested):
        xyz = np.column_stack([np.ravel(each)[tested] for each in (x, y, high.surface.top)])
        lowest = ndimage.minimum_filter(np.nan_to_num(high.surface.top, nan=np.inf), 3)
        relief = xyz[:, 2] - lowest.ravel()[tested]
        seeds.ravel()[tested] = _seen_through(xyz, relief, pulses, threshold, progress)
    crown_weight = min(LEAST_SEEDS * grid.cell**2 / LEAST_CROWN, 1)
    seeds = without_small(seeds, LEAST_SEEDS, np.where(high.foliage[seeds], crown_weight, 1))
    # Bare ground casts no view shadow, so it needs no rays: sparse ones could not confirm it.
    width = max(math.ceil(EARTHWORK_METRES / grid.cell), 2)
    earth = candidates & broad & np.asarray(high.bare) & np.asarray(low.bare)
    seeds |= ndimage.binary_opening(earth, np.ones((width, width)))
    solid = ndimage.binary_dilation(
        seeds & ~high.foliage, np.ones((3, 3)), RIM_CELLS, candidates & ~high.foliage
    )
    gone = candidates & high.foliage & (high.surface.top - floor > CLEARED_SHARE * height)
    crowns = ndimage.binary_dilation(seeds & high.foliage, None, reach, gone)
    # A roof's outermost returns are often split, and then look like foliage.
    return crowns | ndimage.binary_dilation(solid, np.ones((3, 3)), 1, candidates & (clear | solid))


def _seen_through(
    xyz: Array, relief: Array, other: Pulses, threshold: float, progress: Progress
) -> Array:
    """The surround test of each point against the `other` survey's pulses.

    Pulses that straddle a ridge end lower than it, by as much as they miss it, or as its `relief`.
    """
    survey, spacing = other.survey, other.spacing
    if other.rows is not None and 2 * len(other.rows) < len(survey):  # or a copy would not pay
        survey = survey.take(other.rows)
    reach = Reach(SURROUND_SPACINGS * spacing, BLOCKED_METRES)
    around = look_around(xyz, Beams.of(survey, spacing), reach, spacing, progress)
    return around.seen_through(threshold + np.minimum(around.gap, relief[:, None]), threshold)
