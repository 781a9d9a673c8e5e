"""Distances: blue is gained and vermilion lost, as elsewhere. What is not significant is grey."""

from __future__ import annotations

from typing import Any

from ...core.codes import CHANGE_LEGEND, Change
from . import build

GAINED, LOST = (CHANGE_LEGEND[code][1] for code in (Change.APPEARED, Change.DISAPPEARED))
GREY, _PALE_GAINED, _PALE_LOST = "#bdbdbd", "#a6d4f0", "#fbd0a8"
#: Metres: less than any significant distance, as coordinates are stored no finer.
_TINY = 1e-4
#: The ramp reaches at least this many levels of detection.
_LEAST_LEVELS = 3


def style_points(layer: Any, level: float, large: float) -> None:
    """Full colour at `large` metres. `level` is the typical level of detection."""
    build.ramp_cloud(layer, "significant_distance", _stops(_TINY, level, large), " m")


def style_raster(layer: Any, level: float, large: float) -> None:
    """A cell has no verdict of its own, so it is grey within the typical `level`."""
    build.shade_raster(layer, _stops(max(level, _TINY), level, large), " m")


def _stops(grey: float, level: float, large: float) -> dict[float, str]:
    end = float(f"{max(large, _LEAST_LEVELS * level, 0.01):.2g}")
    gained = {grey: GREY, 1.01 * grey: _PALE_GAINED, end: GAINED}
    return {**gained, -grey: GREY, -1.01 * grey: _PALE_LOST, -end: LOST}
