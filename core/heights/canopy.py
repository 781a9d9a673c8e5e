"""What canopy heights need from both surveys together: a ground to stand on, and no roofs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..codes import Asprs, is_vegetation
from ..points import Points
from ..progress import Progress
from .labels import Labelling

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


def roof_cells(
    heights: Sequence[Array], classes: Sequence[Array], has_buildings: Sequence[bool]
) -> list[Array]:
    """For each survey, the cells on and beside a roof of either that are level with it.

    Often only one survey has a building class, and each house would be a gap or a new stand. One
    that has the class is believed where it says vegetation: a house may have replaced trees.
    """
    roofs = [np.where(c == Asprs.BUILDING, height, np.nan) for height, c in zip(heights, classes)]
    lowest = ndimage.minimum_filter(np.nan_to_num(np.fmin(*roofs), nan=np.inf), 3) - ROOF_METRES
    highest = ndimage.maximum_filter(np.nan_to_num(np.fmax(*roofs), nan=-np.inf), 3) + ROOF_METRES
    return [
        (height > lowest) & (height < highest) & ~(is_vegetation(own) & is_believed)
        for height, own, is_believed in zip(heights, classes, has_buildings)
    ]


def announce_canopy(
    surveys: Sequence[Points], labellings: Sequence[Labelling], progress: Progress
) -> None:
    """Say what their canopy heights cannot show. `surveys` are both, or samples of them."""
    unclassed = [own.name for own, how in zip(surveys, labellings) if not how.has_buildings]
    if len(unclassed) == 2:  # as in most forests
        progress.info("Neither survey has a building class, so any buildings count as canopy.")
    elif unclassed:
        progress.warn(
            f"{unclassed[0]} has no building class, so a building that only it shows counts as "
            "canopy."
        )
    has_ground = [how.ground for how in labellings]
    sides = ground_sides([bool(each.raster_cell) for each in surveys], has_ground)
    for own, side, is_needed in zip(surveys, sides, has_ground):
        cause = f"{own.name} shows no ground under a closed stand, so its canopy"
        if surveys[side] is not own:
            progress.warn(
                f"{cause} is measured from the ground of {surveys[side].name}. Any offset in "
                "height between them then counts as growth. Alignment removes it only if there is "
                "open ground: if there is none, do without alignment."
            )
        elif is_needed and own.raster_cell:
            progress.warn(
                f"{cause} may be far too low there. Compare the top surface, or give canopy "
                "height rasters."
            )
