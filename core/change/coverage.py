"""Where both surveys were compared, and where only one of them has points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Change
from ..spatial.keys import cell_keys, label_keys, unpack
from .report import Overview

FIELDS: dict[str, type] = {"seen_by": str, "area_m2": float}
#: The values of `seen_by`.
SEEN_BY = ("both", "earlier", "later")
#: Metres: the finest cell. It is doubled until most cells hold `LEAST_POINTS` of each survey's
#: sample; a cell is then empty by chance once in 400 times.
FINEST_CELL, LEAST_POINTS = 2.0, 6
_MOST_DOUBLINGS = 12


def coverage(surveys: Sequence[Overview]) -> dict[str, shapely.Geometry]:
    """The area of each value of `seen_by` that has any, in the local frame.

    A cell is seen by both if both have points in it, or if most of its points were compared.
    """
    cell = _cell_size([each.xyz for each in surveys])
    keys = np.concatenate([cell_keys(each.xyz, cell) for each in surveys])
    if not len(keys):
        return {}
    first, label = label_keys(keys)
    split, count = len(surveys[0].xyz), len(first)
    earlier, later = (np.bincount(each, minlength=count) for each in np.split(label, [split]))
    unobserved = np.concatenate([each.change for each in surveys]) == Change.UNOBSERVED
    compared = 2 * np.bincount(label, unobserved) <= earlier + later
    seen_by = np.where(compared | ((earlier > 0) & (later > 0)), 0, np.where(earlier > 0, 1, 2))
    boxes, owner = _runs(unpack(keys[first]), seen_by)
    return {
        SEEN_BY[code]: shapely.transform(
            shapely.simplify(shapely.union_all(boxes[owner == code]), 0), lambda ij: ij * cell
        )
        for code in np.unique(owner).tolist()
    }


def _cell_size(samples: Sequence[Array]) -> float:
    cell = FINEST_CELL
    for xyz in (each for each in samples if len(each) > LEAST_POINTS**2):
        for _ in range(_MOST_DOUBLINGS):
            if np.median(np.bincount(label_keys(cell_keys(xyz, cell))[1])) >= LEAST_POINTS:
                break
            cell *= 2
    return cell


def _runs(cells: Array, code: Array) -> tuple[Array, Array]:
    """Rectangles of the cells that follow on in a column with one code, bridging an empty one."""
    order = np.lexsort(cells.T[::-1])
    (i, j), code = cells[order].T, code[order]
    # A lone cell between two of another code is a shadow, or a chance of the sample.
    lone = (i[2:] == i[:-2]) & (j[2:] - j[:-2] == 2) & (code[2:] == code[:-2])
    code[1:-1] = np.where(lone, code[2:], code[1:-1])
    breaks = (np.diff(i) != 0) | (np.diff(j) > 2) | (np.diff(code) != 0)
    start, end = np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])
    return shapely.box(i[start], j[start], i[start] + 1, j[end] + 1), code[start]
