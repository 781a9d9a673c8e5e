"""What is taken from input layers and paths before the work leaves QGIS's main thread."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsMapLayer,
    QgsPointCloudLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ...core.errors import InputError
from ...core.io.remote.url import located
from ...core.io.source import CloudSource, Extent, RasterOptions
from ...core.progress import Progress
from .compat import in_python_thread, plain, tr, wkt_of

#: Trajectory files that are opened as layers. core reads all others, with their many dialects.
_LAYER_SUFFIXES = {".gpkg", ".shp", ".geojson", ".fgb", ".gml", ".sqlite", ".tab"}
#: What QGIS and GDAL put around the path or address of a cloud.
_DECORATIONS = re.compile(r"^((pdal|copc|ept|vpc)://|/vsicurl/)+| authcfg='?\w+'?\s*$")
#: The term that `held_tiles.renewed_filter` adds to a layer's filter. It passes every point.
_RENEWAL = re.compile(r"^\((.*)\) AND Z < \d{13}$|^Z < \d{13}$", re.DOTALL)


def evaluate(value: Any, context: Any) -> Any:
    """A parameter's value without the wrappers that dialogs and models put around it."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    return str(value) if isinstance(value, Path) else plain(value)


def file_of(layer: Any) -> Path | None:
    """The file a layer shows, if it is one."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return _original(Path(parts["path"])) if parts.get("path") else None


def drawing_copy(cloud: Path) -> Path:
    """Where the EPT copy of a result is kept, for a QGIS that cannot draw the result itself."""
    return cloud.with_name(f"{cloud.name}.ept") / "ept.json"


def _original(path: Path) -> Path:
    """The result behind a `drawing_copy`; any other path as it is."""
    cloud = path.parent.parent / path.parent.stem
    return (
        cloud
        if path.name == "ept.json" and path == drawing_copy(cloud) and cloud.is_file()
        else path
    )


def _loaded_layer(value: Any, context: Any, kind: type) -> Any:
    """The layer that `value` is or names. None is opened: QGIS writes into clouds that it opens."""
    if isinstance(value, str):
        value = QgsProcessingUtils.mapLayerFromString(value, context, False)
    return value if isinstance(value, kind) else None


def cloud_input(value: Any, context: Any) -> CloudSource:
    """The file behind a layer or path. The layer's CRS counts only if the operator changed it."""
    layer = _loaded_layer(value, context, QgsMapLayer)
    if isinstance(layer, QgsRasterLayer):
        return _raster_input(layer)
    if not isinstance(layer, QgsPointCloudLayer):
        if layer is not None and value in (layer, layer.id(), layer.name()):
            raise InputError(tr("{} is neither a point cloud nor a raster.").format(layer.name()))
        layer = None  # a file of points that is also loaded as a table
    place = located(_DECORATIONS.sub("", layer.source() if layer else str(value)))
    if layer is None:
        return CloudSource(place)
    subset = own_filter(layer.subsetString()) if hasattr(layer, "subsetString") else ""
    return CloudSource(
        _original(place) if isinstance(place, Path) else place, _chosen_crs(layer), subset
    )


def own_filter(subset: str) -> str:
    """A layer's filter as the operator set it, so that a job can resume on that layer."""
    return _RENEWAL.sub(r"\1", subset)


def _chosen_crs(layer: Any) -> str | None:
    # In a model this is a thread of QGIS's pool. The results would get the CRS that is made here.
    own_crs = in_python_thread(layer.dataProvider().crs) if layer.dataProvider() else None
    return (wkt_of(layer.crs()) or None) if layer.crs() != own_crs else None


def _raster_input(layer: Any) -> CloudSource:
    """With the band that the layer shows alone, and the no-data values added in its properties."""
    source, provider = layer.source(), layer.dataProvider()
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), source)
    is_remote = "://" in source or re.search("/vsi(?!zip|gzip|tar)", source)
    if layer.providerType() != "gdal" or is_remote or not Path(parts.get("path", "")).exists():
        text = tr("{} is not a local raster file. Save it as a GeoTIFF (Export > Save As).")
        raise InputError(text.format(layer.name()))
    path, shown = Path(parts["path"]), layer.renderer().usesBands() if layer.renderer() else []
    band = shown[0] if len(shown) == 1 and layer.bandCount() > 1 else 0
    no_data = tuple(
        (_or(each.min(), -math.inf), _or(each.max(), math.inf))
        for each in provider.userNoDataValues(band or 1)
    )
    dataset = source.partition("|")[0]
    options = RasterOptions("" if Path(dataset) == path else dataset, band, no_data)
    return CloudSource(path, _chosen_crs(layer), raster=options)


