"""Sensor positions, in one colour for each strip."""

from __future__ import annotations

from itertools import cycle
from typing import Any

from ..shared.compat import tr
from . import build

#: Okabe and Ito's colours, starting with those that do not mean a change.
_COLOURS = ("#cc79a7", "#56b4e9", "#000000", "#e69f00", "#009e73", "#0072b2", "#d55e00")


def style_trajectory(layer: Any) -> None:
    """For a point layer with the fields `strip` and `time`."""
    strips = sorted(layer.uniqueValues(layer.fields().indexOf("strip")))
    legend = {
        strip: (tr("Strip {}").format(strip), colour)
        for strip, colour in zip(strips, cycle(_COLOURS))
    }
    build.categorise(layer, "strip", legend, build.marker)
    build.map_tip(
        layer,
        tr("Strip [% strip %], time [% round(time, 2) %] s, height [% round(z($geometry), 1) %]"),
    )
