"""Distances: blue is gained and vermilion lost, as elsewhere. What is not significant is grey."""

from __future__ import annotations

from typing import Any

from ...core.codes import CHANGE_LEGEND, Change
from ...core.distances.settings import SHOWN, SHOWN_UNANSWERED
from ..shared.compat import tr
from . import build

GAINED, LOST = (CHANGE_LEGEND[code][1] for code in (Change.APPEARED, Change.DISAPPEARED))
GREY, _PALE_GAINED, _PALE_LOST, _CLEAR = "#bdbdbd", "#a6d4f0", "#fbd0a8", "#00ffffff"
#: Metres: less than any significant distance, as coordinates are stored no finer.
_TINY = 1e-4
#: The ramp reaches at least this many levels of detection.
_LEAST_LEVELS = 3


def style_points(layer: Any, level: float, large: float) -> None:
    """Full colour at `large` metres. `level` is the typical level of detection."""
    legend = {
        **_ends(level, large),
        -_TINY: (tr("Lost, just significant"), _PALE_LOST),
        0.0: (tr("Not significant"), GREY),
        SHOWN_UNANSWERED: (tr("No answer (not drawn)"), _CLEAR),
        _TINY: (tr("Gained, just significant"), _PALE_GAINED),
    }
    build.ramp_cloud(layer, SHOWN, build.listed_ramp(legend))


def style_raster(layer: Any, level: float, large: float) -> None:
    """A cell has no verdict of its own, so it is grey within the typical `level`."""
    level = max(level, _TINY)
    legend = {
        **_ends(level, large),
        -1.01 * level: (f"{-level:+.2g} m", _PALE_LOST),
        -level: (tr("Lower, within the level of detection"), GREY),
        level: (tr("Higher, within the level of detection"), GREY),
        1.01 * level: (f"{level:+.2g} m", _PALE_GAINED),
    }
    build.ramp_raster(layer, build.listed_ramp(legend))


def _ends(level: float, large: float) -> build.Legend:
    end = float(f"{max(large, _LEAST_LEVELS * level, 0.01):.2g}")
    return {
        -end: (tr("Lost, {:g} m or more").format(end), LOST),
        end: (tr("Gained, {:g} m or more").format(end), GAINED),
    }
