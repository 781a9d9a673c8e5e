"""The cross-section, with its axes and its legend."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ...algorithms.shared.compat import tr
from ...core.codes import CHANGE_LEGEND, Change
from . import drawing
from .drawing import FAINT, INK, LEFT, PAPER, RIGHT, pen, write

if TYPE_CHECKING:
    from ...core.review.section import Cut, Section
    from .evidence import Evidence

#: Pixels: the radius of an unchanged point.
_DOT = 1.45
#: The labels of the heights have up to six digits.
_WIDEST_HEIGHT = "0000.00"


class SectionView(QWidget):
    #: The wheel has moved the section by so many slabs.
    stepped = pyqtSignal(float)

    def __init__(self) -> None:
        super().__init__()
        self._evidence: Evidence | None = None
        self._cut: Cut | None = None
        self.setFont(drawing.small_font(self))
        self.setMinimumSize(260, 110)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(tr("The points along the line from A to B. The wheel moves it."))

    def show_cut(self, evidence: Evidence | None, cut: Cut | None) -> None:
        self._evidence, self._cut = evidence, cut
        self.update()

    def plot(self) -> QRectF:
        """Where the points are drawn."""
        line = self.fontMetrics().height() + 4
        left = self.fontMetrics().horizontalAdvance(_WIDEST_HEIGHT) + 6
        return QRectF(left, line + 2, self.width() - left - 4, self.height() - 2 * line - 2)

    def wheelEvent(self, event: Any) -> None:
        self.stepped.emit(event.angleDelta().y() / 120)

    def paintEvent(self, event: Any) -> None:
        with drawing.painting(self) as painter:
            painter.setPen(pen("#aaaaaa"))
            painter.setBrush(QColor(PAPER))
            painter.drawRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5))
            evidence, plot, ratio = self._evidence, self.plot(), self.devicePixelRatioF()
            if evidence is None or self._cut is None or not any(evidence.scene.windows):
                return
            size = round(plot.width() * ratio), round(plot.height() * ratio)
            section, picture = evidence.section(self._cut, *size, _DOT * ratio)
            self._axes(painter, plot, section)
            painter.drawImage(plot, picture)
            self._legend(painter, plot, section, evidence)
            inset = self.fontMetrics().height() / 2 + 3
            for x, letter in ((plot.left() + inset, "A"), (plot.right() - inset, "B")):
                drawing.badge(painter, QPointF(x, plot.top() + inset), letter)

    def _axes(self, painter: QPainter, plot: QRectF, section: Section) -> None:
        (left, right), (bottom, top) = section.distances, section.heights
        line, scale = self.fontMetrics().height(), plot.width() / (right - left)
        for start, end in section.spans:  # the stretch inside the finding's outline
            x = plot.left() + (start - left) * scale
            inside = QRectF(x, plot.top(), (end - start) * scale, plot.height())
            painter.fillRect(inside.intersected(plot), QColor("#f3f1ec"))
        for height in drawing.ticks(bottom, top, plot.height() / (2 * line)):
            y = round(plot.bottom() - (height - bottom) / (top - bottom) * plot.height()) + 0.5
            painter.setPen(pen("#e2e2e2"))
            painter.drawLine(QLineF(plot.left(), y, plot.right(), y))
            write(
                painter, QRectF(0, y - line / 2, plot.left() - 4, line), f"{height:g}", FAINT, RIGHT
            )

        below = QRectF(plot.left(), plot.bottom(), plot.width(), self.height() - plot.bottom())
        metres = drawing.step_at_least((right - left) / 8)
        painter.fillRect(
            QRectF(below.left(), below.center().y() - 1, metres * scale, 2), QColor(FAINT)
        )
        write(painter, below.adjusted(metres * scale + 5, 0, 0, 0), f"{metres:g} m", FAINT, LEFT)
        facts = [tr("{:.1f} m thick").format(self._cut.width if self._cut else 0)]
        if section.exaggeration > 1:
            facts.append(tr("heights ×{}").format(section.exaggeration))
        if self._evidence is not None and self._evidence.scene.raised:
            facts.append(tr("later levelled by {:+.2f} m").format(self._evidence.scene.raised))
        write(painter, below, ", ".join(facts), FAINT, RIGHT)

    def _legend(
        self, painter: QPainter, plot: QRectF, section: Section, evidence: Evidence
    ) -> None:
        from ...core.review.section import EPOCH_COLOURS

        scene = evidence.scene
        has_both = all(scene.windows)
        names = (tr("Earlier"), tr("Later")) if has_both else (tr("Survey"), tr("Survey"))
        entries = [(n, c) for n, c, shown in zip(names, EPOCH_COLOURS, scene.windows) if shown]
        for code in section.changes:
            name, colour = CHANGE_LEGEND[code]
            if not scene.has_verdicts and code in (Change.APPEARED, Change.DISAPPEARED):
                higher = (
                    tr("Later is higher") if code == Change.APPEARED else tr("Earlier is higher")
                )
                name = higher if has_both else tr("Inside the outline")
            entries.append((tr(name), colour))
        x, middle = 8.0, plot.top() / 2 + 1
        for name, colour in entries:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(colour))
            painter.drawEllipse(QPointF(x + 3, middle), 3.5, 3.5)
            write(painter, QRectF(x + 10, 1, self.width(), plot.top()), name, INK, LEFT)
            x += self.fontMetrics().horizontalAdvance(name) + 20
