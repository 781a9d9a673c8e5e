"""The object that QGIS loads and unloads."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsPointCloudLayer, QgsProject
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction, QPushButton

from ..algorithms.shared import libraries, manual, tr
from ..algorithms.styles.changes import style_alone
from . import installation
from .background import BackgroundAdder
from .precompiler import Precompiler
from .provider import LidarChangeProvider
from .review.launcher import ReviewLauncher

MENU = "&Lidar Change"


class LidarChangePlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: LidarChangeProvider | None = None
        self._actions: list[QAction] = []
        self._notice: Any = None
        self._installer: Any = None
        self.review: ReviewLauncher | None = None
        self._backgrounds: BackgroundAdder | None = None
        self._precompiler = Precompiler()

    def initProcessing(self) -> None:
        """Called on its own by `qgis_process`, which has no window."""
        if self._provider is None:
            installation.activate()
            self._provider = LidarChangeProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            self._provider.refreshAlgorithms()  # the models can find their tools only now

    def initGui(self) -> None:
        self.initProcessing()
        self._add_action(tr("Detect changes…"), self._open_main_tool)
        self._add_action(tr("Review changes"), self._open_review)
        self._add_action(tr("Colour selected point clouds by change"), self._style_selection)
        self._add_action(tr("Install libraries…"), self._open_installer)
        self._add_action(tr("Tutorial"), self._open_tutorial)
        self.review = ReviewLauncher(self._iface)
        self._backgrounds = BackgroundAdder(QgsProject.instance())
        self._precompiler.start_soon()
        if missing := libraries.absent():
            self._announce(missing)

    def unload(self) -> None:
        if self._notice is not None:
            self._withdraw_notice()
        for part in (self.review, self._backgrounds, self._precompiler):
            if part is not None:
                part.shut_down()
        self.review = self._backgrounds = None
        for action in self._actions:
            self._iface.removePluginMenu(MENU, action)
            action.deleteLater()
        self._actions.clear()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("lidarchange")
            self._provider = None
        # QGIS forgets only the modules that it saw imported by name, so after an upgrade old and
        # new ones would be mixed.
        package = __name__.split(".")[0]
        for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
            del sys.modules[name]

    def _add_action(self, text: str, slot: Any) -> None:
        action = QAction(text, self._iface.mainWindow())
        action.triggered.connect(slot)
        self._iface.addPluginToMenu(MENU, action)
        self._actions.append(action)

    def _announce(self, missing: list[str]) -> None:
        bar = self._iface.messageBar()
        text = tr("Its tools need these Python libraries: {}.").format(", ".join(missing))
        self._notice = bar.createMessage("Lidar Change", text)
        button = QPushButton(tr("Install…"))
        button.clicked.connect(self._open_installer)
        self._notice.layout().addWidget(button)
        bar.pushWidget(self._notice, Qgis.MessageLevel.Warning, 0)

    def _withdraw_notice(self) -> None:
        if self._notice in self._iface.messageBar().items():
            self._iface.messageBar().popWidget(self._notice)

    def _open_installer(self) -> None:
        from .installer import Installer

        self._withdraw_notice()
        self._installer = Installer(self._iface.mainWindow())
        self._installer.installed.connect(self._precompiler.start_soon)
        self._installer.show()

    def _open_review(self) -> None:
        if self.review is not None:
            self.review.open()

    def _open_tutorial(self) -> None:
        QDesktopServices.openUrl(QUrl(manual.url("tutorial")))

    def _style_selection(self) -> None:
        """For results of the command line, which have no style, or to show every verdict."""
        results = [
            layer
            for layer in self._iface.layerTreeView().selectedLayersRecursive()
            if isinstance(layer, QgsPointCloudLayer) and layer.attributes().indexOf("change") >= 0
        ]
        for layer in results:
            style_alone(layer)
            layer.triggerRepaint()
        if not results:
            text = tr('In the Layers panel, select point clouds that have a "change" attribute.')
            self._iface.messageBar().pushInfo("Lidar Change", text)

    def _open_main_tool(self) -> None:
        from processing import execAlgorithmDialog

        execAlgorithmDialog("lidarchange:detectchanges")
