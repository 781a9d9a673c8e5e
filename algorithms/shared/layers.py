"""Results as layers: opening them, and taking the old ones out of the project first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsPointCloudLayer,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QThread

from ...core.errors import InputError
from ...core.progress import Progress
from . import stacking
from .compat import draws_copc, in_python_thread, on_main_thread, tr
from .inputs import drawing_copy
from .stacking import Stacker
from .targets import Kind, Target
from .transforms import settle_transforms

#: How long to wait for the main thread to close layers. A script may be holding it up for good.
CLOSE_SECONDS = 10

_times_opened: Counter[Path] = Counter()


def drawable_cloud(path: Path, progress: Progress) -> str:
    """What QGIS can draw in `path`'s folder: the file, an EPT copy made now, or "" for nothing."""
    if path.name.lower().endswith(".copc.laz") and draws_copc():
        return path.name
    from ...core.io.cloud import read_cloud
    from ...core.io.writers.ept import write_ept

    folder = drawing_copy(path).parent
    progress.part(0, 1, tr("Making a copy of {} that this QGIS can draw").format(path.name))
    try:
        write_ept(read_cloud(path, progress), folder, progress)
    except InputError as error:
        progress.warn(tr("{} is written, but cannot be shown: {}").format(path.name, error))
        return ""
    return f"{folder.name}/ept.json"


class OldLayers:
    """The project's layers that have open a file which the run will replace.

    Windows cannot replace an open file, and elsewhere QGIS would go on with the old one's index.
    """

    def __init__(self, targets: Iterable[Target], project: Any) -> None:
        self.project = project
        shown = project.mapLayers() if project else {}
        self._outputs = {
            key: target.name
            for target in targets
            for key, layer in shown.items()
            if target.replaces(layer)
        }

    def had(self, target: Target) -> bool:
        return target.name in self._outputs.values()

    def close(self) -> None:
        if self._outputs:
            closed = on_main_thread(partial(stacking.remove, self.project, list(self._outputs)))
            closed.wait(CLOSE_SECONDS)


def show(targets: Iterable[Target], old: OldLayers, context: Any, title: str, *, now: bool) -> None:
    """Load the written results that were asked for, and those whose old layers were closed.

    They come in a group called `title`. That is left to Processing where it can be, unless it
    must happen `now`.
    """
    wanted = (t for t in targets if t.kind in _OPENERS and t.source and (t.project or old.had(t)))
    drawable = [view for target in wanted for view in target.views()]
    # From the bottom up. Among layers of one kind, the first in the form lies on top.
    drawable.reverse()
    opened = [(each, _open(each, context)) for each in sorted(drawable, key=lambda t: t.kind)]
    opened = [(target, layer) for target, layer in opened if layer is not None]
    if not opened:
        return
    project = next((target.project for target, _ in opened if target.project), old.project)
    places = [(layer.crs(), layer.extent()) for _, layer in opened]
    on_main_thread(partial(settle_transforms, project, places))
    at_once = []
    for index, (target, layer) in enumerate(opened):
        if target.project and not now:
            level = 100 * target.kind + index  # comparable with those of a model's other steps
            _load_on_completion(layer, target, Stacker(layer, level, project, title), context)
        else:
            context.takeResultLayer(layer.id()).moveToThread(QgsApplication.instance().thread())
            at_once.append(layer)
    if at_once:
        on_main_thread(partial(stacking.add, project, at_once, title))


def _open(target: Target, context: Any) -> Any:
    """The result as a named and styled layer in the context's store."""
    if target.path is None:  # a memory layer or a database table, which the sink has announced
        layer = QgsProcessingUtils.mapLayerFromString(target.source, context)
        if layer is not None and target.table and not target.table.crs.isValid():
            layer.setCrs(target.table.crs)  # QGIS 3.22 would take it for degrees
    else:
        # In a model this is a thread of QGIS's pool, with which the layer's CRS would end.
        opened = in_python_thread(partial(_open_file, target, QThread.currentThread()))
        layer = context.temporaryLayerStore().addMapLayer(opened)
    if layer is not None:
        layer.setName(target.label)
        if target.style:
            target.style(layer)
    return layer


def _open_file(target: Target, owner: QThread) -> Any:
    layer = _OPENERS[target.kind](target, target.label)
    layer.moveToThread(owner)
    return layer


def _load_on_completion(layer: Any, target: Target, stacker: Stacker, context: Any) -> None:
    """Have Processing add the layer to the project when the run, or its model, ends."""
    details = QgsProcessingContext.LayerDetails(target.label, target.project, target.name)
    details.forceName = True
    details.setPostProcessor(stacker)
    context.addLayerToLoadOnCompletion(layer.id() if target.path else target.source, details)


def _open_cloud(target: Target, name: str) -> QgsPointCloudLayer:
    options = QgsPointCloudLayer.LayerOptions()
    options.skipStatisticsCalculation = True  # which would write into the file
    options.loadDefaultStyle = False  # it is about to be styled, and has its background already
    path = Path(target.source)
    provider = "ept" if path.suffix == ".json" else "copc"
    # QGIS 3.40 keeps drawn points by file name, even after their layer has gone. Spelling the
    # name anew each time keeps it from drawing those of an earlier result.
    _times_opened[path] += 1
    spelling = f"{path.parent.as_posix()}/{'./' * _times_opened[path]}{path.name}"
    return QgsPointCloudLayer(spelling, name, provider, options)


def _open_vector(target: Target, name: str) -> QgsVectorLayer:
    return QgsVectorLayer(target.source, name, "ogr")


def _open_raster(target: Target, name: str) -> QgsRasterLayer:
    return QgsRasterLayer(target.source, name, "gdal")


_OPENERS = {Kind.CLOUD: _open_cloud, Kind.VECTOR: _open_vector, Kind.RASTER: _open_raster}
