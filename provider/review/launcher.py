"""The ways into the review panel: the menu, and an offer when a run ends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import Qgis, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QPushButton

from ...algorithms.shared import stacking
from ...algorithms.shared.compat import tr

if TYPE_CHECKING:
    from .panel import ReviewPanel

#: Pixels: room for two pictures in which a shed can be made out.
_WIDTH = 470
#: Milliseconds, after which QGIS's own "Task complete" no longer covers the offer.
_OFFER_DELAY = 300


class ReviewLauncher:
    """The panel is made when it is first asked for, so that it adds nothing to QGIS's start."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.panel: ReviewPanel | None = None
        self._offer: Any = None
        self._layer_id = ""
        self._soon = QTimer(singleShot=True, interval=_OFFER_DELAY, timeout=self._make_offer)
        stacking.on_findings.append(self._offer_soon)

    def open(self, layer: Any = None) -> None:
        """With `layer`, or else the active one if that holds findings."""
        self._withdraw_offer()
        window = self._iface.mainWindow()
        is_new = self.panel is None
        if self.panel is None:
            from .panel import ReviewPanel

            self.panel = ReviewPanel(self._iface.mapCanvas(), window)
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.panel.show()
        _take_full_height(self.panel, window)
        if is_new:
            window.resizeDocks([self.panel], [_WIDTH], Qt.Orientation.Horizontal)
        self.panel.review(self._iface.activeLayer() if layer is None else layer)

    def shut_down(self) -> None:
        stacking.on_findings.remove(self._offer_soon)
        self._withdraw_offer()
        if self.panel is not None:
            self.panel.shut_down()
            self._iface.removeDockWidget(self.panel)
            self.panel.deleteLater()
            self.panel = None

    def _offer_soon(self, layer: Any) -> None:
        self._withdraw_offer()
        self._layer_id = layer.id()
        self._soon.start()

    def _make_offer(self) -> None:
        bar, layer_id = self._iface.messageBar(), self._layer_id
        layer = QgsProject.instance().mapLayer(layer_id)
        if layer is None or not layer.featureCount():
            return
        text = tr("The findings are ready to review: {}.").format(layer.featureCount())
        self._offer = bar.createMessage("Lidar Change", text)
        button = QPushButton(tr("Review"))
        button.clicked.connect(lambda: self.open(QgsProject.instance().mapLayer(layer_id)))
        self._offer.layout().addWidget(button)
        bar.pushWidget(self._offer, Qgis.MessageLevel.Success, 0)

    def _withdraw_offer(self) -> None:
        self._soon.stop()
        offer, self._offer = self._offer, None
        if offer is not None and not sip.isdeleted(offer):
            self._iface.messageBar().popWidget(offer)


def _take_full_height(panel: Any, window: Any) -> None:
    """The toolbox and the Results Viewer would leave it a third, so they become tabs behind it."""
    area = window.dockWidgetArea(panel)
    for dock in window.findChildren(QDockWidget):
        shares = dock is not panel and dock.isVisible() and window.dockWidgetArea(dock) == area
        is_beside = area == Qt.DockWidgetArea.RightDockWidgetArea and not panel.isFloating()
        if shares and is_beside and not dock.isFloating():
            window.tabifyDockWidget(panel, dock)
    panel.raise_()
