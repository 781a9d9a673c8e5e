"""The map's part in a review: it goes to each finding, and marks it and its section."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsGeometry, QgsPointXY, QgsRectangle, QgsUnitTypes, QgsWkbTypes
from qgis.gui import QgsRubberBand
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

#: The map shows at least this many metres, about a block, and this many times the finding.
_LEAST_VIEW, _VIEW_SIZES = 90.0, 3.0
#: No style uses it.
_HIGHLIGHT = "#ff00c8"


class MapFollower:
    def __init__(self, canvas: Any) -> None:
        self._canvas = canvas
        self._outline = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.PolygonGeometry)
        self._outline.setStrokeColor(QColor(_HIGHLIGHT))
        self._outline.setSecondaryStrokeColor(QColor("white"))
        self._outline.setFillColor(QColor(0, 0, 0, 0))
        self._outline.setWidth(2)
        self._line = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.LineGeometry)
        self._line.setStrokeColor(QColor("#222222"))
        self._line.setLineStyle(Qt.PenStyle.DashLine)

    def go_to(self, geometry: QgsGeometry, layer: Any) -> None:
        self.clear()
        if geometry.isEmpty():
            return
        self._outline.setToGeometry(geometry, layer)
        box = self._canvas.mapSettings().layerExtentToOutputExtent(layer, geometry.boundingBox())
        metres = QgsUnitTypes.DistanceUnit.DistanceMeters
        units = self._canvas.mapUnits() if layer.crs().isValid() else metres
        least = _LEAST_VIEW * QgsUnitTypes.fromUnitToUnitFactor(metres, units)
        side = max(least, _VIEW_SIZES * max(box.width(), box.height()))
        self._canvas.setExtent(QgsRectangle.fromCenterAndSize(box.center(), side, side))
        self._canvas.refresh()

    def show_line(self, ends: Sequence[Sequence[float]], layer: Any) -> None:
        """`ends` are in the layer's CRS."""
        line = QgsGeometry.fromPolylineXY([QgsPointXY(x, y) for x, y in ends])
        self._line.setToGeometry(line, layer)

    def clear(self) -> None:
        self._outline.reset(QgsWkbTypes.GeometryType.PolygonGeometry)
        self._line.reset(QgsWkbTypes.GeometryType.LineGeometry)

    def remove(self) -> None:
        for band in (self._outline, self._line):
            self._canvas.scene().removeItem(band)
