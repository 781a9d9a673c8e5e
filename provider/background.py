"""Gives a later result cloud that is added to a project the background that its run showed."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsPointCloudLayer
from qgis.PyQt.QtCore import QObject, QTimer

from ..algorithms.shared.compat import tr
from ..algorithms.shared.file_styles import BACKGROUND_PROPERTY
from ..algorithms.styles import build, changes
from ..algorithms.styles.review import holds_findings


class BackgroundAdder(QObject):
    """The cloud's .qml asks for it with a property, which is removed so that it happens once."""

    def __init__(self, project: Any) -> None:
        super().__init__()
        self._project = project
        self._soon = QTimer(self, singleShot=True, timeout=self._add)
        project.legendLayersAdded.connect(self._notice)

    def shut_down(self) -> None:
        self._project.legendLayersAdded.disconnect(self._notice)
        self._soon.stop()

    def _notice(self, layers: list[Any]) -> None:
        if any(layer.customProperty(BACKGROUND_PROPERTY) for layer in layers):
            self._soon.start()  # when files that are added together are all there

    def _add(self) -> None:
        for node in self._project.layerTreeRoot().findLayers():
            cloud = node.layer()
            if isinstance(cloud, QgsPointCloudLayer) and cloud.customProperty(BACKGROUND_PROPERTY):
                cloud.removeCustomProperty(BACKGROUND_PROPERTY)
                self._add_beneath(node, cloud)

    def _add_beneath(self, node: Any, cloud: Any) -> None:
        """Below the results that follow it too, as QGIS adds files in no useful order."""
        options = QgsPointCloudLayer.LayerOptions()
        options.skipStatisticsCalculation, options.loadDefaultStyle = True, False
        layer = QgsPointCloudLayer(cloud.source(), tr("Background"), cloud.providerType(), options)
        if not layer.isValid():
            return
        layer.setCrs(cloud.crs())
        changes.style_background(layer)
        build.size_points(layer, cloud.renderer().pointSize() / build.POINT_SPACINGS)
        siblings = node.parent().children()
        place = siblings.index(node) + 1
        while place < len(siblings) and _is_result(siblings[place]):
            place += 1
        self._project.addMapLayer(layer, False)
        node.parent().insertLayer(place, layer).setExpanded(False)


def _is_result(node: Any) -> bool:
    layer = node.layer() if hasattr(node, "layer") else None
    if isinstance(layer, QgsPointCloudLayer):
        return layer.attributes().indexOf("change") >= 0
    return holds_findings(layer)
