"""The spatial-context statistic: derivatives of a local quadratic fit (equations 4 and 5)."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array

#: Summed over a 3 x 3 window, the x derivative of a fitted quadratic is nine times its linear term,
#: which is sum(x z) / 6. These are the weights of the heights z, for cells of size 1.
SLOPE_WEIGHTS = 9 / 6 * np.array([[-1, 0, 1]] * 3)


def context_statistic(difference: Array, cell: float) -> Array:
    """T of eq. 5 for the change in the surface, in metres per metre; NaN beside missing cells.

    The fit is linear in the heights, so fitting their difference is subtracting the two fits.
    The sums along x and y are added by magnitude: with signs, they cancel along one diagonal.
    """
    along_x, along_y = (
        np.abs(ndimage.correlate(difference, weights / cell, mode="nearest"))
        for weights in (SLOPE_WEIGHTS, SLOPE_WEIGHTS.T)
    )
    return np.where(np.isnan(difference), difference, along_x + along_y)
