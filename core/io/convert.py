"""Carry records from one layout to another without losing a value."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .georeference import Georeference
from .layout import Layout

#: Metres: new clouds are stored at least this finely.
_RESOLUTION = 0.001
_LARGEST_STORED = 2**31 - 1

Grid = tuple[tuple[float, ...], tuple[float, ...]]


def grid_for(xyz: Array, place: Georeference) -> Grid:
    """Scales and offsets that hold the coordinates `xyz` to a millimetre, if 32 bits can."""
    units = (place.xy_unit or 1.0, place.xy_unit or 1.0, place.height_unit)
    scales, offsets = [], []
    for axis, unit in enumerate(units):
        low, high = (xyz[:, axis].min(), xyz[:, axis].max()) if len(xyz) else (0.0, 0.0)
        offset = float(round((low + high) / 2))
        exponent = math.floor(math.log10(_RESOLUTION / unit) + 0.1)
        while max(high - offset, offset - low) >= _LARGEST_STORED * 10.0**exponent:
            exponent += 1
        scales.append(10.0**exponent)
        offsets.append(offset)
    return tuple(scales), tuple(offsets)


def quantise(xyz: Array, layout: Layout, records: Array) -> None:
    """Store the coordinates `xyz`, which must fit the layout's grid, in `records`."""
    for axis, name in enumerate("XYZ"):
        records[name] = np.rint((xyz[:, axis] - layout.offsets[axis]) / layout.scales[axis])
