"""Bounding boxes of surveys, and the refusal of two that do not meet."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from .cells import bounds


def extent(points: Points) -> Array:
    """(2, 2): the south-west and north-east corners of the usable points."""
    return np.array(bounds(points.xyz, points.usable))[:, :2]


def enclosing(boxes: Array) -> Array:
    """The lowest and highest corner of the box around `boxes`, each given by those two."""
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def require_overlap(name: str, box: Array, other_name: str, other_box: Array) -> None:
    """Refuse surveys whose extents, in one frame, do not meet."""
    gap = np.maximum(np.maximum(box[0] - other_box[1], other_box[0] - box[1]), 0)
    if gap.any():
        metres = np.hypot(*gap)
        apart = "they lie side by side" if metres < 1 else f"they are {metres:,.0f} m apart"
        raise InputError(
            f"{name} and {other_name} do not overlap: {apart}. "
            "Choose two surveys of the same place, and check their coordinate systems."
        )
