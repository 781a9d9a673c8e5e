"""Results as layers: opening them, and taking the old ones out of the project first."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsPointCloudLayer,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.progress import Progress
from .compat import draws_copc, on_main_thread
from .inputs import RESULT_PROPERTY, file_of
from .targets import Kind, Target

#: How long to wait for the main thread to close layers. A script may be holding it up for good.
CLOSE_SECONDS = 10

_serial = itertools.count()


def drawable_cloud(path: Path, progress: Progress) -> Path:
    """`path` if this QGIS can draw it, or else an EPT copy made beside it for the purpose."""
    if path.name.lower().endswith(".copc.laz") and draws_copc():
        return path
    from ...core.io.cloud import read_cloud
    from ...core.io.ept import write_ept

    folder = path.with_name(f"{path.name}.ept")
    write_ept(read_cloud(path, Progress()), folder, progress)
    return folder / "ept.json"


class OldLayers:
    """The project's layers that have open a file which the run will replace.

    Windows cannot replace an open file, and elsewhere QGIS would go on with the old one's index.
    """

    def __init__(self, targets: Iterable[Target], project: Any) -> None:
        self.project = project
        names = {target.path.resolve(): target.name for target in targets if target.path}
        self._outputs = {
            key: names[file.resolve()]
            for key, layer in (project.mapLayers() if project else {}).items()
            if (file := file_of(layer)) and file.resolve() in names
        }

    def had(self, target: Target) -> bool:
        return target.name in self._outputs.values()

    def close(self) -> None:
        if self._outputs:
            closed = on_main_thread(lambda: self.project.removeMapLayers(list(self._outputs)))
            closed.wait(CLOSE_SECONDS)


def show(targets: Iterable[Target], old: OldLayers, context: Any) -> None:
    """Load the written results that were asked for, and those whose old layers were closed."""
    for target in targets:
        if target.kind not in _OPENERS:
            continue
        if target.project:
            _load_on_completion(target, context)
        elif old.had(target):
            on_main_thread(partial(_add_now, target, old.project))


def _add_now(target: Target, project: Any) -> None:
    project.addMapLayer(_dress(_open(target), target))


def _load_on_completion(target: Target, context: Any) -> None:
    """Have Processing add the layer to the project when the run, or its model, ends."""
    if target.path is None:  # a memory layer or a database table, which the sink has announced
        layer = QgsProcessingUtils.mapLayerFromString(target.source, context)
    else:
        layer = context.temporaryLayerStore().addMapLayer(_open(target))
    if layer is None:
        return
    details = QgsProcessingContext.LayerDetails(target.label, target.project, target.name)
    details.forceName = True
    details.layerSortKey = int(target.kind)
    _dress(layer, target)
    context.addLayerToLoadOnCompletion(layer.id() if target.path else target.source, details)


def _open(target: Target) -> Any:
    # QGIS 3.22 stacks results in the order of their ids, which start with the first name given.
    return _OPENERS[target.kind](target, f"{target.kind:d}_{next(_serial):06d}")


def _dress(layer: Any, target: Target) -> Any:
    layer.setName(target.label)
    if target.style:
        target.style(layer)
    return layer


def _open_cloud(target: Target, name: str) -> QgsPointCloudLayer:
    options = QgsPointCloudLayer.LayerOptions()
    options.skipStatisticsCalculation = True  # which would write into the file
    provider = {".json": "ept", ".vpc": "vpc"}.get(Path(target.source).suffix, "copc")
    layer = QgsPointCloudLayer(target.source, name, provider, options)
    layer.setCustomProperty(RESULT_PROPERTY, str(target.path))
    return layer


def _open_vector(target: Target, name: str) -> QgsVectorLayer:
    return QgsVectorLayer(target.source, name, "ogr")


def _open_raster(target: Target, name: str) -> QgsRasterLayer:
    return QgsRasterLayer(target.source, name, "gdal")


_OPENERS = {Kind.CLOUD: _open_cloud, Kind.VECTOR: _open_vector, Kind.RASTER: _open_raster}
