"""The order of result layers in the Layers panel."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsProcessingLayerPostProcessorInterface

#: The level of each result layer, by its id.
_levels: dict[str, int] = {}
#: QGIS does not keep the Python half of a post-processor alive.
_waiting: dict[str, Stacker] = {}


class Stacker(QgsProcessingLayerPostProcessorInterface):
    """Puts the results of a run, or of a model, in the order of their levels, highest on top.

    QGIS 3.22 adds results in no set order, and 3.40 upside down whenever a layer is selected.
    """

    def __init__(self, layer: Any, level: int, project: Any) -> None:
        super().__init__()
        self._project = project
        _levels[layer.id()], _waiting[layer.id()] = level, self

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        _waiting.pop(layer.id(), None)
        ours = [key for key in context.layersToLoadOnCompletion() if key in _levels]
        if any(key in _waiting for key in ours):
            return
        ours.sort(key=_levels.pop)
        nodes = [self._project.layerTreeRoot().findLayer(key) for key in ours]
        if len(nodes) > 1 and all(node is not None for node in nodes):
            _stack(nodes)
            if utils.iface is not None:
                utils.iface.setActiveLayer(self._project.mapLayer(ours[-1]))


def _stack(nodes: list[Any]) -> None:
    """Gather `nodes`, given from the bottom up, where the highest of them is now."""
    group = nodes[0].parent()
    siblings = [node for node in nodes if node.parent() is group]
    place = min(group.children().index(node) for node in siblings)
    for node in siblings:
        group.insertChildNode(place, node.clone())
        group.removeChildNode(node)
    for node in group.children()[place : place + len(siblings)]:
        node.setExpanded(False)  # the panel of QGIS 3.22 only hears of a change
        node.setExpanded(True)
