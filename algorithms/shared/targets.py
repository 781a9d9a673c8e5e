"""Where each output goes, and whether it is to be shown afterwards."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsVectorLayer,
)

from ...core.codes import RETIRED
from ...core.io import database
from .destinations import CloudDestination
from .inputs import evaluate, file_of
from .linking import file_and_table
from .parameters import GEOMETRIES
from .rasters import check_raster_format
from .vector_files import check_writable
from .vectors import Table

#: Sets a layer's renderer, and whatever else the layer should open with.
Style = Callable[[Any], None]

#: A destination that is not a file: "memory:", "ogr:dbname=...", "postgres://...". Not "C:".
_PROVIDER_PREFIX = re.compile(r"[A-Za-z]{2,}:")
#: Batch mode puts its row's number or value before the last dot, "a.copc2.laz", and its file
#: chooser may leave the ending at "a.copc".
_SPLIT_SUFFIX = re.compile(r"\.copc(?:([^./\\][^/\\]*)\.laz)?$", re.IGNORECASE)


class Kind(IntEnum):
    """Layers are stacked in this order, from the bottom."""

    CLOUD = 0
    RASTER = 1
    VECTOR = 2
    FILE = 3
    FOLDER = 4


_KINDS = {"rasterDestination": Kind.RASTER, "sink": Kind.VECTOR, "folderDestination": Kind.FOLDER}


@dataclass
class Target:
    name: str
    kind: Kind
    label: str  #: the layer's name
    path: Path | None  #: None for a memory layer or a database table
    project: Any = None  #: the project to show it in, if any
    database: str | None = None  #: the GeoPackage, where the output is one table of it
    table_name: str = ""  #: of a vector output, in a file that can hold several
    geometry: str = "polygon"  #: of a vector output: one of `GEOMETRIES`
    style: Style | None = None
    beneath: tuple[str, Style] | None = None  #: the name and style of a second layer of it
    table: Table | None = None  #: features that wait for a memory layer or a database
    source: str = ""  #: what QGIS opens to draw it, once it is written

    @property
    def file(self) -> Path | None:
        """The file that it is, or is a table of."""
        return self.path or (Path(self.database).resolve() if self.database else None)

    def replaces(self, layer: Any) -> bool:
        """Whether a layer shows what this output will replace. Other tables of its file stay."""
        file, own = file_of(layer), self.file
        if file is None or own is None:
            return False
        if self.kind is not Kind.VECTOR:
            return file.resolve() == own
        if not isinstance(layer, QgsVectorLayer):
            return False
        if not database.is_database(own):
            return file.resolve() in (own, own.with_stem(own.stem + RETIRED))
        if file.resolve() != own:
            return False
        table = file_and_table(layer)[1] or next(iter(database.list_tables(own) or ()), "")
        return table.lower() in (self.table_name.lower(), self.table_name.lower() + RETIRED)

    def views(self) -> list[Target]:
        """The layers that show it, from the top."""
        if self.beneath is None:
            return [self]
        label, style = self.beneath
        return [self, replace(self, name=f"{self.name}_BENEATH", label=label, style=style)]

    def check_format(self) -> None:
        """Refuse, before the long work, a file name whose format cannot be written."""
        from ...core.io.writers.cloud import cloud_format

        checks: dict[Kind, Callable[[Path], object]] = {
            Kind.CLOUD: cloud_format,
            Kind.RASTER: check_raster_format,
            Kind.VECTOR: lambda path: check_writable(path, self.geometry),
        }
        if self.path and self.kind in checks:
            checks[self.kind](self.path)


def find_target(definition: Any, value: Any, context: Any) -> Target | None:
    """What the operator chose for a destination parameter, or None if it is skipped."""
    is_cloud = isinstance(definition, CloudDestination)
    kind = Kind.CLOUD if is_cloud else _KINDS.get(definition.type(), Kind.FILE)
    label, project = definition.description(), None
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        label, project = value.destinationName or label, value.destinationProject
        value = value.sink

    text = evaluate(value, context)
    if not text:
        return None
    is_temporary = text == QgsProcessing.TEMPORARY_OUTPUT
    if is_temporary:
        text = definition.generateTemporaryDestination()
    if kind is Kind.VECTOR and _PROVIDER_PREFIX.match(text):
        address = QgsDataSourceUri(text[4:] if text.startswith("ogr:") else "")
        file = address.database() or None
        table = address.table() or database.table_name(Path(file or ""))
        return Target(definition.name(), kind, label, None, project, file, table)

    path = Path(_SPLIT_SUFFIX.sub(r"\1.copc.laz", text)).expanduser().resolve()
    if not path.suffix and kind is not Kind.FOLDER:
        path = path.with_name(f"{path.name}.{definition.defaultFileExtension()}")
    stem = path.stem.removesuffix(".copc")
    if not is_temporary and stem.lower() not in label.lower().split():
        label = f"{label} ({stem})"
    target = Target(definition.name(), kind, label, path, project)
    if kind is Kind.VECTOR:
        shapes = {value: name for name, value in GEOMETRIES.items()}
        target.table_name = database.table_name(path)
        target.geometry = shapes.get(definition.dataType(), "polygon")
    return target
