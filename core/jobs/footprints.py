"""`comparefootprints` on files and layers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack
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
from ..footprints.compare import checked_map, compare_footprints, compare_roofs
from ..footprints.model import BuildingMap, Comparison, Settings, Status, Verdict
from ..footprints.report import Backdrop, report
from ..io.cloud import describe_cloud, read_cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.shapes import Layer, local_polygons, local_shapes
from ..io.source import CloudSource, Extent
from ..io.vector import Annotations, FeatureLayer
from ..points import Points
from ..progress import Progress
from ..spatial.extents import enclosing
from ..surfaces.spacing import pulse_spacing
from . import Products
from .extent import touching
from .footprint_survey import footprint_tool, stored_roofs
from .inputs import SurveyFiles
from .runner.inventory import Epoch
from .runner.opening import held_open, is_tiled, needs_blocks, open_runner
from .runner.runner import Runner
from .runner.tool import AUTOMATIC, BlockOptions

#: Memory for each point besides its record: its arrays, and its share of the rasters.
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
    options: BlockOptions = AUTOMATIC,
) -> Products:
    """Write the report to `page`, and return the three layers and the length of the worklist."""
    if not len(layers.footprints.geometries):
        raise InputError(
            f"{layers.footprints.name} has no features, or none is selected. "
            "Choose a layer of building footprints."
        )
    step = progress.part(0, 0.95, "Reading")
    with ExitStack() as reader:
        (files,) = reader.enter_context(held_open([SurveyFiles(source)], progress))
        files = _with_crs(files, layers.footprints, progress)
        if needs_blocks([files], BYTES_PER_POINT, options):
            tool = footprint_tool(settings.use_classes)
            with open_runner([files], tool, options, progress) as runner:
                result, survey, plan, frame = _in_blocks(runner, layers, settings, step)
        else:
            cloud = read_cloud(files.cloud, step.part(0, 0.2))
            frame = Frame.around(describe_cloud(files.cloud), progress)  # as in blocks
            reader.close()
            if not cloud.raster:
                check_steps(cloud.name, cloud.layout.scales, cloud.georeference, progress)
            points, plan = cloud.points(frame), _local_map(layers, frame, progress)
            del cloud, files
            result = _in_memory(points, plan, settings, step.part(0.2, 1))
            survey = Backdrop(points.name, len(points), points.xyz)
    if source.extent:
        result = _within(result, plan, source.extent, frame, progress)
    progress.part(0.95, 1, "Writing")
    if page:
        report(result, survey, plan, settings, frame, progress.warnings).write(page)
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


def _in_memory(
    points: Points, plan: BuildingMap, settings: Settings, progress: Progress
) -> Comparison:
    noise = find_noise(points, progress.still())
    announce_noise(points.name, len(noise), progress)
    spacing = pulse_spacing(points)  # with the noise, as blocks have to measure it
    points = without_rows(points, noise)
    require_buildings(points, plan.footprints, progress.still())
    return compare_footprints(points, plan, settings, progress, spacing)


def _in_blocks(
    runner: Runner, layers: MapLayers, settings: Settings, progress: Progress
) -> tuple[Comparison, Backdrop, BuildingMap, Frame]:
    plan = _local_map(layers, runner.frame, progress)
    bounds = enclosing(runner.epochs[0].boxes(runner.frame))
    checked = checked_map(plan, runner.names[0], bounds, settings, progress)
    roofs, survey = stored_roofs(runner, plan, settings.use_classes, progress.part(0, 0.6))
    result = compare_roofs(roofs, *checked, settings, progress.part(0.6, 1))
    return result, survey, plan, runner.frame


def _with_crs(files: SurveyFiles, footprints: Layer, progress: Progress) -> SurveyFiles:
    """`files`, in the map's CRS if they have none."""
    source, crs = CloudSource.of(files.cloud), Georeference.of(footprints.crs_wkt).crs
    if crs is None:
        return files
    quiet = progress.still().holding_warnings()
    info = Epoch.tiled(files, quiet).info if is_tiled(files) else describe_cloud(source, quiet)
    if info.georeference.crs_wkt:
        return files
    if crs.is_geographic and abs(info.centre[:2]).max() > 360:
        raise InputError(
            f"{source.name} has no CRS, and is not in degrees as {footprints.name} is. "
            "Load the point cloud as a layer and set its CRS."
        )
    progress.warn(f"{source.name} has no CRS. It is taken to be in the map's, {crs.name}.")
    return SurveyFiles(replace(source, crs_wkt=footprints.crs_wkt))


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
