"""The spatial-context statistic: derivatives of a local quadratic fit (equations 4 and 5)."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array

#: Cells along the window. Three is the least that fixes a quadratic, and blurs least.
WINDOW = 3


def context_statistic(difference: Array, cell: float) -> Array:
    """T of eq. 5 for the change in the surface, in metres per metre; NaN beside missing cells.

    The fit is linear in the heights, so fitting their difference is subtracting the two fits.
    The sums along x and y are added by magnitude: with signs, they cancel along one diagonal.
    """
    along_x, along_y = (
        np.abs(ndimage.correlate(difference, weights / cell, mode="nearest"))
        for weights in _derivative_weights()
    )
    return np.where(np.isnan(difference), difference, along_x + along_y)


def _derivative_weights() -> tuple[Array, Array]:
    """What each height of the window adds to the sums of the fit's x and y derivatives."""
    y, x = (axis.ravel() for axis in np.indices((WINDOW, WINDOW)) - WINDOW // 2)
    one, zero = np.ones(len(x)), np.zeros(len(x))
    fit = np.linalg.pinv(np.column_stack([one, x, y, x * x, x * y, y * y]))
    by_x = np.column_stack([zero, one, zero, 2 * x, y, zero]).sum(axis=0) @ fit
    by_y = np.column_stack([zero, zero, one, zero, x, 2 * y]).sum(axis=0) @ fit
    return by_x.reshape(WINDOW, WINDOW), by_y.reshape(WINDOW, WINDOW)
