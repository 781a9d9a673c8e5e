"""The input parameters. `tip` is the tooltip, and the entry in the parameter reference."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPointCloudLayer,
    QgsProcessingParameterString,
    QgsProcessingUtils,
)

from .compat import tr

#: A QgsProcessingParameterDefinition.
Parameter = Any
_Flag = QgsProcessingParameterDefinition.Flag
_SURVEYS = [QgsProcessing.SourceType.TypePointCloud, QgsProcessing.SourceType.TypeRaster]
_CLOUD_FILES = "*.laz *.las *.LAZ *.LAS *.vpc *.vpz ept.json *.e57 *.ply *.pcd *.bpf *.pts *.xyz"
_RASTER_FILES = "*.tif *.tiff *.TIF *.vrt *.asc *.img *.dem *.bil *.flt *.sdat hdr.adf"

GEOMETRIES = {
    "point": QgsProcessing.SourceType.TypeVectorPoint,
    "line": QgsProcessing.SourceType.TypeVectorLine,
    "polygon": QgsProcessing.SourceType.TypeVectorPolygon,
    "anyGeometry": QgsProcessing.SourceType.TypeVectorAnyGeometry,
}


class Subclassed:
    """QGIS copies parameters, in models for example; this keeps the copy in its Python class."""

    def clone(self: Any) -> Any:
        return type(self)(self)


class AnyPath(Subclassed):
    """Accepts every path. The stock parameters refuse, with no reason, what QGIS cannot open."""

    def checkValueIsAcceptable(self: Any, value: Any, context: Any = None) -> bool:
        is_optional = self.flags() & _Flag.FlagOptional
        return bool(is_optional) or value not in (None, "", [])


class Unopened(AnyPath):
    """Spells a path, for the log and the history, as a file parameter does.

    The stock parameters open it as a layer for that. QGIS then starts a task that works out a
    cloud's statistics, to write them into the file. In a model, that task belongs to a pooled
    thread, and is ended from another.
    """

    def valueAsPythonString(self, value: Any, context: Any) -> str:
        return self._speller(value, context).valueAsPythonString(value, context)

    def valueAsJsonObject(self, value: Any, context: Any) -> Any:
        return self._speller(value, context).valueAsJsonObject(value, context)

    def valueAsString(self, value: Any, context: Any) -> Any:
        return self._speller(value, context).valueAsString(value, context)

    def valueAsStringList(self, value: Any, context: Any) -> Any:
        return self._speller(value, context).valueAsStringList(value, context)

    def _speller(self, value: Any, context: Any) -> Any:
        find = QgsProcessingUtils.mapLayerFromString
        if isinstance(value, str) and find(value, context, False) is None:
            return QgsProcessingParameterFile("")
        return super()


class CloudParameter(Unopened, QgsProcessingParameterPointCloudLayer):
    def createFileFilter(self) -> str:
        return file_filter(tr("Point clouds"), _CLOUD_FILES)


class SurveyParameter(Unopened, QgsProcessingParameterMapLayer):
    def createFileFilter(self) -> str:
        return file_filter(tr("Point clouds and rasters"), f"{_CLOUD_FILES} {_RASTER_FILES}")


class EarlierParameter(SurveyParameter):
    """A survey or a reference. The form asks for it, but a script may give REFERENCE instead."""

    def createFileFilter(self) -> str:
        return super().createFileFilter().replace("*.laz", "*.laz *.lcref", 1)

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return True


class TilesParameter(AnyPath, QgsProcessingParameterFile):
    """A folder to QGIS, so that models may feed it one. It takes a layer too."""


class WorkFolderParameter(Subclassed, QgsProcessingParameterFile):
    """What else it holds is not read, so the outputs may lie in it."""


class TrajectoryParameter(AnyPath, QgsProcessingParameterMultipleLayers):
    def createFileFilter(self) -> str:
        return file_filter(tr("Trajectories"), "*.csv *.txt *.sbet *.out *.trj *.gpkg *.shp")


def file_filter(kind: str, patterns: str) -> str:
    return f"{kind} ({patterns});;{tr('All files')} (*.*)"


def cloud(name: str, label: str, tip: str, *, optional: bool = False) -> Parameter:
    """A point cloud layer, or the path of a file, a VPC or a folder. Read with `Run.cloud`."""
    return _with_button(CloudParameter(name, label, optional=optional), tip)


def survey(name: str, label: str, tip: str) -> Parameter:
    """A `cloud`, or an elevation raster as a layer or a path. Read with `Run.cloud`."""
    return _with_button(SurveyParameter(name, label, types=_SURVEYS), tip)


def earlier_survey() -> Parameter:
    """BEFORE, as a `survey` that may also be a reference."""
    tip = tr(
        "A LAS, LAZ or COPC file, a folder of tiles, a virtual point cloud, an elevation raster, "
        'or a reference (.lcref) made by "Build a reference".'
    )
    return _with_button(EarlierParameter("BEFORE", tr("Earlier survey"), types=_SURVEYS), tip)


def tiles(name: str, label: str, tip: str) -> Parameter:
    """A folder, or a VPC as a path or a layer. Read with `Run.cloud`."""
    return _with_button(
        TilesParameter(name, label, QgsProcessingParameterFile.Behavior.Folder), tip
    )


def _with_button(definition: Parameter, tip: str) -> Parameter:
    """The widget is named and not imported, since `qgis_process` has no use for it."""
    wrapper = {"class": f"{__package__}.survey_widget.SurveyWidget"}
    definition.setMetadata({"widget_wrapper": wrapper})
    return finish(definition, tip)


def trajectory(name: str, label: str, tip: str = "", *, advanced: bool = False) -> Parameter:
    """Optional trajectory files, folders or point layers. Read with `Run.trajectory`."""
    tip = tip or tr(
        "The sensor's path: SBET, TerraScan or text files, or a point layer with a time field. "
        "Without it, the path is recovered from the points."
    )
    definition = TrajectoryParameter(name, label, GEOMETRIES["point"], optional=True)
    return finish(definition, tip, advanced)


def vector(
    name: str, label: str, tip: str, geometries: str, *, optional: bool = False, **how: bool
) -> Parameter:
    """A layer of `geometries`, such as "polygon" or "line polygon". Read with `Run.vector`."""
    types = [GEOMETRIES[word] for word in geometries.split()]
    definition = QgsProcessingParameterFeatureSource(name, label, types, optional=optional)
    return finish(definition, tip, **how)


def field(name: str, label: str, tip: str, layer: str) -> Parameter:
    """An optional field of the vector parameter `layer`. Read with `Run.text`."""
    definition = QgsProcessingParameterField(name, label, None, layer, optional=True)
    return finish(definition, tip, advanced=True)


def number(
    name: str,
    label: str,
    tip: str,
    *,
    default: float | None = None,
    minimum: float,
    maximum: float,
    unit: str = "",
    whole: bool = False,
    advanced: bool = True,
) -> Parameter:
    """A number in `unit`, such as "metres". With no default it may be left unset.

    Read with `Run.number`, or `Run.integer` if `whole`.
    """
    types = QgsProcessingParameterNumber.Type
    definition = QgsProcessingParameterNumber(
        name,
        f"{label} ({unit})" if unit else label,
        types.Integer if whole else types.Double,
        default,
        default is None,
        minimum,
        maximum,
    )
    definition.setMetadata({"widget_wrapper": {"decimals": 3 if advanced else 2}})
    limits = f"{minimum:,.12g} {tr('to')} {maximum:,.12g} {unit}".strip()
    return finish(definition, f"{tip} {tr('Range')}: {limits}.", advanced)


def flag(name: str, label: str, tip: str, *, default: bool, advanced: bool = False) -> Parameter:
    """A check box. Read with `Run.flag`."""
    return finish(QgsProcessingParameterBoolean(name, label, default), tip, advanced)


def choice(
    name: str, label: str, tip: str, options: Sequence[str], *, advanced: bool = False
) -> Parameter:
    """One of `options`, by default the first. `Run.choice` gives its index."""
    return finish(QgsProcessingParameterEnum(name, label, list(options), False, 0), tip, advanced)


def text(
    name: str, label: str, tip: str, *, default: str = "", advanced: bool = False
) -> Parameter:
    """Optional text. Read with `Run.text`."""
    definition = QgsProcessingParameterString(name, label, default or None, optional=True)
    return finish(definition, tip, advanced)


def file(name: str, label: str, tip: str, kind: str, patterns: str, **how: bool) -> Parameter:
    """A file of `kind` whose name fits `patterns`. Read with `Run.file`."""
    definition = QgsProcessingParameterFile(
        name, label, optional=how.pop("optional", False), fileFilter=file_filter(kind, patterns)
    )
    return finish(definition, tip, **how)


def work_folder(name: str, label: str, tip: str) -> Parameter:
    """Optional and advanced. Read with `Run.file`."""
    behaviour = QgsProcessingParameterFile.Behavior.Folder
    return finish(WorkFolderParameter(name, label, behaviour, optional=True), tip, advanced=True)


def reference(*, optional: bool = False) -> Parameter:
    """REFERENCE: a file made by `buildreference`. Read with `Run.file`."""
    tip = tr("An earlier survey, prepared once as a reference (.lcref) file.")
    label = tr("Reference")
    if optional:
        label = tr("Prepared reference, in place of the earlier survey")
        tip += " " + tr("For models and scripts, which then leave the earlier survey out.")
    how = {"optional": optional, "advanced": optional}
    return file("REFERENCE", label, tip, tr("References"), "*.lcref", **how)


def align() -> Parameter:
    """ALIGN, on by default. Read with `Run.flag`."""
    tip = tr(
        "Measures any offset between the surveys and allows for it in the comparison. "
        "The points in the results are not moved."
    )
    return flag("ALIGN", tr("Align the surveys first"), tip, default=True)


def stable_area() -> Parameter:
    """STABLE_AREA, for every tool that aligns. Read with `Run.vector` if it is given."""
    tip = tr(
        "Polygons of ground or roofs that are known not to have moved. The alignment then uses "
        "only these. Needed where most of the area was raised or lowered."
    )
    return vector("STABLE_AREA", tr("Stable area"), tip, "polygon", optional=True)


def extent() -> Parameter:
    """EXTENT, for every comparison. `Run.cloud` applies it."""
    tip = tr(
        "Compares only this rectangle, and reads little more of COPC, EPT, virtual point clouds "
        "and tiles. Objects that cross its edge are kept whole."
    )
    definition = QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True)
    return finish(definition, tip, advanced=True)


def finish(definition: Parameter, tip: str, advanced: bool = False) -> Parameter:
    definition.setHelp(tip)
    if advanced:
        definition.setFlags(definition.flags() | _Flag.FlagAdvanced)
    return definition
