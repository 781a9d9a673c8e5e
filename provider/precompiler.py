"""Compiles the kernels in a child process, once after each installation or upgrade."""

from __future__ import annotations

import platform
import sys
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsMessageLog, QgsSettings
from qgis.PyQt.QtCore import QObject, QProcess, QTimer

from ..algorithms.shared import libraries, tr
from ..algorithms.shared.interpreter import start_python

_CORE = Path(__file__).parents[1] / "core"
_MODULE = f"{__name__.split('.')[0]}.core.precompile"
#: The setting that holds the `installation_stamp` of the last attempt that ran to its end.
_SETTING = "lidarchange/precompiled"
#: The setting that turns it off.
_ENABLED = "lidarchange/precompile"
#: QGIS's own start comes first.
_DELAY_MS = 3000


def installation_stamp() -> str:
    """What the compiled kernels depend on. A roaming profile meets other processors."""
    changed = max(path.stat().st_mtime for path in _CORE.rglob("*.py"))
    versions = [sys.version, *map(libraries.installed_version, ("numba", "numpy"))]
    return " ".join([platform.node(), str(_CORE), str(changed), *versions])


class Precompiler(QObject):
    """The tools can be used meanwhile: they take what is ready and compile the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.process = QProcess(self)
        self.process.finished.connect(self._conclude)
        self._timer = QTimer(self, singleShot=True, interval=_DELAY_MS, timeout=self.start)
        self._stamp = ""

    def start_soon(self) -> None:
        if QgsSettings().value(_ENABLED, True, type=bool):
            self._timer.start()

    def start(self) -> None:
        """Does nothing if it is done or under way, or while libraries are missing."""
        if libraries.absent() or self.process.state() != QProcess.ProcessState.NotRunning:
            return
        self._stamp = installation_stamp()
        if QgsSettings().value(_SETTING, "") != self._stamp:
            _log(tr("Compiling the tools for this computer, in the background."))
            start_python(self.process, "-m", _MODULE)

    def shut_down(self) -> None:
        """What is compiled by then is kept, and the next start goes on from there."""
        self._timer.stop()
        self._stamp = ""
        self.process.kill()
        self.process.waitForFinished()

    def _conclude(self, code: int, status: Any) -> None:
        if not self._stamp:
            return
        QgsSettings().setValue(_SETTING, self._stamp)  # a failure would recur at every start
        if code or status != QProcess.ExitStatus.NormalExit:
            cause = bytes(self.process.readAllStandardError()).decode(errors="replace")
            text = tr("Compiling stopped early, so each tool does it on its first run. {}")
            _log(text.format(cause), Qgis.MessageLevel.Warning)
        else:
            _log(tr("The tools are compiled."))


def _log(text: str, level: Any = Qgis.MessageLevel.Info) -> None:
    QgsMessageLog.logMessage(text, "Lidar Change", level, notifyUser=False)
