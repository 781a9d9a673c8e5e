"""Where the surface rose or fell between two surveys (Yao, section 2.3)."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from ..alignment.register import register
from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from ..surfaces.spacing import pulse_spacing
from ..survey import Survey
from .confirm import Epoch, confirm
from .context import context_statistic
from .grid import Grid, grid_surface, shared_grid
from .regions import Region, find_regions, without_small
from .threshold import bayes_threshold

#: The least threshold that is chosen, in metres. Grass, kerbs and strip offsets reach this much.
LEAST_THRESHOLD = 0.3
#: The mask and the reasons have this where the surveys do not overlap.
NO_DATA = -9999


class Statistic(IntEnum):
    DIFFERENCE = 0  #: equation 3
    CONTEXT = 1  #: equations 4 and 5


class Reason(IntEnum):
    """Why a cell beyond the threshold is not reported."""

    NONE = 0
    SHADOW = 1  #: no ray shows the space empty: a view shadow, a wall or a roof's edge
    CROWN = 2


@dataclass(frozen=True)
class HeightSettings:
    cell: float | None = None  #: metres; None follows the pulse spacing
    align: bool = True
    statistic: Statistic = Statistic.DIFFERENCE
    set_apart: bool = True  #: False reports shadows and crowns as changes, as the paper does
    threshold: float | None = None  #: metres; None finds it by EM
    least_area: float = 1.0  #: m²


@dataclass(frozen=True)
class HeightChanges:
    grid: Grid
    difference: Array  #: float32 metres, later less earlier; NaN where either has no data
    mask: Array  #: int16: 1 higher, -1 lower, 0 unchanged, or `NO_DATA`
    reason: Array  #: int16, a `Reason` or `NO_DATA`
    regions: list[Region]  #: the largest volume first
    threshold: float  #: metres

    def volume(self, change: str) -> float:
        """Of all the "higher" or all the "lower" regions, in m³."""
        return float(sum(region.volume for region in self.regions if region.change == change))

    @property
    def summary(self) -> str:
        common = np.count_nonzero(self.mask != NO_DATA)
        higher, lower = (np.count_nonzero(self.mask == sign) / common for sign in (1, -1))
        shadow, crown = (np.count_nonzero(self.reason == r) / common for r in list(Reason)[1:])
        return (
            f"{common * self.grid.cell**2:,.0f} m² compared in cells of {self.grid.cell:g} m, with "
            f"a threshold of {self.threshold:.2f} m. Regions: {len(self.regions):,}. "
            f"Higher: {higher:.1%}, {self.volume('higher'):,.0f} m³. "
            f"Lower: {lower:.1%}, {self.volume('lower'):,.0f} m³. "
            f"Set apart: {shadow:.1%} as shadows and edges, {crown:.1%} as crowns."
        )


def height_changes(
    before: Survey,
    after: Survey,
    settings: HeightSettings,
    progress: Progress,
    origin: tuple[float, ...] = (0.0, 0.0),
) -> HeightChanges:
    """Grid, subtract, threshold and confirm. `origin` is the frame's, to align cells to the map."""
    if settings.align:
        aligning = progress.part(0, 0.1, "Aligning the surveys")
        after = register(after.points, before.points, aligning).transform.move(after)
    spacings = pulse_spacing(before.points), pulse_spacing(after.points)
    grid = shared_grid(before.points, after.points, settings.cell, max(spacings), origin, progress)
    old = grid_surface(
        before.points, grid, spacings[0], progress.part(0.1, 0.15, "Gridding the surfaces")
    )
    new = grid_surface(after.points, grid, spacings[1], progress.part(0.15, 0.2))
    difference = new.top - old.top
    missing = np.isnan(difference)
    if missing.all():
        raise InputError(
            f"{before.points.name} and {after.points.name} have no cell in common. Choose two "
            "surveys of the same place, or a larger cell size."
        )

    reason, foliage = np.zeros(grid.shape, np.int16), None
    if settings.set_apart:
        earlier = Epoch.of(before, spacings[0], old, progress.part(0.2, 0.4, "Finding vegetation"))
        later = Epoch.of(after, spacings[1], new, progress.part(0.4, 0.6))
        bare = ~earlier.foliage & ~later.foliage
        rose, fell, threshold = _beyond_threshold(difference, bare, grid, settings)
        step = progress.part(0.6, 0.85, "Following rays")
        higher = confirm(rose, later, earlier, grid, threshold, step.part(0, 0.5))
        lower = confirm(fell, earlier, later, grid, threshold, step.part(0.5, 1))
        foliage = np.where(rose, later.foliage, earlier.foliage)  # of the higher surface
        rejected = (rose | fell) & ~higher & ~lower
        reason[rejected] = np.where(foliage[rejected], Reason.CROWN, Reason.SHADOW)
    else:
        higher, lower, threshold = _beyond_threshold(difference, ~missing, grid, settings)

    least = settings.least_area / grid.cell**2
    higher, lower = without_small(higher, least), without_small(lower, least)
    outlining = progress.part(0.85, 1, "Outlining the regions")
    regions = [
        *find_regions(higher, "higher", new, old, foliage, grid, outlining.part(0, 0.5)),
        *find_regions(lower, "lower", old, new, foliage, grid, outlining.part(0.5, 1)),
    ]
    regions.sort(key=lambda region: -region.volume)
    mask = higher.astype(np.int16) - lower
    mask[missing] = reason[missing] = NO_DATA
    return HeightChanges(grid, difference, mask, reason, regions, threshold)


def _beyond_threshold(
    difference: Array, typical: Array, grid: Grid, settings: HeightSettings
) -> tuple[Array, Array, float]:
    """The cells that rose, those that fell, and the threshold as fitted on the `typical` cells."""
    threshold = settings.threshold or max(bayes_threshold(difference[typical]), LEAST_THRESHOLD)
    higher, lower = difference > threshold, difference < -threshold
    if settings.statistic is Statistic.CONTEXT:
        context = context_statistic(difference, grid.cell)
        # The statistic sees a change's rim alone, so what a rim encloses belongs to it. Beside
        # missing cells it cannot be computed, and the rim may pass there.
        quiet = context <= bayes_threshold(context[typical])
        rims = ndimage.binary_fill_holes(~quiet & ndimage.binary_dilation(higher | lower, None, 2))
        higher, lower = higher & rims, lower & rims
    return higher, lower, threshold
