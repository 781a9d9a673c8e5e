"""Where only one survey has points: hatched, so that the points beneath stay visible."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsFillSymbol

from ..shared.compat import tr
from . import build

#: Warm is earlier and cool is later, as in the review panel, and neither is a colour of change.
_LEGEND = {
    "both": ("Compared", "#555555"),
    "earlier": ("Only the earlier survey: not compared", "#a5764f"),
    "later": ("Only the later survey: not compared", "#5f7f9b"),
}
_PATTERNS = dict(
    zip((colour for _, colour in _LEGEND.values()), ("no", "b_diagonal", "f_diagonal"))
)


def style_coverage(layer: Any) -> None:
    def symbol(colour: str) -> QgsFillSymbol:
        outline = {"outline_color": colour, "outline_width": "0.15"}
        return QgsFillSymbol.createSimple({"color": colour, "style": _PATTERNS[colour], **outline})

    build.categorise(layer, "seen_by", _LEGEND, symbol)
    build.map_tip(layer, tr("Seen by [% seen_by %]: [% format_number(area_m2, 0) %] m²"))
