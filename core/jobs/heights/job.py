"""The choice of memory or blocks, and the products of either."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from ...alignment.stable_area import local_area
from ...arrays import Array
from ...checks.pair import Checked
from ...codes import REVIEW_FIELDS
from ...errors import InputError
from ...heights import regions, zones
from ...heights.difference import HeightChanges, height_changes
from ...heights.grid import NO_DATA
from ...heights.lattice import Lattice
from ...heights.layout import TooManyCells, default_cell
from ...heights.report import height_report, map_position
from ...heights.settings import HeightModel, HeightSettings
from ...io.crs.frame import Frame
from ...io.shapes import Layer, local_polygons
from ...io.spill import ArraySpill
from ...io.vector import Annotations, FeatureLayer
from ...io.writers.geotiff import Raster
from ...progress import Progress
from ...spatial.extents import enclosing, extent
from ...survey import StripRays
from .. import Products
from ..extent import area_of
from ..inputs import SurveyFiles, read_pair
from ..runner.opening import held_open, needs_blocks, open_runner
from ..runner.tool import AUTOMATIC, BlockOptions
from .blocks import Wanted, changes_in_blocks, heights_tool

#: The rasters by their names in the result, and in `PatchChanges`.
RASTERS = {
    "difference": "difference",
    "mask": "mask",
    "set_apart": "reason",
    "uncertainty": "detectable",
    "context": "context",
}
#: Memory for each point besides its record, when the surveys are held whole.
WORKING_BYTES = 110
#: A zone of which a smaller share was observed gets a warning.
WELL_OBSERVED = 0.9
#: So does one of which a larger share is set apart: more than the edges in a town.
MUCH_SET_APART = 0.3
#: The warning of concealed heaps gives the places of so many, and leaves out slivers of fewer m³.
NAMED_HEAPS, LEAST_NAMED = 3, 1.0


@dataclass(frozen=True)
class HeightLayers:
    zones: Layer | None = None
    stable_area: Layer | None = None


@dataclass(frozen=True)
class _Found:
    changes: HeightChanges
    frame: Frame
    names: Sequence[str]
    checked: Checked
    strips: Sequence[Mapping[int, StripRays]]
    zones: Array  #: in the frame


def run_height_difference(
    before: SurveyFiles,
    after: SurveyFiles,
    settings: HeightSettings,
    progress: Progress,
    context: bool = False,
    layers: HeightLayers | None = None,
    page: Path | None = None,
    options: BlockOptions = AUTOMATIC,
) -> Products:
    """`context` adds the raster of the spatial-context statistic. The report goes to `page`."""
    layers = layers or HeightLayers()
    if layers.zones is not None and not len(layers.zones.geometries):
        raise InputError(
            f"{layers.zones.name} has no features, or none is selected. Choose a layer of "
            "polygons as the zones, or leave them out."
        )
    if (before.trajectory or after.trajectory) and not settings.needs_rays:
        progress.info("No trajectory is read, as these settings follow no rays.")
        before, after = SurveyFiles(before.cloud), SurveyFiles(after.cloud)
    found = _compare((before, after), settings, context, layers, options, progress.part(0, 0.9))
    changes, frame, polygons = found.changes, found.frame, found.zones
    progress.info(changes.summary)
    _warn_of_concealed_heaps(changes.concealed, frame, progress)

    progress.part(0.9, 1, "Writing the results")
    outlines = (
        (frame.geometry_to_world(region.outline), region.properties(number))
        for number, region in enumerate(changes.regions, 1)
    )
    products = {
        **{k: _raster(changes, v, frame) for k, v in RASTERS.items() if context or k != "context"},
        "regions": FeatureLayer(outlines, frame.crs_wkt, {**regions.FIELDS, **REVIEW_FIELDS}),
        "threshold_used": changes.statistics.threshold,
        "volume_gained": changes.volume("higher"),
        "volume_lost": changes.volume("lower"),
    }
    if layers.zones is not None:
        products["zones"] = _zones(layers.zones, polygons, changes, settings, progress)
    if page:
        report = height_report(changes, settings, found.names, polygons, frame, progress.warnings)
        found.checked.add_to(report, found.names, found.strips).write(page)
    return products


def _compare(
    surveys: Sequence[SurveyFiles],
    settings: HeightSettings,
    context: bool,
    layers: HeightLayers,
    options: BlockOptions,
    progress: Progress,
) -> _Found:
    is_canopy, step = settings.surface is HeightModel.CANOPY, progress.part(0, 0.4)
    with held_open(surveys, progress) as both:
        if needs_blocks(both, WORKING_BYTES, options):
            return _in_blocks(both, settings, context, layers, options, progress)
        pair = read_pair(
            both[0],
            both[1],
            step,
            normalised_ok=is_canopy,
            finds_ground=settings.surface is HeightModel.GROUND,
            needs_rays=settings.needs_rays,
            written=(False, False),
        )
    frame, held, checked, steps = pair.frame, pair.surveys, pair.checked, pair.steps
    points = [survey.points for survey in held]
    polygons = _polygons(layers.zones, frame, list(map(extent, points)), progress)
    origin: tuple[float, ...] = frame.origin
    if any(cloud.raster for cloud in pair.clouds):
        cell = settings.cell or default_cell(points, settings.surface)
        lattice = Lattice.of(cell, frame, pair.clouds)
        settings, origin = replace(settings, cell=lattice.cell), lattice.origin
    del both, pair  # with the files' records, which are not written again
    with suppress(TooManyCells):
        changes = height_changes(
            *held,
            settings,
            progress.part(0.4, 1),
            origin,
            zones=polygons,
            stable_area=local_area(layers.stable_area, frame, progress),
            context=context,
            area=area_of(surveys[1].extent, frame),
            steps=steps,
            corrections=checked.corrections,
        )
        strips = [survey.rays.strips for survey in held if settings.needs_rays]
        return _Found(changes, frame, [each.name for each in points], checked, strips, polygons)
    del held, points
    return _in_blocks(surveys, settings, context, layers, options, progress.part(0.46, 1))


def _in_blocks(
    surveys: Sequence[SurveyFiles],
    settings: HeightSettings,
    context: bool,
    layers: HeightLayers,
    options: BlockOptions,
    progress: Progress,
) -> _Found:
    progress.info("The surveys are compared in blocks.")
    with open_runner(
        surveys, heights_tool(settings, layers.stable_area), options, progress
    ) as runner:
        frame = runner.frame
        boxes = [enclosing(epoch.boxes(frame)) for epoch in runner.epochs]
        polygons = _polygons(layers.zones, frame, boxes, progress)
        stable = local_area(layers.stable_area, frame, progress)
        wanted = Wanted(polygons, stable, area_of(surveys[1].extent, frame), context)
        spill = ArraySpill(options.folder)
        changes, strips = changes_in_blocks(runner, settings, wanted, spill, progress)
        return _Found(changes, frame, runner.names, runner.checked, strips, polygons)


def _warn_of_concealed_heaps(heaps: Array, frame: Frame, progress: Progress) -> None:
    heaps = heaps[heaps[:, 2] >= LEAST_NAMED]
    if not len(heaps):
        return
    largest = heaps[np.argsort(-heaps[:, 2])[:NAMED_HEAPS]]
    places = (f"{v:,.0f} m³ at {map_position(shapely.Point(x, y), frame)}" for x, y, v in largest)
    progress.warn(
        "Thickets, or heaps under plants, hide ground that the other survey shows. If they are "
        f"heaps, volumes are out by up to {heaps[:, 2].sum():,.0f} m³, which the zones' intervals "
        f"allow for. Class any heap as ground, and run again. Look first at {'; '.join(places)}."
    )


def _zones(
    layer: Layer,
    polygons: Array,
    changes: HeightChanges,
    settings: HeightSettings,
    progress: Progress,
) -> Annotations:
    rows, fields = changes.zone_rows(shapely.area(polygons)), dict(zones.FIELDS)
    among = f"of the {len(rows):,} zones of {layer.name}"
    if partly := sum(row["observed"] < WELL_OBSERVED for row in rows):
        progress.warn(
            f"In {partly:,} {among}, the surveys show less than {WELL_OBSERVED:.0%} of the area. "
            'Their volumes cover only the share in the field "observed".'
        )
    if wooded := sum((row["set_apart"] or 0) > MUCH_SET_APART for row in rows):
        progress.warn(
            f"In {wooded:,} {among}, over {MUCH_SET_APART:.0%} is standing crowns and edges, which "
            "count as unchanged. Choose the ground or the canopy height to measure change there."
        )
    if changes.statistics.shadow_threshold:
        fields.update(zones.TOP_FIELDS)
    if settings.surface is HeightModel.CANOPY:
        fields.update(zones.CANOPY_FIELDS)
    return Annotations(layer, fields, rows)


def _polygons(
    layer: Layer | None, frame: Frame, extents: Sequence[Array], progress: Progress
) -> Array:
    if layer is None:
        return np.empty(0, object)
    polygons = local_polygons(layer, frame, progress.still())
    boxes = [shapely.box(*np.ravel(each)) for each in extents]
    if not shapely.intersects(polygons, shapely.intersection(*boxes)).any():
        raise InputError(
            f"No polygon of {layer.name} lies where both surveys have points. Check the layer's "
            "CRS, or choose another."
        )
    return polygons


def _raster(changes: HeightChanges, name: str, frame: Frame) -> Raster:
    return Raster.of(changes.raster(name), *changes.grid.georeferenced(frame), NO_DATA)
