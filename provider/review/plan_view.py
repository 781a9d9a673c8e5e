"""Both surveys from above, side by side, with the finding's outline and the section's line."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import (
    QBrush,
    QColor,
    QLinearGradient,
    QPainter,
    QPainterPath,
    QPolygonF,
    qGray,
)
from qgis.PyQt.QtWidgets import QWidget

from ...algorithms.shared.compat import tr
from . import drawing
from .drawing import INK, LEFT, PAPER, RIGHT, pen, write

if TYPE_CHECKING:
    from ...core.review.section import Cut
    from .evidence import Evidence

#: Pixels between the two pictures, and around the end of the line within which it is grasped.
_GAP, _GRASP = 6, 16
#: Degrees for a notch of the wheel, or a key.
TURN = 15.0


class PlanView(QWidget):
    #: The operator has dragged or turned the section's line.
    cut_changed = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.evidence: Evidence | None = None
        self._cut: Cut | None = None
        self._colour, self._message, self._has_map, self._is_turning = INK, "", False, False
        self._held = QRectF()  #: the picture in which a drag began
        self.setFont(drawing.small_font(self))
        self.setMinimumSize(260, 130)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.setToolTip(tr("Drag to move the section. Drag A or B, or use the wheel, to turn it."))

    def show_evidence(self, evidence: Evidence | None, colour: str, has_map: bool) -> None:
        self.evidence, self._colour, self._has_map = evidence, colour, has_map
        self._cut = evidence.cut if evidence else None
        self.update()

    def show_message(self, text: str) -> None:
        """Shown for as long as there is no evidence."""
        self._message = text
        self.update()

    def show_cut(self, cut: Cut) -> None:
        self._cut = cut
        self.update()

    def square(self, epoch: int) -> QRectF:
        """Where the earlier (0) or the later (1) picture is."""
        line = self._line_height()
        side = min((self.width() - _GAP) // 2, self.height() - 2 * line)
        return QRectF((self.width() - _GAP) // 2 - side + epoch * (side + _GAP), line, side, side)

    def resizeEvent(self, event: Any) -> None:
        self.setMaximumHeight((self.width() - _GAP) // 2 + 2 * self._line_height())

    def paintEvent(self, event: Any) -> None:
        with drawing.painting(self) as painter:
            for epoch in (0, 1):
                box = self.square(epoch)
                painter.fillRect(box, QColor(PAPER))
                self._caption(painter, box, epoch)
                painter.save()
                painter.setClipRect(box)
                if self.evidence is None:
                    drawing.message(painter, box, self._message)
                else:
                    self._picture(painter, box, epoch, self.evidence)
                painter.restore()
                painter.setPen(pen("#aaaaaa"))
                painter.setBrush(Qt.BrushStyle.NoBrush)
                painter.drawRect(box.adjusted(0.5, 0.5, -0.5, -0.5))
            if self.evidence is not None and any(self.evidence.scene.windows):
                self._scales(painter, self.evidence)

    def mousePressEvent(self, event: Any) -> None:
        """The evidence may arrive while the button is down."""
        self._held = self.square(int(event.pos().x() > self.width() / 2))
        if self.evidence is not None and self._cut is not None:
            ends = [end for k in (0, 1) for end in self._handles(self.square(k), self._cut)]
            self._is_turning = any(
                QLineF(end, QPointF(event.pos())).length() < _GRASP for end in ends
            )
            if not self._is_turning:
                self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self.evidence is None or self._cut is None:
            return
        cut, box, half = self._cut, self._held, self.evidence.scene.half
        offset = (QPointF(event.pos()) - box.center()) * (2 * half / box.width())
        x, y = (min(max(value, -half), half) for value in (offset.x(), -offset.y()))
        if self._is_turning:  # the nearer end follows the pointer
            turn = math.degrees(math.atan2(y - cut.y, x - cut.x)) - cut.angle
            self.cut_changed.emit(cut.turned((turn + 90) % 180 - 90))
        else:
            self.cut_changed.emit(replace(cut, x=x, y=y))

    def wheelEvent(self, event: Any) -> None:
        if self._cut is not None:
            self.cut_changed.emit(self._cut.turned(TURN * event.angleDelta().y() / 120))

    def _line_height(self) -> int:
        return self.fontMetrics().height() + 6

    def _caption(self, painter: QPainter, box: QRectF, epoch: int) -> None:
        window = self.evidence and self.evidence.scene.windows[epoch]
        roles = (tr("Map"), tr("Survey")) if self._has_map else (tr("Earlier"), tr("Later"))
        text = f"{roles[epoch]}: {window.name}" if window else roles[epoch]
        text = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, int(box.width()))
        above = QRectF(box.left(), 0, box.width(), box.top())
        write(painter, above, text, self.palette().windowText().color(), LEFT)

    def _picture(self, painter: QPainter, box: QRectF, epoch: int, evidence: Evidence) -> None:
        picture, is_map = evidence.pictures[epoch], self._has_map and epoch == 0
        if picture is None and not is_map:
            drawing.message(painter, box, tr("No survey to show"))
            return
        if picture is not None:  # the hatching shows where the survey has no points
            painter.fillRect(box, QBrush(QColor("#c8d4dc"), Qt.BrushStyle.BDiagPattern))
            painter.drawImage(box, picture)
        painter.setPen(pen("#555555" if is_map else QColor(0, 0, 0, 130), 0.8))
        painter.setBrush(QColor("#d8d4cc") if is_map else QColor(0, 0, 0, 0))
        painter.drawPath(self._path(box, evidence.footprints))
        outline = self._path(box, evidence.outline)
        casing = 40 if qGray(QColor(self._colour).rgb()) > 150 else 255
        painter.strokePath(outline, pen(QColor(casing, casing, casing, 200), 3))
        painter.strokePath(outline, pen(self._colour, 1.6))
        if self._cut is not None and any(evidence.scene.windows):
            ends = self._handles(box, self._cut)
            painter.setPen(pen(QColor(255, 255, 255, 150), 2.4))
            painter.drawLine(*ends)
            painter.setPen(pen(INK, 1, Qt.PenStyle.DashLine))
            painter.drawLine(*ends)
            for end, letter in zip(ends, "AB"):
                drawing.badge(painter, end, letter)

    def _scales(self, painter: QPainter, evidence: Evidence) -> None:
        """Lengths under the left picture and heights under the right; each holds for both."""
        from ...core.review.shading import HEIGHT_RAMP

        ink, line = self.palette().windowText().color(), self._line_height()
        left, right = (
            QRectF(box.left(), box.bottom(), box.width(), line) for box in map(self.square, (0, 1))
        )
        metres = drawing.step_at_least(evidence.scene.half / 3)
        bar = QRectF(left.left(), left.center().y() - 1, 0, 3)
        bar.setWidth(metres * left.width() / (2 * evidence.scene.half))
        painter.fillRect(bar, ink)
        write(painter, left.adjusted(bar.width() + 5, 0, 0, 0), f"{metres:g} m", ink, LEFT)

        low, high = (f"{each:.1f} m" for each in evidence.scene.height_range)
        before, after = (self.fontMetrics().horizontalAdvance(text) + 5 for text in (low, high))
        ramp = right.adjusted(before, line / 2 - 4, -after, 4 - line / 2)
        colours = QLinearGradient(ramp.topLeft(), ramp.topRight())
        for index, colour in enumerate(HEIGHT_RAMP):
            colours.setColorAt(index / (len(HEIGHT_RAMP) - 1), QColor(colour))
        painter.fillRect(ramp, QBrush(colours))
        write(painter, right, low, ink, LEFT)
        write(painter, right, high, ink, RIGHT)

    def _place(self, box: QRectF, x: float, y: float) -> QPointF:
        scale = box.width() / (2 * self.evidence.scene.half) if self.evidence else 0
        return box.center() + QPointF(x * scale, -y * scale)

    def _handles(self, box: QRectF, cut: Cut) -> list[QPointF]:
        """The line's ends, drawn in far enough for their letters to fit."""
        half = self.evidence.scene.half if self.evidence else 0
        inner = max(half * (1 - self._line_height() / box.width()), abs(cut.x), abs(cut.y))
        return [self._place(box, x, y) for x, y in cut.ends(inner).tolist()]

    def _path(self, box: QRectF, rings: Iterable[Any]) -> QPainterPath:
        path = QPainterPath()
        for ring in rings:
            path.addPolygon(QPolygonF([self._place(box, x, y) for x, y in ring.tolist()]))
        return path
