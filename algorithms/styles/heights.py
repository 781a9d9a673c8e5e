"""Height differences: blue is higher and vermilion lower, as appeared and disappeared are."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsPalLayerSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)

from ...core.codes import CHANGE_LEGEND, Change
from . import build, review
from .fields import name_in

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
#: The difference is a pale backdrop: crowns and edges speckle it, and the findings lie on top.
DIFFERENCE_OPACITY = 0.45


def style_difference(layer: Any, metres: float = 2.0) -> None:
    """Saturated at `metres`. Unchanged is grey, to differ from no data."""
    _shade_metres(layer, {-metres: _LOWER, 0.0: "#dddddd", metres: _HIGHER})
    layer.renderer().setOpacity(DIFFERENCE_OPACITY)


def style_uncertainty(layer: Any) -> None:
    _shade_metres(layer, {0.0: "#f7f4f9", 0.1: "#c9b8dc", 0.5: "#54278f"})


def _shade_metres(layer: Any, stops: dict[float, str]) -> None:
    build.shade_raster(layer, stops)
    legend = QgsColorRampLegendNodeSettings()
    legend.setSuffix(" m")
    ramp = layer.renderer().shader().rasterShaderFunction()
    ramp.setLegendSettings(legend)
    items = ramp.colorRampItemList()
    for item in items:
        item.label = f"{item.value:g} m"
    ramp.setColorRampItemList(items)
    layer.legend().itemsChanged.emit()


def style_context(layer: Any) -> None:
    build.shade_raster(layer, {0.0: "#eeeeee", 20.0: "#000000"})


def style_mask(layer: Any) -> None:
    build.classify_raster(layer, {1: ("Higher", _HIGHER), -1: ("Lower", _LOWER)})


def style_reasons(layer: Any) -> None:
    legend = {
        1: ("View shadow or edge", _UNSEEN),
        2: ("Tree crown", _GAINED),
        3: ("Water level", "#56b4e9"),
    }
    build.classify_raster(layer, legend)


def style_regions(layer: Any) -> None:
    legend = {
        "higher": ("Higher", _HIGHER),
        "lower": ("Lower", _LOWER),
        "higher vegetation": ("Higher: vegetation", _GAINED),
        "lower vegetation": ("Lower: vegetation", _LOST),
    }
    entries = {key: (label, build.fill(colour, 170)) for key, (label, colour) in legend.items()}
    review.categorise(layer, "change || if(kind = 'vegetation', ' vegetation', '')", entries)
    review.add_form(layer, "concat(lpad(id, 6, ' '), '  ', change)", order="id")
    name = name_in(layer, "volume_error_m3")
    error = f"coalesce(' ± ' || attribute('{name}'), '')"  # release 0.1.0 wrote none
    build.map_tip(layer, f"[% change %]: [% area_m2 %] m², [% volume_m3 %][% {error} %] m³")


def style_zones(layer: Any) -> None:
    """Outlines, coloured and labelled by their net volume or, for a canopy, by their growth."""
    is_canopy = layer.fields().lookupField(name_in(layer, "growth_error_m")) >= 0
    value, error, unit, digits = (
        ("growth_m", "growth_error_m", "m", 2) if is_canopy else ("net_m3", "net_error_m3", "m³", 1)
    )
    error = name_in(layer, error)
    verdict = f"""CASE WHEN {value} IS NULL THEN 'unobserved' WHEN {value} > {error} THEN 'gained'
        WHEN {value} < -{error} THEN 'lost' ELSE 'same' END"""
    legend = {
        "gained": ("Grew" if is_canopy else "Net fill", _HIGHER),
        "lost": ("Shrank" if is_canopy else "Net cut", _LOWER),
        "same": ("Within its error", "#4d4d4d"),
        "unobserved": ("Not observed", "#bfbfbf"),
    }
    build.categorise(layer, verdict, legend, lambda colour: build.fill(colour, alpha=0))
    text, labels = QgsTextFormat(), QgsPalLayerSettings()
    text.setSize(9)
    text.buffer().setEnabled(True)
    labels.setFormat(text)
    labels.isExpression = True
    numbers = " || ' ± ' || ".join(f"format_number({name}, {digits})" for name in (value, error))
    labels.fieldName = f"{numbers} || ' {unit}'"
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)