def _or(limit: float, open_end: float) -> float:
    return open_end if math.isnan(limit) else limit


def extent_input(value: Any, box: Any, crs: Any) -> Extent:
    """Bare numbers are in the surveys' CRS, as in QGIS's own tools, whatever the project's is."""
    is_bare = type(value) is QgsRectangle or re.fullmatch(r"[-+.,\deE\s]+", str(value))
    if box.isEmpty():
        text = tr('"{}" is no extent. Give it as "xmin,xmax,ymin,ymax [EPSG:code]".')
        raise InputError(text.format(value.toString() if hasattr(value, "toString") else value))
    corners = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
    return Extent.of((*corners, "" if is_bare else wkt_of(crs)))


def number_input(definition: Any, value: Any) -> float | None:
    """The number or its default. Models pass values that no dialog has checked, and NaN passes."""
    if value in (None, ""):
        return plain(definition.defaultValue())
    if not definition.minimum() <= _number(value) <= definition.maximum():
        raise InputError(
            tr('"{}" must be a number from {:g} to {:g}, not {}.').format(
                definition.description(), definition.minimum(), definition.maximum(), value
            )
        )
    return float(value)


def vector_file(value: Any, context: Any) -> Path | None:
    """The file of a vector input that has been opened."""
    layer = _loaded_layer(value, context, QgsVectorLayer)
    return None if layer is None else file_of(layer)


def unselected(value: Any, context: Any) -> Iterable[Any]:
    """The features left out by "Selected features only", from a snapshot for any thread."""
    if not getattr(value, "selectedFeaturesOnly", False):
        return ()
    layer = _loaded_layer(evaluate(value, context), context, QgsVectorLayer)
    if layer is None:
        return ()
    snapshot, selected = QgsVectorLayerFeatureSource(layer), set(layer.selectedFeatureIds())

    def features() -> Iterator[Any]:
        request = QgsFeatureRequest().setNoAttributes()
        yield from (each for each in snapshot.getFeatures(request) if each.id() not in selected)

    return features()


class TrajectoryLayer:
    """A snapshot of a point layer that any thread may read."""

    def __init__(self, layer: QgsVectorLayer) -> None:
        self.name = layer.name()
        self.path = file_of(layer)
        self._crs_wkt = wkt_of(layer.crs())
        self._fields = layer.fields().names()
        self._source = QgsVectorLayerFeatureSource(layer)

    def table(self, progress: Progress) -> Any:
        """The rows as core takes them. The geometry replaces fields named x, y or z."""
        from ...core.io.text.table import TrajectoryTable

        places, rows = [], []
        for feature in self._source.getFeatures(QgsFeatureRequest()):
            progress.check()
            if feature.hasGeometry():
                vertex = feature.geometry().vertexAt(0)
                places.append((vertex.x(), vertex.y(), vertex.z()))
                rows.append(feature.attributes())
        return TrajectoryTable.of_points(self.name, places, self._fields, rows, self._crs_wkt)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return float("nan")


def trajectory_inputs(value: Any, context: Any) -> list[Path | TrajectoryLayer]:
    """The files, folders and layers in `value`, which may be one or a list."""
    value = evaluate(value, context)
    if isinstance(value, list):
        return [each for item in value for each in trajectory_inputs(item, context)]
    if value in (None, ""):
        return []
    layer = _loaded_layer(value, context, QgsVectorLayer)
    if layer is None and Path(value.split("|")[0]).suffix.lower() in _LAYER_SUFFIXES:
        layer = QgsProcessingUtils.mapLayerFromString(value, context)
        if not isinstance(layer, QgsVectorLayer):
            raise InputError(tr("{} cannot be opened as a point layer.").format(value))
    if layer is None:
        return [Path(value)]
    as_table = None if layer.isSpatial() else file_of(layer)
    return [as_table or TrajectoryLayer(layer)]
