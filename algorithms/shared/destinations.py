"""The output parameters. Each can be skipped; `label` also names the layer that is loaded."""

from __future__ import annotations

from typing import Any

import qgis.core
from qgis.core import (
    QgsApplication,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterRasterDestination,
)

from .compat import tr
from .parameters import GEOMETRIES, Parameter, Subclassed, finish

#: QGIS 3.22 reads "*.copc.laz" as "*.copc", and would add that to a name but for the "*.laz".
_CLOUD_FILTER = "COPC (*.copc.laz *.laz);;LAZ (*.laz);;LAS (*.las)"


def _cloud_base() -> Any:
    """QGIS 3.22 has no point cloud destination. Its dialogs offer to open a raster, but not a
    file, so there a cloud passes for a raster wherever there are dialogs.
    """
    if hasattr(qgis.core, "QgsProcessingParameterPointCloudDestination"):
        return qgis.core.QgsProcessingParameterPointCloudDestination
    if QgsApplication.platform() == "qgis_process":
        return QgsProcessingParameterFileDestination
    return QgsProcessingParameterRasterDestination


class CloudDestination(Subclassed, _cloud_base()):  # type: ignore[misc]
    def defaultFileExtension(self) -> str:
        return "copc.laz"

    def createFileFilter(self) -> str:
        return _CLOUD_FILTER

    def isSupportedOutputValue(self, value: Any, context: Any) -> tuple[bool, str]:
        """The name is checked when the run starts, with a message that lists the formats."""
        return True, ""

    def toOutputDefinition(self) -> Any:
        """The model designer offers a file, but not a point cloud, to a point cloud input."""
        return QgsProcessingOutputFile(self.name(), self.description())


def cloud(name: str, label: str, tip: str, *, by_default: bool = True) -> Parameter:
    """A point cloud, COPC unless named otherwise. Write it to `Run.path`."""
    return _skippable(CloudDestination(name, label), tip, by_default)


def vector(name: str, label: str, tip: str, geometry: str, *, by_default: bool = True) -> Parameter:
    """A layer of one of `GEOMETRIES`. Write it with `Run.write_vector`."""
    kind = GEOMETRIES[geometry]
    return _skippable(QgsProcessingParameterFeatureSink(name, label, kind), tip, by_default)


def raster(name: str, label: str, tip: str, *, by_default: bool = True) -> Parameter:
    """A raster. Write it with `Run.write_raster`."""
    return _skippable(QgsProcessingParameterRasterDestination(name, label), tip, by_default)


def file(
    name: str, label: str, tip: str, kind: str, extension: str, *, by_default: bool = True
) -> Parameter:
    """A file that is not a layer, with an `extension` such as "lcref". Write it to `Run.path`."""
    definition = QgsProcessingParameterFileDestination(name, label, f"{kind} (*.{extension})")
    return _skippable(definition, tip, by_default)


def report(tip: str) -> Parameter:
    """OUTPUT_REPORT: a page that QGIS lists in its Results Viewer. Write it to `Run.path`."""
    return file("OUTPUT_REPORT", tr("Report"), tip, tr("HTML files"), "html")


def folder(name: str, label: str, tip: str) -> Parameter:
    """A folder. `Run.path` is the folder itself, not a staged one, so that a job can resume."""
    return _skippable(QgsProcessingParameterFolderDestination(name, label), tip, True)


def figure(name: str, label: str) -> QgsProcessingOutputNumber:
    """A number that `Algorithm.work` returns under `name`, for models and scripts."""
    return QgsProcessingOutputNumber(name, label)


def _skippable(definition: Parameter, tip: str, by_default: bool) -> Parameter:
    definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagOptional)
    definition.setCreateByDefault(by_default)
    return finish(definition, tip)
