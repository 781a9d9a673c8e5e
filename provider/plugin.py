"""The object that QGIS loads and unloads."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import Qgis, QgsApplication
from qgis.PyQt.QtWidgets import QAction, QPushButton

from ..algorithms.shared import libraries, tr
from . import installation
from .provider import LidarChangeProvider

MENU = "&Lidar Change"


class LidarChangePlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: LidarChangeProvider | None = None
        self._actions: list[QAction] = []

    def initProcessing(self) -> None:
        """Called on its own by `qgis_process`, which has no window."""
        if self._provider is None:
            installation.activate()
            self._provider = LidarChangeProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        self._add_action(tr("Detect changes…"), partial(_open_tool, "detectchanges"))
        self._add_action(tr("Install libraries…"), self._open_installer)
        if missing := libraries.absent():
            self._announce(missing)

    def unload(self) -> None:
        for action in self._actions:
            self._iface.removePluginMenu(MENU, action)
            action.deleteLater()
        self._actions.clear()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("lidarchange")
            self._provider = None

    def _add_action(self, text: str, slot: Any) -> None:
        action = QAction(text, self._iface.mainWindow())
        action.triggered.connect(lambda: slot())
        self._iface.addPluginToMenu(MENU, action)
        self._actions.append(action)

    def _announce(self, missing: list[str]) -> None:
        bar = self._iface.messageBar()
        text = tr("Its tools need these Python libraries: {}.").format(", ".join(missing))
        message = bar.createMessage("Lidar Change", text)
        button = QPushButton(tr("Install…"), message)
        button.clicked.connect(self._open_installer)
        button.clicked.connect(lambda: bar.popWidget(message))
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Warning, 0)

    def _open_installer(self) -> None:
        from .installer import Installer

        Installer(self._iface.mainWindow()).show()


def _open_tool(name: str) -> None:
    from processing import createAlgorithmDialog

    dialog = createAlgorithmDialog(f"lidarchange:{name}")
    dialog.show()
    dialog.exec()
