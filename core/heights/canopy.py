"""What canopy heights need from both surveys together: a ground to stand on, and no roofs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..codes import Asprs
from ..points import Points
from ..progress import Progress
from .normalised import is_normalised

#: Two surveys give a roof's height above the ground to within this many metres, since each has to
#: guess the ground under it.
ROOF_METRES = 1.0


def ground_sides(is_raster: Sequence[bool], has_ground: Sequence[bool]) -> list[int]:
    """For each survey, the one whose ground its canopy is measured from.

    A raster shows no ground under a closed stand, so it takes a cloud's if there is one.
    """
    clouds = [side for side in (0, 1) if has_ground[side] and not is_raster[side]]
    return [
        clouds[0] if clouds and has_ground[side] and is_raster[side] else side for side in (0, 1)
    ]


def roof_cells(heights: Sequence[Array], is_building: Sequence[Array]) -> list[Array]:
    """For each survey, the cells on and beside a roof of either that are level with it.

    Often only one survey has a building class, and each house would be a gap or a new stand.
    """
    roofs = [np.where(own, height, np.nan) for height, own in zip(heights, is_building)]
    lowest = ndimage.minimum_filter(np.nan_to_num(np.fmin(*roofs), nan=np.inf), 3)
    highest = ndimage.maximum_filter(np.nan_to_num(np.fmax(*roofs), nan=-np.inf), 3)
    return [(each > lowest - ROOF_METRES) & (each < highest + ROOF_METRES) for each in heights]


def announce_canopy(surveys: Sequence[Points], progress: Progress) -> None:
    """Say what their canopy heights cannot show. `surveys` are both, or samples of them."""
    unclassed = [each.name for each in surveys if Asprs.BUILDING not in each.classification]
    if len(unclassed) == 2:  # as in most forests
        progress.info("Neither survey has a building class, so any buildings count as canopy.")
    elif unclassed:
        progress.warn(
            f"{unclassed[0]} has no building class, so a building that only it shows counts as "
            "canopy. The tool classify can add the class."
        )
    has_ground = [not is_normalised(each) for each in surveys]
    sides = ground_sides([bool(each.raster_cell) for each in surveys], has_ground)
    for own, side, is_needed in zip(surveys, sides, has_ground):
        if surveys[side] is not own:
            progress.info(f"The canopy of {own.name} stands on the ground of {surveys[side].name}.")
        elif is_needed and own.raster_cell:
            progress.warn(
                f"{own.name} shows no ground under a closed stand, so its canopy heights may be "
                "far too low there. Compare the top surface, or give canopy height rasters."
            )
