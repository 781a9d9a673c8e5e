"""Which cells of a grid of lowest points are bare earth."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from . import rasters

WIDEST = 18.0
SLOPE = 0.15


def bare_earth(lowest: Array, cell: float, hinted: Array) -> Array:
    surface = rasters.fill(lowest)
    objects = np.isnan(lowest)
    radii = sorted({max(round(r / cell), 1) for r in (1, 2, 3, 4, 6, 8, 11, 14, 18)})
    previous = surface
    for radius, opened in zip(radii, rasters.openings(surface, radii)):
        objects |= previous - opened > SLOPE * radius * cell
        previous = opened
    return ~objects
