"""Height differences: blue is higher and vermilion lower, as appeared and disappeared are."""

from __future__ import annotations

from typing import Any

from ...core.codes import CHANGE_LEGEND, Change
from . import build, review

_HIGHER, _LOWER, _GAINED, _LOST, _UNSEEN = (
    CHANGE_LEGEND[code][1]
    for code in (
        Change.APPEARED,
        Change.DISAPPEARED,
        Change.VEGETATION_GAINED,
        Change.VEGETATION_LOST,
        Change.UNOBSERVED,
    )
)


def style_difference(layer: Any) -> None:
    """Saturated at 2 m, as in the paper's figure 4. Unchanged is grey, to differ from no data."""
    build.shade_raster(layer, {-2.0: _LOWER, 0.0: "#eeeeee", 2.0: _HIGHER})


def style_context(layer: Any) -> None:
    build.shade_raster(layer, {0.0: "#eeeeee", 20.0: "#000000"})


def style_mask(layer: Any) -> None:
    build.classify_raster(layer, {1: ("Higher", _HIGHER), -1: ("Lower", _LOWER)})


def style_reasons(layer: Any) -> None:
    build.classify_raster(layer, {1: ("View shadow or edge", _UNSEEN), 2: ("Tree crown", _GAINED)})


def style_regions(layer: Any) -> None:
    legend = {
        "higher": ("Higher", _HIGHER),
        "lower": ("Lower", _LOWER),
        "higher vegetation": ("Higher: vegetation", _GAINED),
        "lower vegetation": ("Lower: vegetation", _LOST),
    }
    entries = {key: (label, build.fill(colour)) for key, (label, colour) in legend.items()}
    review.categorise(layer, "change || if(kind = 'vegetation', ' vegetation', '')", entries)
    review.add_form(layer, "concat(lpad(id, 6, ' '), '  ', change)", order="id")
    layer.setMapTipTemplate('[% "change" %]: [% "area_m2" %] m², [% "volume_m3" %] m³')
