"""The docked panel, and which of the project's layers it reviews."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QScrollArea

from ...algorithms.shared import linking, manual
from ...algorithms.shared.compat import tr
from ...algorithms.styles import fields
from ...algorithms.styles.findings import style_findings
from ...algorithms.styles.review import holds_findings
from .chooser import SurveyChooser
from .form import Form
from .map_follower import MapFollower
from .session import Session

_STYLE_NAME = "Lidar Change"


class ReviewPanel(QgsDockWidget):
    """It has a `session` while it is open and the project has findings."""

    def __init__(self, canvas: Any, parent: Any = None) -> None:
        super().__init__(tr("Review changes"), parent)
        self.setObjectName("LidarChangeReview")
        self.form, self._follower = Form(), MapFollower(canvas)
        self.session: Session | None = None
        self._last_id = ""  # of the layer that was last under review
        # Or a panel that opens beside it would push the window off a small screen.
        scroller = QScrollArea(widgetResizable=True, focusPolicy=Qt.FocusPolicy.NoFocus)
        scroller.setFrameShape(QScrollArea.Shape.NoFrame)
        scroller.setWidget(self.form)
        self.setWidget(scroller)
        self._project = QgsProject.instance()
        self._listing = QTimer(self, singleShot=True, timeout=self._list_layers)
        self._connections = [
            (self._project.layersAdded, self._list_soon),
            (self._project.layersWillBeRemoved, self._release),
            (canvas.destinationCrsChanged, self._show_on_map),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)
        self.closed.connect(self._end)
        self.opened.connect(self._list_soon)
        self.form.layers.activated.connect(self._review_chosen)
        self.form.surveys.clicked.connect(self.choose_surveys)
        self.form.help.clicked.connect(lambda: QDesktopServices.openUrl(QUrl(manual.url("review"))))

    def review(self, layer: Any = None) -> None:
        """Come forward and take the keys, with `layer` if it holds findings."""
        self.setUserVisible(True)
        self._list_layers(layer)
        self._show_on_map()
        self.activateWindow()
        self.form.take_keys()

    def choose_surveys(self) -> None:
        if self.session is not None:
            chooser = SurveyChooser(self.session.links, self)
            chooser.accepted.connect(lambda: self._use_surveys(chooser.links()))
            chooser.finished.connect(chooser.deleteLater)
            chooser.open()

    def shut_down(self) -> None:
        self._end()
        self._listing.stop()
        self.opened.disconnect(self._list_soon)
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self._follower.remove()

    def _use_surveys(self, links: Any) -> None:
        if self.session is not None:
            linking.attach(self.session.layer, links, chosen=True)
            self._project.setDirty(True)
            self._begin(self.session.layer)

    def _show_on_map(self) -> None:
        if self.session is not None:
            self.session.show_on_map()

    def _begin_again(self) -> None:
        """A scratch layer has been made permanent, so its features may have other ids."""
        self._end()
        self._list_soon()

    def _list_soon(self, *_: object) -> None:
        self._listing.start()

    def _list_layers(self, wanted: Any = None) -> None:
        if self.isHidden():
            return
        nodes = self._project.layerTreeRoot().findLayers()
        nodes = [
            node for node in nodes if holds_findings(node.layer()) and not node.layer().readOnly()
        ]
        layers, combo = [node.layer() for node in nodes], self.form.layers
        combo.clear()
        for node in nodes:
            combo.addItem(
                " / ".join(filter(None, (node.name(), node.parent().name()))), node.layerId()
            )
        current, last = self.session and self.session.layer, self._project.mapLayer(self._last_id)
        layer = next((each for each in (wanted, last, *layers) if each in layers), None)
        if layer is None:
            self._end()
            self._show_nothing()
            return
        combo.setCurrentIndex(layers.index(layer))
        if layer is not current:
            self._begin(layer)

    def _review_chosen(self) -> None:
        self._list_layers(self._project.mapLayer(self.form.layers.currentData()))

    def _begin(self, layer: Any) -> None:
        self._end()
        self._last_id = layer.id()
        _style_if_plain(layer)
        self.form.failure.hide()
        self.form.notice.hide()
        self.form.surveys.setEnabled(True)
        self.session = Session(layer, self.form, self._follower)
        layer.dataSourceChanged.connect(self._begin_again)

    def _release(self, layers: list[Any]) -> None:
        """Let go of a layer that is being removed, as it is before a run replaces its file."""
        ids = [each if isinstance(each, str) else each.id() for each in layers]
        if self.session is not None and self.session.layer.id() in ids:
            self._end()
        self._list_soon()

    def _end(self) -> None:
        session, self.session = self.session, None
        if session is not None:
            session.layer.dataSourceChanged.disconnect(self._begin_again)
            session.close()

    def _show_nothing(self) -> None:
        form = self.form
        form.show_heading(tr("Nothing to review yet"), "", "", None)
        form.plans.show_evidence(None, "", False)
        form.plans.show_message("")
        form.section.show_cut(None, None)
        for widget in (form.tally, form.kinds, form.note):
            widget.clear()
        form.progress.reset()
        for widget in (*form.buttons.values(), form.note, form.surveys):
            widget.setEnabled(False)
        form.notice.setText(
            tr("Run a comparison, or add its changed objects, map changes or height regions.")
        )
        form.notice.show()


def _style_if_plain(layer: Any) -> None:
    """A file with no style opens in one flat colour. That stays among the layer's styles."""
    styles, names = layer.styleManager(), set(layer.fields().names())
    is_plain = layer.renderer() is not None and layer.renderer().type() == "singleSymbol"
    if not is_plain or _STYLE_NAME in styles.styles() or "change" not in names:
        return
    styles.addStyleFromLayer(_STYLE_NAME)
    styles.setCurrentStyle(_STYLE_NAME)
    fields.name_fields(layer)
    style_findings(layer)
    layer.triggerRepaint()
