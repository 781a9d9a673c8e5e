"""The panel's widgets, and the keys that it takes from QGIS while it has the focus."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QEvent, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QIcon, QPixmap
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.shared.compat import tr
from ...algorithms.styles.review import VERDICTS
from . import drawing
from .plan_view import PlanView
from .section_view import SectionView

_Key, _Modifier = Qt.Key, Qt.KeyboardModifier
#: The command of each key. The digits serve the keypad, and layouts with no Latin letters.
KEYS = {
    **dict.fromkeys((_Key.Key_C, _Key.Key_1), "confirmed"),
    **dict.fromkeys((_Key.Key_R, _Key.Key_2), "rejected"),
    **dict.fromkeys((_Key.Key_U, _Key.Key_3), "unsure"),
    **dict.fromkeys((_Key.Key_Z, _Key.Key_Backspace), "undo"),
    _Key.Key_N: "note",
    _Key.Key_Right: "next",
    _Key.Key_Left: "previous",
    _Key.Key_Up: "farther",
    _Key.Key_Down: "nearer",
    _Key.Key_Q: "anticlockwise",
    _Key.Key_E: "clockwise",
}
VERDICT_COLOURS = {"confirmed": "#1b7f4b", "rejected": "#b3261e", "unsure": "#9a6700"}
_NOTICE = "background: #fff4ce; color: #222; border: 1px solid #e0c36a; padding: 3px"
_FAILURE = "background: #fde7e9; color: #222; border: 1px solid #b3261e; padding: 3px"


class Form(QWidget):
    """It decides nothing: keys and buttons become a `command`, one of the values of `KEYS`."""

    command = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.layers, self.kinds, self.verdicts = _combo(), _combo(), _combo()
        self.layers.setToolTip(tr("The layer to review"))
        self.verdicts.addItem(tr("Any verdict"), "")
        for key, name in VERDICTS.items():
            self.verdicts.addItem(name, key)
        self.least_area = QDoubleSpinBox(prefix="≥ ", suffix=" m²", decimals=0, maximum=99_999)
        self.least_area.setSpecialValueText(tr("Any size"))
        self.least_area.setKeyboardTracking(False)
        self.least_area.setToolTip(tr("Smaller findings are skipped"))
        self.surveys = _tool("mIconPointCloudLayer.svg", tr("Choose the surveys to show…"))
        self.help = _tool("mActionHelpContents.svg", tr("Help"))
        self.progress = QProgressBar(textVisible=False, maximumHeight=5)
        self.tally, self.title, self.facts, self.hint = _label(), _label(), _label(), _label()
        self.notice, self.failure = _label(_NOTICE), _label(_FAILURE)
        self.swatch, self.verdict = QLabel(), QLabel()
        font = self.title.font()
        font.setBold(True)
        font.setPointSizeF(1.15 * font.pointSizeF())
        self.title.setFont(font)
        self.hint.setFont(drawing.small_font(self))
        self.hint.setAlignment(drawing.CENTRED)
        self.plans, self.section = PlanView(), SectionView()
        self.note = QLineEdit(placeholderText=tr("Note (N)"))
        self.buttons = {
            "previous": self._button("previous", "←", tr("The previous finding (left arrow)")),
            "confirmed": self._button("confirmed", tr("Confirm (C)"), tr("It is a real change")),
            "rejected": self._button("rejected", tr("Reject (R)"), tr("It is not a change")),
            "unsure": self._button("unsure", tr("Unsure (U)"), tr("It needs a second look")),
            "next": self._button("next", "→", tr("The next finding (right arrow)")),
            "undo": self._button("undo", tr("Undo (Z)"), tr("Take the last verdict or note back")),
        }
        self._lay_out()
        self._show_hint()
        for finished in (self.note.returnPressed, self.layers.activated, self.kinds.activated):
            finished.connect(self.take_keys)
        self.verdicts.activated.connect(self.take_keys)
        self.least_area.lineEdit().returnPressed.connect(self.take_keys)

    def take_keys(self, *_: object) -> None:
        self.setFocus()

    def show_heading(self, title: str, colour: str, facts: str, verdict: str | None) -> None:
        self.title.setText(title)
        self.facts.setText(facts)
        self.swatch.setPixmap(_swatch(colour, self.title.fontMetrics().height() - 4))
        self.swatch.setVisible(bool(colour))
        self.verdict.setVisible(verdict is not None)
        if verdict is not None:
            self.verdict.setText(VERDICTS[verdict])
            self.verdict.setStyleSheet(
                f"background: {VERDICT_COLOURS[verdict]}; color: white; border-radius: 3px;"
                "padding: 0 6px"
            )

    def event(self, event: Any) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress) and self.hasFocus():
            if command := _command_of(event):
                event.accept()
                # A key that is held down must not pass sentence on findings unseen.
                repeats = event.isAutoRepeat() and command in (*VERDICTS, "undo")
                if kind == QEvent.Type.KeyPress and not repeats:
                    self.command.emit(command)
                return True
        elif kind in (QEvent.Type.FocusIn, QEvent.Type.FocusOut):
            self._show_hint()
        return super().event(event)

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == _Key.Key_Escape:  # passed on by the note or a filter
            self.take_keys()
        else:
            super().keyPressEvent(event)

    def _show_hint(self) -> None:
        keys = tr("Section: Q and E turn it, ↑ and ↓ move it")
        self.hint.setText(keys if self.hasFocus() else tr("Click in this panel to use its keys"))
        self.hint.setStyleSheet("" if self.hasFocus() else "font-weight: bold")

    def _button(self, command: str, text: str, tip: str) -> QPushButton:
        button = QPushButton(text, toolTip=tip, focusPolicy=Qt.FocusPolicy.NoFocus)
        button.clicked.connect(self.take_keys)
        button.clicked.connect(lambda: self.command.emit(command))
        if command in VERDICT_COLOURS:
            button.setIcon(QIcon(_swatch(VERDICT_COLOURS[command], 10)))
        elif len(text) == 1:
            button.setFixedWidth(2 * self.fontMetrics().height())
        return button

    def _lay_out(self) -> None:
        *judging, undo = self.buttons.values()
        rows = [
            [(self.layers, 1), self.surveys, self.help],
            [(self.kinds, 5), (self.least_area, 3), (self.verdicts, 4)],
            [self.progress],
            [self.tally],
            [self.notice],
            [self.swatch, (self.title, 1), self.verdict],
            [self.facts],
            [self.plans],
            [self.section],
            [self.hint],
            [self.failure],
            [(self.note, 1), undo],
            judging,
        ]
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.setSpacing(4)
        for widgets in rows:
            row = QHBoxLayout()
            for each in widgets:
                row.addWidget(*each) if isinstance(each, tuple) else row.addWidget(each)
            column.addLayout(row, {self.plans: 3, self.section: 2}.get(widgets[0], 0))


def _command_of(event: Any) -> str | None:
    held = event.modifiers()
    if held & _Modifier.ControlModifier:  # with Shift, Z is Redo; with Alt, a letter on Windows
        return "undo" if event.key() == _Key.Key_Z and held == _Modifier.ControlModifier else None
    return (
        None if held & (_Modifier.AltModifier | _Modifier.MetaModifier) else KEYS.get(event.key())
    )


def _label(style: str = "") -> QLabel:
    """Plain text, since it shows names and values from the operator's files."""
    label = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=bool(style), styleSheet=style)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    if style:
        label.hide()
    return label


def _combo() -> QComboBox:
    combo = QComboBox(minimumContentsLength=8)
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return combo


def _tool(icon: str, tip: str) -> QToolButton:
    button = QToolButton(toolTip=tip, autoRaise=True, focusPolicy=Qt.FocusPolicy.NoFocus)
    button.setIcon(QgsApplication.getThemeIcon(f"/{icon}"))
    return button


def _swatch(colour: str, side: int) -> QPixmap:
    pixmap = QPixmap(side, side)
    pixmap.fill(QColor(colour or "white"))
    return pixmap
