"""The few kinds of renderer that the styles are made of."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsLineSymbol,
    QgsMapUnitScale,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsPointCloudAttributeByRampRenderer,
    QgsPointCloudCategory,
    QgsPointCloudClassifiedRenderer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsSimpleFillSymbolLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsUnitTypes,
)
from qgis.PyQt.QtGui import QColor

from ..shared.compat import tr

try:  # now, since loading bindings in a tool's thread can crash the main one
    from qgis import _3d
except ImportError:  # a QGIS built without 3D views
    _3d = None

#: The legend text and colour ("#rrggbb") of each value.
Legend = Mapping[Any, tuple[str, str]]

#: Millimetres on screen. The least touch when QGIS draws only a cloud's coarser levels.
POINT_SIZE, LARGEST_POINT_SIZE = 0.7, 4.0
#: A point's size on the ground in mean spacings, which also count walls and later returns.
POINT_SPACINGS = 2.2
#: Of 255: the points below a polygon stay visible.
FILL_ALPHA = 70


def classify_cloud(layer: Any, attribute: str, legend: Legend, hidden: Sequence[int] = ()) -> None:
    """Colour points by an integer attribute. `hidden` values start unticked in the legend."""
    categories = [
        QgsPointCloudCategory(int(value), QColor(colour), tr(label), value not in hidden)
        for value, (label, colour) in legend.items()
    ]
    renderer = QgsPointCloudClassifiedRenderer()
    renderer.setAttribute(attribute)
    renderer.setCategories(categories)
    _draw_points(layer, renderer)
    _classify_in_3d(layer, attribute, categories)


def _classify_in_3d(layer: Any, attribute: str, categories: list[QgsPointCloudCategory]) -> None:
    if _3d is None:
        return
    symbol = _3d.QgsClassificationPointCloud3DSymbol()
    symbol.setAttribute(attribute)
    symbol.setCategoriesList(categories)
    # A layer that shows only some points shares their places with a background, and must win.
    symbol.setPointSize(3 if all(each.renderState() for each in categories) else 5)
    renderer = _3d.QgsPointCloudLayer3DRenderer()
    renderer.setLayer(layer)
    renderer.setSymbol(symbol)
    layer.setRenderer3D(renderer)


def shade_cloud(layer: Any, low: float, high: float) -> None:
    """Colour points by their height."""
    high = max(high, low + 1)
    ramp_cloud(layer, "Z", _ramp({low: "#440154", (low + high) / 2: "#21918c", high: "#fde725"}))


def ramp_cloud(layer: Any, attribute: str, ramp: QgsColorRampShader) -> None:
    renderer = QgsPointCloudAttributeByRampRenderer()
    renderer.setAttribute(attribute)
    renderer.setMinimum(ramp.minimumValue())
    renderer.setMaximum(ramp.maximumValue())
    renderer.setColorRampShader(ramp)
    _draw_points(layer, renderer)


def size_points(layer: Any, spacing: float) -> None:
    """Have points grow as one zooms in, so that surfaces stay closed. `spacing` is in metres."""
    limits = QgsMapUnitScale()
    limits.minSizeMMEnabled, limits.minSizeMM = True, POINT_SIZE
    limits.maxSizeMMEnabled, limits.maxSizeMM = True, LARGEST_POINT_SIZE
    renderer = layer.renderer()
    renderer.setPointSize(round(POINT_SPACINGS * spacing, 3))
    renderer.setPointSizeUnit(QgsUnitTypes.RenderUnit.RenderMetersInMapUnits)
    renderer.setPointSizeMapUnitScale(limits)


def _draw_points(layer: Any, renderer: Any) -> None:
    renderer.setPointSize(POINT_SIZE)
    if hasattr(renderer, "setDrawOrder2d"):  # a crown then covers the ground beneath it
        renderer.setDrawOrder2d(Qgis.PointCloudDrawOrder.BottomToTop)
    layer.setRenderer(renderer)


def fill(colour: str, alpha: int = FILL_ALPHA, width: float = 0.5) -> QgsFillSymbol:
    """A see-through polygon with a solid outline `width` millimetres wide."""
    symbol = QgsFillSymbol.createSimple({"outline_color": colour, "outline_width": str(width)})
    inside = QColor(colour)
    inside.setAlpha(alpha)
    symbol.setColor(inside)
    return symbol


def patterned(colour: str, pattern: str) -> QgsFillSymbol:
    """A `fill` under a white pattern, which also shows over points of the same colour.

    `pattern` is one of QGIS's fill styles, such as "b_diagonal" or "dense6".
    """
    symbol = fill(colour, 150)
    white = {"color": "#ffffff", "style": pattern, "outline_color": colour, "outline_width": "0.5"}
    symbol.appendSymbolLayer(QgsSimpleFillSymbolLayer.create(white))
    return symbol


def line(colour: str, width: float = 0.6) -> QgsLineSymbol:
    return QgsLineSymbol.createSimple({"line_color": colour, "line_width": str(width)})


def marker(colour: str, size: float = 1.6) -> QgsMarkerSymbol:
    return QgsMarkerSymbol.createSimple({"color": colour, "size": str(size), "outline_style": "no"})


def categorise(layer: Any, expression: str, legend: Legend, symbol: Any = fill) -> None:
    """Draw features by the value of a field or expression, each with `symbol(colour)`."""
    categories = [
        QgsRendererCategory(value, symbol(colour), tr(label))
        for value, (label, colour) in legend.items()
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer(expression, categories))


def classify_raster(layer: Any, legend: Legend) -> None:
    """Colour cells by their integer value; other values are clear."""
    classes = [
        QgsPalettedRasterRenderer.Class(int(value), QColor(colour), tr(label))
        for value, (label, colour) in legend.items()
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def shade_raster(layer: Any, stops: Mapping[float, str]) -> None:
    """Colour cells along a ramp through `stops`, from value to colour."""
    ramp_raster(layer, _ramp(stops))


def ramp_raster(layer: Any, ramp: QgsColorRampShader) -> None:
    low, high = ramp.minimumValue(), ramp.maximumValue()
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def listed_ramp(legend: Legend) -> QgsColorRampShader:
    """A ramp whose legend lists its stops, where a bar would hide the narrow ones."""
    ramp = _ramp({value: colour for value, (_, colour) in legend.items()})
    items = ramp.colorRampItemList()
    for item in items:
        item.label = legend[item.value][0]
    ramp.setColorRampItemList(items)
    settings = QgsColorRampLegendNodeSettings()
    settings.setUseContinuousLegend(False)
    ramp.setLegendSettings(settings)
    return ramp


def _ramp(stops: Mapping[float, str]) -> QgsColorRampShader:
    ramp = QgsColorRampShader(min(stops), max(stops))
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(v, QColor(stops[v]), f"{v:g}") for v in sorted(stops)]
    )
    ramp.setSourceColorRamp(ramp.createColorRamp())
    return ramp


def map_tip(layer: Any, template: str) -> None:
    """`template` is HTML. The value of each [% expression %] in it is shown as text."""
    escaped = r"[% replace(replace(to_string(\1), '&', '&amp;'), '<', '&lt;') %]"
    layer.setMapTipTemplate(re.sub(r"\[% (.*?) %\]", escaped, template))
