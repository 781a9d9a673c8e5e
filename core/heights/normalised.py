"""Surveys whose heights are above the ground, and so have no datum to align."""

from __future__ import annotations

import numpy as np

from ..codes import is_ground
from ..points import Points
from ..progress import Progress

#: Heights are above the ground already if they reach down to within this many metres of zero, and
#: no more than this share of them, the pits of a model, lies further down.
NORMALISED_METRES, PIT_SHARE = 1.0, 0.001
#: Where there is a ground class, it must be this near to zero: more level than any polder.
LEVEL_METRES = 0.1


def is_normalised(points: Points) -> bool:
    """Whether it is a canopy height model, or a cloud whose ground has been set to zero."""
    step = len(points) // 200_000 + 1
    usable = points.usable[::step]
    z = points.xyz[::step, 2][usable]
    ground = z[is_ground(points.classification[::step][usable])]
    if len(ground):
        return bool(np.quantile(np.abs(ground), 0.9) < LEVEL_METRES)
    return bool((z < NORMALISED_METRES).any() and np.mean(z < -NORMALISED_METRES) <= PIT_SHARE)


def are_canopy_models(before: Points, after: Points, progress: Progress) -> bool:
    """Whether both are rasters that start at zero, which is announced.

    They show little but crowns, so an alignment would take their growth for an offset.
    """
    if not all(each.raster_cell and is_normalised(each) for each in (before, after)):
        return False
    progress.warn(
        f"{before.name} and {after.name} start at zero, like canopy heights, so they are not "
        "aligned: that would remove the growth. If they are elevations, give a stable area."
    )
    return True
