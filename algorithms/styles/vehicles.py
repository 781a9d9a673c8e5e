"""Vehicles with arrows, and roads by their traffic's speed."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsArrowSymbolLayer,
    QgsFillSymbol,
    QgsGeometryGeneratorSymbolLayer,
    QgsLineSymbol,
    QgsWkbTypes,
)

from ..shared.compat import tr
from . import build
from .fields import name_in

#: From Okabe and Ito's colour-blind safe palette.
MOVING, PARKED, UNCERTAIN = "#d55e00", "#0072b2", "#8c8c8c"
VEHICLE_LEGEND = {
    "moving": ("Moving (the arrow is one second's drive)", MOVING),
    "parked": ("Parked", PARKED),
    "uncertain": ("Uncertain", UNCERTAIN),
}
#: Bands of mean speed, in an order that reads without colour too.
TRAFFIC_LEGEND = {
    0: ("No moving vehicle seen", "#bbbbbb"),
    1: ("Under 8 m/s (29 km/h)", "#fdb863"),
    2: ("8 to 16 m/s", "#d55e00"),
    3: ("16 m/s (58 km/h) and over", "#67000d"),
}
#: Map units to a metre are read from the outline itself, so that the arrow suits every CRS.
_ARROW = """make_line(centroid($geometry), project(centroid($geometry),
    "speed_ms" * sqrt(area($geometry) / ("length_m" * "width_m")), radians("heading")))"""


def style_vehicles(layer: Any) -> None:
    build.categorise(layer, "state", VEHICLE_LEGEND, _vehicle)
    tip = tr("[% state %]: [% speed_ms %] ± [% {} %] m/s, heading [% heading %]°")
    build.map_tip(layer, tip.format(name_in(layer, "speed_error_ms")))


def style_traffic(layer: Any) -> None:
    band = 'if("speed_ms" IS NULL, 0, min(1 + floor("speed_ms" / 8), 3))'
    is_line = layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry
    build.categorise(layer, band, TRAFFIC_LEGEND, _road if is_line else build.fill)
    tip = tr("[% vehicles %] seen, [% moving %] moving at [% speed_ms %] ± [% {} %] m/s")
    build.map_tip(layer, tip.format(name_in(layer, "speed_error_ms")))


def _road(colour: str) -> QgsLineSymbol:
    return build.line(colour, 1.0)


def _vehicle(colour: str) -> QgsFillSymbol:
    symbol = build.fill(colour, alpha=140, width=0.3)
    if colour == MOVING:
        generator = QgsGeometryGeneratorSymbolLayer.create(
            {"geometryModifier": _ARROW, "SymbolType": "Line"}
        )
        generator.subSymbol().changeSymbolLayer(0, _arrow(colour))
        symbol.appendSymbolLayer(generator)
    return symbol


def _arrow(colour: str) -> QgsArrowSymbolLayer:
    """Sizes are in millimetres on screen."""
    arrow = QgsArrowSymbolLayer()
    arrow.setIsCurved(False)
    arrow.setArrowStartWidth(0.6)
    arrow.setArrowWidth(0.6)
    arrow.setHeadLength(2.2)
    arrow.setHeadThickness(1.0)
    arrow.setSubSymbol(QgsFillSymbol.createSimple({"color": colour, "outline_style": "no"}))
    return arrow
