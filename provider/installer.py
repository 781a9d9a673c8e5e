"""The dialog that says which packages are missing and, if the operator agrees, installs them."""

from __future__ import annotations

import sys
from typing import Any

from qgis.PyQt.QtCore import QProcess, Qt, pyqtSignal
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QVBoxLayout,
)

from ..algorithms.shared import jit, libraries, tr
from . import installation
from .pip_failures import explain


class Installer(QDialog):
    """Nothing is downloaded until Install is pressed."""

    installed = pyqtSignal()

    def __init__(self, parent: Any = None) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Lidar Change: Python libraries"))
        self.resize(620, 340)
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.log = QPlainTextEdit(readOnly=True)
        self.log.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._busy = QProgressBar(minimum=0, maximum=0, visible=False)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        self.button = buttons.addButton(tr("Install"), QDialogButtonBox.ButtonRole.ActionRole)
        self.button.setDefault(True)
        self.button.clicked.connect(self._install)
        layout = QVBoxLayout(self)
        for widget in (self.status, self.log, self._busy, buttons):
            layout.addWidget(widget)

        self.pip = QProcess(self)
        self.pip.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
        self.pip.readyRead.connect(self._show_output)
        self.pip.finished.connect(self._conclude)
        self.pip.errorOccurred.connect(self._not_started)
        self._offer()

    def _offer(self) -> None:
        installation.activate()  # the operator may have run the command since QGIS started
        forbidden = jit.is_forbidden()
        self._faults = {} if forbidden else libraries.faults()
        self._command = installation.pip_command(self._faults)
        self.button.setVisible(bool(self._faults))
        self.log.setVisible(bool(self._faults))
        if not self._faults:
            complete = tr("Everything that Lidar Change needs is installed.")
            self.status.setText(jit.refusal() if forbidden else complete)
            self.adjustSize()
            return
        offer = tr(
            "Lidar Change needs Python libraries that this QGIS lacks: {}.\n\n"
            "Install downloads them with pip (about 100 MB) into a folder of their own in your "
            "QGIS profile. QGIS's own libraries are not changed.\n\n"
            "To do it yourself, run this in a terminal (on Windows, the OSGeo4W Shell) and "
            "restart QGIS:"
        )
        self.status.setText(offer.format(libraries.describe(self._faults)))
        self.log.setPlainText(installation.as_typed(self._command))

    def _install(self) -> None:
        self.status.setText(tr("Installing. This takes a minute or two."))
        self._set_busy(True)
        self._output = ""  # of this attempt alone: an earlier one may have had another cause
        self.pip.start(self._command[0], self._command[1:])

    def _show_output(self) -> None:
        text = bytes(self.pip.readAll()).decode(errors="replace")
        self._output += text
        self.log.appendPlainText(text.rstrip())

    def _not_started(self, error: Any) -> None:
        if error == QProcess.ProcessError.FailedToStart:
            self._set_busy(False)
            self.status.setText(tr("QGIS's Python could not be started. Run the command yourself."))

    def _conclude(self, code: int, status: Any) -> None:
        self._set_busy(False)
        if code or status != QProcess.ExitStatus.NormalExit:
            self.status.setText(explain(self._output, installation.System.running()))
            return
        in_use = any(name in sys.modules for name in self._faults)
        installation.activate()
        self.button.hide()
        if jit.is_forbidden():
            self.status.setText(jit.refusal())
            return
        self.installed.emit()
        if in_use or libraries.faults():
            self.status.setText(tr("Installed. Restart QGIS to use Lidar Change."))
        else:
            self.status.setText(tr("Installed. The tools are ready, in the Processing Toolbox."))

    def _set_busy(self, busy: bool) -> None:
        self._busy.setVisible(busy)
        self.button.setEnabled(not busy)

    def reject(self) -> None:
        self.pip.kill()
        self.pip.waitForFinished()
        super().reject()
