"""`heightdifference` on files."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from ..alignment.stable_area import local_area
from ..arrays import Array
from ..codes import REVIEW_FIELDS
from ..errors import InputError
from ..heights import regions, zones
from ..heights.difference import HeightChanges, height_changes
from ..heights.grid import NO_DATA
from ..heights.layout import default_cell
from ..heights.report import height_report, map_position
from ..heights.settings import HeightModel, HeightSettings
from ..io.crs.frame import Frame
from ..io.shapes import Layer, local_polygons
from ..io.vector import Annotations, FeatureLayer
from ..io.writers.geotiff import Raster
from ..progress import Progress
from ..spatial.extents import extent
from . import Products
from .extent import area_of
from .inputs import Pair, SurveyFiles, read_pair

#: The rasters by their names in the result, and in `PatchChanges`.
RASTERS = {
    "difference": "difference",
    "mask": "mask",
    "set_apart": "reason",
    "uncertainty": "detectable",
    "context": "context",
}
#: A raster of more cells than this is handed on as a `SparseGrid`.
MOST_DENSE_CELLS = 25_000_000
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


def run_height_difference(
    before: SurveyFiles,
    after: SurveyFiles,
    settings: HeightSettings,
    progress: Progress,
    context: bool = False,
    layers: HeightLayers | None = None,
    page: Path | None = None,
) -> Products:
    """`context` adds the raster of the spatial-context statistic. The report goes to `page`."""
    layers = layers or HeightLayers()
    if layers.zones is not None and not len(layers.zones.geometries):
        raise InputError(
            f"{layers.zones.name} has no features, or none is selected. Choose a layer of "
            "polygons as the zones, or leave them out."
        )
    is_canopy = settings.surface is HeightModel.CANOPY
    if (before.trajectory or after.trajectory) and not settings.needs_rays:
        progress.info("No trajectory is read, as these settings follow no rays.")
    step = progress.part(0, 0.4)
    pair = read_pair(before, after, step, normalised_ok=is_canopy, needs_rays=settings.needs_rays)
    frame, surveys, checked = pair.frame, pair.surveys, pair.checked
    polygons = _polygons(layers.zones, pair, progress)
    stable = local_area(layers.stable_area, frame, progress)
    settings, origin = _on_a_rasters_grid(pair, settings)
    del pair  # with the files' records, which are not written again
    step = progress.part(0.4, 0.9)
    changes = height_changes(
        *surveys,
        settings,
        step,
        origin,
        zones=polygons,
        stable_area=stable,
        context=context,
        area=area_of(after.extent, frame),
    )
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
        names = [survey.points.name for survey in surveys]
        report = height_report(changes, settings, names, polygons, frame, progress.warnings)
        strips = [survey.rays.strips for survey in surveys if settings.needs_rays]
        checked.add_to(report, names, strips).write(page)
    return products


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


def _polygons(layer: Layer | None, pair: Pair, progress: Progress) -> Array:
    if layer is None:
        return np.empty(0, object)
    polygons = local_polygons(layer, pair.frame, progress.still())
    boxes = [shapely.box(*np.ravel(extent(survey.points))) for survey in pair.surveys]
    if not shapely.intersects(polygons, shapely.intersection(*boxes)).any():
        raise InputError(
            f"No polygon of {layer.name} lies where both surveys have points. Check the layer's "
            "CRS, or choose another."
        )
    return polygons


def _on_a_rasters_grid(
    pair: Pair, settings: HeightSettings
) -> tuple[HeightSettings, tuple[float, ...]]:
    """The settings and the origin that keep a survey's own cells, where those suit both surveys."""
    frame = pair.frame
    if all(cloud.raster is None for cloud in pair.clouds):
        return settings, frame.origin
    cell = settings.cell or default_cell(
        [survey.points for survey in pair.surveys], settings.surface
    )
    for cloud in pair.clouds:
        grid, place = cloud.raster, cloud.georeference
        if grid and grid.is_square and math.isclose(grid.cell_in(frame, place), cell, rel_tol=1e-4):
            corner = frame.to_local64(np.array([grid.transform[::3]]), place)[0]
            return replace(settings, cell=grid.cell_in(frame, place)), tuple(-corner)
    return settings, frame.origin


def _raster(changes: HeightChanges, name: str, frame: Frame) -> Raster:
    values = changes.raster(name).map(lambda tile: np.nan_to_num(tile, nan=NO_DATA), NO_DATA)
    is_small = math.prod(values.shape) <= MOST_DENSE_CELLS
    place = changes.grid.georeferenced(frame)
    return Raster(np.asarray(values) if is_small else values, *place, NO_DATA)
