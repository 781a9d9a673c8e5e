"""From a point cloud's path and the operator's layers to what `compare_footprints` takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import shapely

from ..errors import InputError
from ..footprints.model import BuildingMap
from ..io.cloud import CloudInfo, describe_cloud, open_source, read_cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.shapes import Layer, local_polygons, local_shapes
from ..io.source import CloudSource
from ..memory import require_memory
from ..points import Points
from ..progress import Progress

#: Peak memory: a point's record and its arrays while it is read, or its share of the rasters.
BYTES_PER_POINT = 110


@dataclass(frozen=True)
class MapLayers:
    footprints: Layer
    roads: Layer | None = None
    area: Layer | None = None
    unselected: Layer | None = None  #: the rest of the map, where only a selection is judged


def read_inputs(
    source: CloudSource, layers: MapLayers, progress: Progress
) -> tuple[Points, BuildingMap, Frame]:
    if not len(layers.footprints.geometries):
        raise InputError(
            f"{layers.footprints.name} has no features, or none is selected. "
            "Choose a layer of building footprints."
        )
    with open_source(source, progress) as source:
        info = describe_cloud(source, progress.still())
        require_memory(
            info.count * BYTES_PER_POINT,
            f"Comparing {source.name} with a map",
            "Run the tool on fewer tiles at a time, for example as a batch.",
        )
        cloud = read_cloud(_with_crs(source, info, layers.footprints, progress), progress)
    frame = Frame.around(cloud, progress)
    return cloud.points(frame), _local_map(layers, frame, progress), frame


def _with_crs(
    source: CloudSource, info: CloudInfo, footprints: Layer, progress: Progress
) -> CloudSource:
    """`source`, in the map's CRS if it has none."""
    crs = Georeference.of(footprints.crs_wkt).crs
    if crs is None or info.georeference.crs_wkt:
        return source
    if crs.is_geographic and abs(info.centre[:2]).max() > 360:
        raise InputError(
            f"{source.name} has no CRS, and is not in degrees as {footprints.name} is. "
            "Load the point cloud as a layer and set its CRS."
        )
    progress.warn(f"{source.name} has no CRS. It is taken to be in the map's, {crs.name}.")
    return replace(source, crs_wkt=footprints.crs_wkt)


def _local_map(layers: MapLayers, frame: Frame, progress: Progress) -> BuildingMap:
    name = layers.footprints.name
    footprints = local_polygons(layers.footprints, frame, progress)
    if blank := int(shapely.is_empty(footprints).sum()):
        progress.warn(f"Features of {name} with no usable polygon are unobserved: {blank:,}.")
    others = local_polygons(layers.unselected, frame, Progress()) if layers.unselected else ()
    return BuildingMap(
        name,
        list(footprints),
        _roads(layers.roads, frame, progress) if layers.roads else (),
        _area(layers.area, frame, progress) if layers.area else None,
        list(others),
    )


def _roads(layer: Layer, frame: Frame, progress: Progress) -> Sequence[shapely.Geometry]:
    shapes = shapely.make_valid(local_shapes(layer, frame, progress))
    if shapely.is_empty(shapes).all():
        progress.warn(f"{layer.name} has no roads, so the street rule is not applied.")
    return list(shapes[~shapely.is_empty(shapes)])


def _area(layer: Layer, frame: Frame, progress: Progress) -> shapely.Geometry:
    area = shapely.union_all(local_polygons(layer, frame, progress))
    if area.is_empty:
        raise InputError(f"{layer.name} encloses no area. Choose another, or leave it out.")
    return area
