"""Point cloud layers that hold open files which a run replaces, though they are not its outputs.

A virtual point cloud keeps open every tile that it has drawn, and Windows cannot replace an open
file. These layers are the operator's own, so they keep their place and style, and only let go of
their files while the tool runs.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsDataProvider, QgsPointCloudLayer, QgsReadWriteContext
from qgis.PyQt.QtXml import QDomDocument

from ...core.errors import InputError
from .compat import on_main_thread
from .inputs import file_of, own_filter
from .layers import CLOSE_SECONDS
from .targets import Kind, Target


class HeldTiles:
    """Made in the main thread, and used in any."""

    def __init__(self, targets: Iterable[Target], project: Any) -> None:
        self._project = project
        paths = [(each.path.resolve(), each.kind is Kind.FOLDER) for each in targets if each.path]
        self._outputs = {path for path, is_folder in paths if not is_folder}
        self._folders = [path for path, is_folder in paths if is_folder]
        self._files = {
            key: file.resolve()
            for key, layer in (project.mapLayers() if project else {}).items()
            if isinstance(layer, QgsPointCloudLayer) and (file := file_of(layer))
        }
        self._sources: dict[str, tuple[str, str, str]] = {}

    @contextmanager
    def released(self) -> Iterator[None]:
        """Afterwards the layers show the files as they then are, however the run ended."""
        holders = [key for key, file in self._files.items() if self._holds_an_output(file)]
        if holders:
            on_main_thread(lambda: self._release(holders)).wait(CLOSE_SECONDS)
        try:
            yield
        finally:
            if holders:
                on_main_thread(self._reopen)

    def _holds_an_output(self, file: Path) -> bool:
        from ...core.io.tiles import local_tiles

        if file in self._outputs:  # `OldLayers` puts the new result in its place
            return False
        files = [file]
        with suppress(InputError):
            files += [tile.resolve() for tile in local_tiles(file)]
        return any(each in self._outputs or self._is_tile_result(each) for each in files)

    def _is_tile_result(self, file: Path) -> bool:
        """The tile job's folder may hold other clouds too, even its inputs."""
        if not self._folders:
            return False
        from ...core.jobs.tiles.job import EPOCHS

        homes = [folder / epoch for folder in self._folders for epoch in EPOCHS]
        return any(
            file.parent == home.resolve() or file == home.with_suffix(".vpc") for home in homes
        )

    def _release(self, keys: list[str]) -> None:
        for layer in filter(None, map(self._project.mapLayer, keys)):
            subset = getattr(layer, "subsetString", str)()  # none in QGIS 3.22
            self._sources[layer.id()] = layer.source(), layer.providerType(), subset
            layer.setOriginalXmlProperties(_as_saved(layer, self._project))
            _set_source(layer, layer.source(), "")

    def _reopen(self) -> None:
        for key, (source, provider, subset) in self._sources.items():
            if layer := self._project.mapLayer(key):
                _set_source(layer, source, provider)
                if hasattr(layer, "setSubsetString"):
                    layer.setSubsetString(renewed_filter(subset))


def renewed_filter(subset: str) -> str:
    """A filter that passes the same points as `subset`, and that QGIS has not seen before.

    Until it is closed, QGIS keeps drawn points by their tile's path and the layer's filter. With
    the old filter it would go on drawing the old tiles.
    """
    own = own_filter(subset)
    always = f"Z < {time.time_ns() // 1_000_000}"
    return f"({own}) AND {always}" if own else always


def _as_saved(layer: Any, project: Any) -> str:
    """What a project that is saved meanwhile stores for the layer."""
    document, context = QDomDocument(), QgsReadWriteContext()
    context.setPathResolver(project.pathResolver())
    element = document.createElement("maplayer")
    layer.writeLayerXml(element, document, context)
    document.appendChild(element)
    return document.toString()


def _set_source(layer: Any, source: str, provider: str) -> None:
    crs = layer.crs()
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())
    layer.setCrs(crs)
    layer.triggerRepaint()
