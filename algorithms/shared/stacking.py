"""A run's layers in the Layers panel: one named group, in order, with only the findings open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from qgis import utils
from qgis.core import QgsProcessingLayerPostProcessorInterface, QgsVectorLayer

from ..styles.review import holds_findings

#: Each is called with the layer of findings of a run that has just been loaded.
on_findings: list[Callable[[Any], None]] = []

#: Marks the groups that are made here.
_GROUP_PROPERTY = "lidarchange/run"
#: The level and the run's title of each result layer, by its id.
_places: dict[str, tuple[int, str]] = {}
#: QGIS does not keep the Python half of a post-processor alive.
_waiting: dict[str, Stacker] = {}


class Stacker(QgsProcessingLayerPostProcessorInterface):
    """Groups the results of a run, or of a model, in the order of their levels, highest on top.

    QGIS 3.22 adds results in no set order, and 3.40 upside down whenever a layer is selected.
    """

    def __init__(self, layer: Any, level: int, project: Any, title: str) -> None:
        super().__init__()
        self._project = project
        _places[layer.id()], _waiting[layer.id()] = (level, title), self

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        _waiting.pop(layer.id(), None)
        ours = [key for key in context.layersToLoadOnCompletion() if key in _places]
        if ours and not any(key in _waiting for key in ours):
            title = min(_places[key] for key in ours)[1]
            ours.sort(key=_places.pop)
            _gather(self._project, ours, title)


def add(project: Any, layers: Sequence[Any], title: str) -> None:
    """Add `layers`, given from the bottom up, without Processing."""
    _gather(project, [layer.id() for layer in project.addMapLayers(list(layers))], title)


def remove(project: Any, layer_ids: Sequence[str]) -> None:
    """Close layers, and the groups of runs that this leaves empty."""
    nodes = (project.layerTreeRoot().findLayer(key) for key in layer_ids)
    groups = {id(group): group for group in [n.parent() for n in nodes if n is not None]}
    project.removeMapLayers(list(layer_ids))
    for group in groups.values():
        if group.customProperty(_GROUP_PROPERTY) and not group.children():
            group.parent().removeChildNode(group)


def _gather(project: Any, layer_ids: Sequence[str], title: str) -> None:
    """Move the layers, given from the bottom up, to where the highest is now. Findings lead."""
    root = project.layerTreeRoot()
    nodes = [node for node in map(root.findLayer, layer_ids) if node is not None]
    if not nodes:
        return
    nodes.sort(key=lambda node: holds_findings(node.layer()))
    layers = [node.layer() for node in nodes]
    if len(nodes) > 1:
        parent = nodes[0].parent()
        place = min(parent.children().index(node) for node in nodes if node.parent() is parent)
        names = (f"{title} ({number})" if number > 1 else title for number in count(1))
        group = parent.insertGroup(place, next(n for n in names if root.findGroup(n) is None))
        group.setCustomProperty(_GROUP_PROPERTY, True)
        for node in nodes:
            group.insertChildNode(0, node.clone())
            node.parent().removeChildNode(node)
        _expand(group, True)

    leading = layers[-1]
    for layer in layers:
        node = root.findLayer(layer.id())
        _expand(node, layer is leading)
        if isinstance(layer, QgsVectorLayer):
            node.setCustomProperty("showFeatureCount", True)
    if utils.iface is not None:
        utils.iface.setActiveLayer(leading)
    for listener in on_findings if holds_findings(leading) else ():
        listener(leading)


def _expand(node: Any, expanded: bool) -> None:
    node.setExpanded(not expanded)  # the panel of QGIS 3.22 only hears of a change
    node.setExpanded(expanded)
