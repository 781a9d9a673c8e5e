"""`comparefootprints` on files and layers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import shapely

from ..checks.coordinates import check_steps
from ..checks.correction import without_rows
from ..checks.ground_only import require_buildings
from ..checks.noise import find_noise
from ..checks.pair import announce_noise
from ..codes import REVIEW_FIELDS
from ..errors import InputError
from ..footprints import tables
from ..footprints.compare import compare_footprints
from ..footprints.model import BuildingMap, Comparison, Settings, Status, Verdict
from ..footprints.report import report
from ..io.cloud import CloudInfo, describe_cloud, open_source, read_cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.shapes import Layer, local_polygons, local_shapes
from ..io.source import CloudSource, Extent
from ..io.vector import Annotations, FeatureLayer
from ..memory import require_memory
from ..points import Points
from ..progress import Progress
from . import Products
from .extent import touching

#: Peak memory: a point's record and its arrays while it is read, or its share of the rasters.
BYTES_PER_POINT = 110
#: As in id, osm_id, OBJECTID, ID_BAT, identificatie, toid, uuid and the French cleabs.
_ID_NAME = re.compile(r"id$|^id|^cleabs$", re.IGNORECASE)
_ROW_NUMBERS = ("fid", "ogc_fid", "objectid", "row_id")


@dataclass(frozen=True)
class MapLayers:
    footprints: Layer
    roads: Layer | None = None
    area: Layer | None = None
    unselected: Layer | None = None  #: the rest of the map, where only a selection is judged
    id_field: str = ""  #: of the footprints; "" looks for one


def run_map_comparison(
    source: CloudSource,
    layers: MapLayers,
    settings: Settings,
    page: Path | None,
    progress: Progress,
) -> Products:
    """Write the report to `page`, and return the three layers and the length of the worklist."""
    points, plan, frame = read_inputs(source, layers, progress.part(0, 0.2, "Reading"))
    result = compare_footprints(points, plan, settings, progress.part(0.2, 0.95))
    if source.extent:
        result = _within(result, plan, source.extent, frame, progress)
    progress.part(0.95, 1, "Writing")
    if page:
        report(result, points, plan, settings, frame, progress.warnings).write(page)
    count = sum(each.to_map for each in result.differences)
    progress.info(f"Changes on the worklist: {count}")
    verdicts, crs = tables.footprint_rows(result), frame.crs_wkt
    changes = tables.change_rows(result, frame, plan)
    return {
        "footprints": Annotations(layers.footprints, tables.FOOTPRINT_FIELDS, verdicts),
        "buildings": FeatureLayer(tables.building_rows(result, frame), crs, tables.BUILDING_FIELDS),
        "changes": FeatureLayer(changes, crs, {**tables.CHANGE_FIELDS, **REVIEW_FIELDS}),
        "change_count": count,
    }


def _within(
    result: Comparison, plan: BuildingMap, extent: Extent, frame: Frame, progress: Progress
) -> Comparison:
    """With only what reaches into the extent. The other footprints are unobserved."""

    def kept(found: Sequence[Any], log: Progress) -> list[Any]:
        return list(compress(found, touching([each.shape for each in found], extent, frame, log)))

    differences = kept(result.differences, progress)
    judged = touching(plan.footprints, extent, frame, Progress())
    judged[[row for each in differences for row in each.footprints if row < len(judged)]] = True
    unseen = Verdict(Status.UNOBSERVED)
    verdicts = [own if is_in else unseen for own, is_in in zip(result.verdicts, judged)]
    buildings = kept(result.buildings, Progress())
    return replace(result, verdicts=verdicts, differences=differences, buildings=buildings)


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
    points, plan = cloud.points(frame), _local_map(layers, frame, progress)
    if not cloud.raster:
        check_steps(cloud.name, cloud.layout.scales, cloud.georeference, progress)
    noise = find_noise(points, progress.still())
    announce_noise(cloud.name, len(noise), progress)
    points = without_rows(points, noise)
    require_buildings(points, plan.footprints, progress.still())
    return points, plan, frame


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
        _roads(layers.roads, frame, progress) if layers.roads is not None else (),
        _area(layers.area, frame, progress) if layers.area is not None else None,
        list(others),
        _own_ids(layers.footprints, layers.id_field, progress),
    )


def _own_ids(layer: Any, chosen: str, progress: Progress) -> list[str]:
    """From the `chosen` field, or else from one that is named like an id and has no repeats."""
    names = layer.field_names
    if chosen and chosen not in names:
        raise InputError(f'{layer.name} has no field "{chosen}". It has: {", ".join(names)}.')
    # A format's row numbers change when the map is exported again, so they come last.
    likely = sorted(filter(_ID_NAME.search, names), key=lambda name: name.lower() in _ROW_NUMBERS)
    for name in [chosen] if chosen else likely:
        ids = ["" if value is None else _as_text(value) for value in layer.column(name)]
        # Half will do: new buildings have none yet, and a map may hold each footprint twice.
        if chosen or 2 * len(set(ids) - {""}) >= len(ids):
            progress.info(f'Footprints are named by the field "{name}" of {layer.name}.')
            return [each or f"row {row}" for row, each in enumerate(ids, 1)]
    progress.info(f"{layer.name} has no field of ids, so its footprints are numbered from 1.")
    return []


def _as_text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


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
