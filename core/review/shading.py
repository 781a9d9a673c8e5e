"""A survey from above: its top surface, coloured by height and lit from the north-west."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array

#: From low to high. It darkens steadily, so it reads in grey too, and has no colour of a change.
HEIGHT_RAMP = ("#fbf6e4", "#e3cfa0", "#c9958a", "#96628f", "#53417c")
#: Cells along a picture's side.
PIXELS = 256
#: The spacing is measured on this many squares a side; most of them hold points, if any is near.
_COARSE = 12
#: Gaps are bridged for this many point spacings. Wider ones, such as water, are left empty.
_REACH = 2.5
#: The share of a colour's brightness that remains in full shadow.
_AMBIENT = 0.45


def rgb(colour: str) -> tuple[int, int, int]:
    """From "#rrggbb"."""
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16)


def point_spacing(xyz: Array, half: float) -> float:
    """Metres between points, over the part of the square that has any."""
    covered = len(np.unique(_cells(xyz, half, _COARSE))) * (2 * half / _COARSE) ** 2
    return float(np.sqrt(covered / len(xyz))) if len(xyz) else half


def top_surface(xyz: Array, half: float) -> Array:
    """(`PIXELS`, `PIXELS`) heights from -`half` to `half`, north up; NaN where there is no point.

    Each pixel takes the height of the nearest point that is the highest of its neighbourhood.
    """
    surface = np.full(PIXELS * PIXELS, np.nan, np.float32)
    if not len(xyz):
        return surface.reshape(PIXELS, PIXELS)
    pixel, spacing = 2 * half / PIXELS, point_spacing(xyz, half)
    rising = xyz[np.argsort(xyz[:, 2])]
    # Cells of two points or so drop the ground under a crown and the walls under an eave.
    cells = _cells(rising, half, int(np.clip(2 * half / (1.4 * spacing), 1, PIXELS)))
    from_end = np.unique(cells[::-1], return_index=True)[1]
    tops = rising[np.sort(len(cells) - 1 - from_end)]
    surface[_cells(tops, half, PIXELS)] = tops[:, 2]
    surface = surface.reshape(PIXELS, PIXELS)
    distance, nearest = ndimage.distance_transform_edt(np.isnan(surface), return_indices=True)
    reach = max(_REACH * spacing / pixel, 2)
    return np.where(distance <= reach, surface[nearest[0], nearest[1]], np.float32("nan"))


def shaded(surface: Array, half: float, low: float, high: float) -> Array:
    """A `top_surface` as RGBA bytes, on the scale from `low` to `high`; clear where it is NaN."""
    known = np.isfinite(surface)
    picture = np.zeros((*surface.shape, 4), np.uint8)
    if not known.any():
        return picture
    # Blurred over a step between neighbouring points, so that a sloping roof is not a staircase.
    steps = np.count_nonzero(known[:, 1:] & (surface[:, 1:] != surface[:, :-1]))
    blur = float(np.clip(0.4 * known.sum() / max(steps, 1), 0.6, 6))
    heights = np.where(known, surface - low, 0).astype(np.float32)
    weight = ndimage.gaussian_filter(known.astype(np.float32), blur)
    smooth = ndimage.gaussian_filter(heights, blur) / np.maximum(weight, 1e-6)
    southward, eastward = np.gradient(smooth, 2 * half / len(surface))
    # The cosine between the normal and a sun 45 degrees high, over that of level ground.
    lit = (1 + (eastward + southward) / np.sqrt(2)) / np.sqrt(1 + eastward**2 + southward**2)
    brightness = _AMBIENT + (1 - _AMBIENT) * np.clip(lit, 0, 1.15)
    share, stops = smooth / (high - low), np.linspace(0, 1, len(HEIGHT_RAMP))
    for channel, values in enumerate(zip(*map(rgb, HEIGHT_RAMP))):
        picture[..., channel] = np.minimum(np.interp(share, stops, values) * brightness, 255)
    picture[..., 3] = 255 * known
    return picture


def _cells(xyz: Array, half: float, count: int) -> Array:
    """Row-major cells of a grid of `count` a side, from the north-west corner."""
    places = (xyz[:, :2] * np.array([1, -1], np.float32) + half) * (count / (2 * half))
    column, row = places.astype(np.int64).clip(0, count - 1).T
    return row * count + column
