"""Result clouds are not moved by the alignment, so their heights may differ by a whole datum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..codes import Change
from .windows import Window

#: Metres: the side of the cells that are compared, and the deviation of heights in a smooth one.
CELL, SMOOTH = 2.0, 0.15
#: Fewer smooth cells than this give no offset.
FEWEST_CELLS = 10
#: Metres: a smaller offset is within a point's size in the section, and is left as it is.
LEAST_OFFSET = 0.15


def levelled(
    earlier: Window | None, later: Window | None, half: float
) -> tuple[Window | None, float]:
    """`later` raised onto `earlier`, and by how many metres.

    Only smooth surfaces that the comparison found unchanged count, so a fill is never levelled
    away. Surveys have no verdicts, and are left alone.
    """
    if earlier is None or later is None:
        return later, 0.0
    gaps = _smooth_heights(earlier, half) - _smooth_heights(later, half)
    gaps = gaps[np.isfinite(gaps)]
    offset = float(np.median(gaps)) if len(gaps) >= FEWEST_CELLS else 0.0
    if abs(offset) < LEAST_OFFSET:
        return later, 0.0
    return replace(later, xyz=later.xyz + np.array([0, 0, offset], np.float32)), offset


def _smooth_heights(window: Window, half: float) -> Array:
    """The mean height of the unchanged points in each cell; NaN where they are few or rough."""
    side = min(int(2 * half / CELL) + 1, 512)
    xyz = window.xyz[window.change == Change.UNCHANGED].astype(np.float64)
    column, row = ((xyz[:, :2] + half) * side / (2 * half)).astype(np.int64).clip(0, side - 1).T
    count, total, squares = (
        np.bincount(row * side + column, xyz[:, 2] ** n, side**2) for n in range(3)
    )
    mean = total / np.maximum(count, 1)
    is_smooth = (count >= 2) & (squares / np.maximum(count, 1) - mean**2 <= SMOOTH**2)
    return np.where(is_smooth, mean, np.nan)
