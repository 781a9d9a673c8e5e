"""What the plan and the section are both drawn with."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen

#: The pictures lie on paper, in a dark theme too.
INK, FAINT, PAPER = "#222222", "#777777", "#ffffff"
CENTRED = Qt.AlignmentFlag.AlignCenter
LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


@contextmanager
def painting(widget: Any) -> Iterator[QPainter]:
    painter = QPainter(widget)
    try:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        yield painter
    finally:
        painter.end()


def small_font(widget: Any) -> Any:
    font = widget.font()
    if font.pointSizeF() > 0:
        font.setPointSizeF(max(0.85 * font.pointSizeF(), 7))
    return font


def pen(colour: Any, width: float = 1.0, style: Any = Qt.PenStyle.SolidLine) -> QPen:
    made = QPen(QColor(colour), width, style)
    made.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
    return made


def write(
    painter: QPainter, box: QRectF, text: str, colour: Any = INK, align: Any = CENTRED
) -> None:
    painter.setPen(QColor(colour))
    painter.drawText(box, align, text)


def message(painter: QPainter, box: QRectF, text: str) -> None:
    """In place of a picture."""
    painter.setPen(QColor(FAINT))
    painter.drawText(box.adjusted(8, 0, -8, 0), CENTRED | Qt.TextFlag.TextWordWrap, text)


def badge(painter: QPainter, centre: QPointF, letter: str) -> None:
    """The letter at one end of the section's line."""
    radius = painter.fontMetrics().height() / 2 + 1
    painter.setPen(pen(PAPER))
    painter.setBrush(QColor(INK))
    painter.drawEllipse(centre, radius, radius)
    box = QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius)
    write(painter, box, letter, PAPER)


def step_at_least(least: float) -> float:
    """The least of 1, 2, 5, 10, 20... and their tenths that is no less than `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def ticks(low: float, high: float, most: float) -> list[float]:
    step = step_at_least((high - low) / max(most, 1))
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
