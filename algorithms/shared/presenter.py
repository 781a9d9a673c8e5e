"""What makes a run's results explain themselves: a title, and styles and links in the files."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingUtils,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.codes import are_findings
from ...core.io.source import CloudSource
from ...core.review.links import SurveyLinks, sidecar
from ..styles import review
from ..styles.fields import name_fields
from . import file_styles, inputs, linking, stored_styles
from .compat import in_python_thread
from .targets import Kind, Target
from .vector_files import fields_as_written
from .vectors import Table

#: For each epoch: its result cloud, its name in a folder of result tiles, and its inputs.
_EARLIER = "OUTPUT_BEFORE", "before", ("BEFORE", "BEFORE_FOLDER", "REFERENCE")
_LATER = "OUTPUT_AFTER", "after", ("AFTER", "AFTER_FOLDER", "INPUT")


class Presenter:
    """Made in the main thread, like its `Run`."""

    def __init__(
        self, tool: str, taken: Mapping[str, Any], parameters: Mapping[str, Any], context: Any
    ) -> None:
        """`taken` are the run's inputs, in core's terms."""
        #: The features of each vector output, by name.
        self.tables: dict[str, Table] = {}
        self._their_fields: set[str] = set()
        self._links = SurveyLinks(_surveys(taken, _EARLIER[2]), _surveys(taken, _LATER[2]))
        stems = [_stem(each[0]) for each in (self._links.earlier, self._links.later) if each]
        #: The name of the group of layers.
        self.title = f"{' → '.join(stems)}: {tool}" if stems else tool
        for name, value in taken.items():
            if hasattr(value, "getFeatures"):
                self._take_vector(
                    name, value, inputs.evaluate(parameters.get(name), context), context
                )

    def dress(self, targets: Iterable[Target], staged: Mapping[Path, Path]) -> None:
        """Complete each output's style, and store it with the file while that is still staged."""
        by_name = {target.name: target for target in targets}
        files = {
            name: t.path
            for name, t in by_name.items()
            if t.path and staged.get(t.path, t.path).exists()
        }
        self._links = replace(
            self._links,
            earlier=_results(files, *_EARLIER[:2]) + self._links.earlier,
            later=_results(files, *_LATER[:2]) + self._links.later,
        )
        for name, target in by_name.items():
            written = staged.get(files[name], files[name]) if name in files else None
            if name in self.tables:
                self._dress_vector(target, written)
            elif written and target.kind is Kind.CLOUD:
                file_styles.dress_cloud(target, written, files[name])
            elif written and target.kind is Kind.RASTER and target.style:
                file_styles.dress_raster(target.style, written, files[name])
            elif written and name == "OUTPUT_FOLDER":
                file_styles.dress_tiles(written)

    def store_in_database(self, target: Target) -> None:
        """For an output that is one table of a GeoPackage, once that is written."""
        if target.database and linking.is_geopackage(path := Path(target.database)):
            named = target.source.partition("|layername=")[2]
            table = named or QgsDataSourceUri(target.source).table()
            in_python_thread(partial(self._store_vector, target, path, path, table))

    def link_scratch_layer(self, target: Target, context: Any) -> None:
        """In a model it may never be loaded and styled, but the next step takes its links."""
        if self._links and not target.database:
            layer = QgsProcessingUtils.mapLayerFromString(target.source, context, False)
            if review.holds_findings(layer):
                linking.attach(layer, self._links)

    def _take_vector(self, name: str, source: Any, value: Any, context: Any) -> None:
        layer = (
            QgsProcessingUtils.mapLayerFromString(value, context)
            if isinstance(value, str)
            else value
        )
        if not isinstance(layer, QgsVectorLayer):
            return
        if review.holds_findings(layer):
            self._links = self._links or linking.links_of(layer)
            return
        self._their_fields.update(source.fields().names())
        if name == "FOOTPRINTS":
            path, table = linking.file_and_table(layer)
            self._links = replace(self._links, footprints=path, footprints_table=table)

    def _dress_vector(self, target: Target, written: Path | None) -> None:
        fields, own = self.tables[target.name].fields, target.style
        is_findings = are_findings(fields.names())
        theirs = review.own_fields(fields.names()) if is_findings else frozenset(self._their_fields)

        def style(layer: Any) -> None:
            name_fields(layer, theirs)
            if own:
                own(layer)
            if is_findings and self._links:
                linking.attach(layer, self._links)

        target.style = style
        if written and target.path:
            self._store_vector(target, written, target.path, target.path.stem)

    def _store_vector(self, target: Target, written: Path, final: Path, name: str) -> None:
        """The style is made on a scratch layer, as QGIS would keep the file itself open."""
        table = self.tables[target.name]

        def scratch_layer() -> Any:
            # Not `createMemoryLayer`: PyQt tracks layers that it did not make less safely.
            layer = QgsVectorLayer(QgsWkbTypes.displayString(table.wkb_type), "", "memory")
            layer.dataProvider().addAttributes(fields_as_written(table, written))
            layer.updateFields()
            layer.dataProvider().addFeatures(table.features)
            return layer

        def style(layer: Any) -> None:
            if target.style:
                target.style(layer)
            linking.detach(layer)

        qml = stored_styles.qml_of(scratch_layer, style)
        is_linked = self._links and are_findings(table.fields.names())
        links = self._links.to_json(final.parent) if is_linked else ""
        if not linking.is_geopackage(final):
            stored_styles.write_beside(qml, written, final)
            if links:
                sidecar(written).write_text(links, encoding="utf-8")
            return
        with stored_styles.updating(written) as dataset:
            stored = linking.ogr_table(dataset, name)
            if links:
                stored.SetMetadataItem(linking.METADATA_KEY, links)
            stored_styles.write_inside(qml, dataset, stored)


def _surveys(taken: Mapping[str, Any], names: Iterable[str]) -> tuple[CloudSource, ...]:
    given = (taken.get(name) for name in names)
    return tuple(CloudSource.of(each) for each in given if isinstance(each, (CloudSource, Path)))


def _stem(source: CloudSource) -> str:
    return Path(source.name.split("/")[0]).stem.removesuffix(".copc")


def _results(files: Mapping[str, Path], cloud: str, epoch: str) -> tuple[CloudSource, ...]:
    tiles = [files["OUTPUT_FOLDER"] / f"{epoch}.vpc"] if "OUTPUT_FOLDER" in files else []
    paths = [files[cloud]] if cloud in files else [path for path in tiles if path.exists()]
    return tuple(map(CloudSource, paths))
