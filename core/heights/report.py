"""The page of a height difference: its map, its histogram and its budget."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from ..alignment.report import add_stable_map
from ..arrays import Array
from ..codes import CHANGE_LEGEND, Change
from ..io.crs.frame import Frame
from ..report.charts import signed_histogram
from ..report.maps import Map
from ..report.markup import Markup, percent, show
from ..report.page import Page
from .difference import HeightChanges
from .regions import Region
from .settings import HeightModel, HeightSettings

LISTED_REGIONS, LISTED_ZONES = 15, 50
#: Cells that are drawn: about two for each pixel of the map.
MAP_CELLS = 1_200_000

_HIGHER, _LOWER = (CHANGE_LEGEND[code][1] for code in (Change.APPEARED, Change.DISAPPEARED))
_SURFACES = {
    HeightModel.TOP: "The top surface",
    HeightModel.GROUND: "The ground",
    HeightModel.CANOPY: "The canopy's height",
}
_SHADES = {
    0: ("Within the level of detection", "#e6e6e6"),
    1: ("Detectably higher", "#b9d7e8"),
    -1: ("Detectably lower", "#f3d0b6"),
}
_CURVES = {0: (_SHADES[0][0], "#8c8c8c"), 1: ("Higher", _HIGHER), -1: ("Lower", _LOWER)}


def height_report(
    changes: HeightChanges,
    settings: HeightSettings,
    names: Sequence[str],
    zones: Array,
    frame: Frame,
    warnings: Sequence[str],
) -> Page:
    """`names` are those of the earlier and the later survey; `zones` are polygons in `frame`."""
    is_canopy, errors = settings.surface is HeightModel.CANOPY, changes.statistics.zone_errors
    cell, regions = changes.grid.cell, changes.regions
    (whole,) = changes.whole.rows(np.ones(1), cell, errors)
    compared = f"{_SURFACES[settings.surface]}, from {names[0]} to {names[1]}"
    page = Page("Height difference", f"{compared}. {frame.described}")
    if is_canopy:
        figures = {
            "new gaps": sum(region.change == "lower" for region in regions),
            "m² of new gaps": round(changes.count("mask", -1) * cell**2),
            "m of growth outside them": _interval(whole["growth_m"], whole["growth_error_m"]),
        }
    else:
        figures = {
            "regions": len(regions),
            "m³ gained in them": round(changes.volume("higher")),
            "m³ lost in them": round(changes.volume("lower")),
            "m³ net, over all cells": _interval(whole["net_m3"], whole["net_error_m3"]),
        }
    xy, difference, detectable = _sampled_cells(changes)
    page.highlights(figures).warnings(warnings)
    sign = np.sign(difference) * (np.abs(difference) > detectable)
    drawing = _map(changes, xy, sign, zones)
    page.figure(drawing, "Numbers are the ids of the largest regions. White was not compared.")
    page.heading("Budget").table(["Cells", "Area (m²)", "Volume (m³)"], _budget(changes))
    page.text(
        "Each ± is half a 95% interval, and allows for errors that neighbouring cells share. The "
        "net volume takes every cell, since a threshold would bias it."
    )
    if apart := changes.whole.set_apart.cells[0] * cell**2:
        page.text(f"Edges and standing crowns count as unchanged here: {apart:,.0f} m².")
    chart = signed_histogram(difference, sign, _CURVES, "Later less earlier (m)", "the area")
    page.figure(chart, "The outermost bins hold all beyond them.")
    if len(zones):
        _add_zones(page, changes.zone_rows(shapely.area(zones)), is_canopy)
    columns = ["Id", "Change", "Kind", "Area (m²)", "Volume (m³)", "Height (m)", "x, y"]
    rows = [_region(number, each, frame) for number, each in enumerate(regions[:LISTED_REGIONS], 1)]
    page.heading("Largest regions").table(columns, rows, "Nothing changed by the threshold.")
    plot, hectare = (errors.mean_error(area / cell**2) for area in (100, 10_000))
    if changes.alignment:
        add_stable_map(page, changes.alignment.stability, np.pad(xy, [(0, 0), (0, 1)]))
    return page.heading("Method and errors").facts(
        {
            "Cell size": f"{cell:g} m",
            "Threshold of a region": f"{changes.statistics.threshold:.2f} m",
            "Median level of detection": f"{np.median(detectable):.2f} m",
            "Alignment": changes.alignment.summary if changes.alignment else "None.",
            "Stable area, which gave the errors": f"{errors.stable_cells * cell**2:,.0f} m²",
            "Standard error of the mean height of 100 m² of smooth ground": f"{plot:.3f} m",
            "The same for a hectare": f"{hectare:.3f} m",
        }
    )


def _interval(value: float | None, error: float | None) -> str:
    """To two significant digits of the error."""
    if value is None or error is None:
        return show(None)
    digits = 0 if error >= 10 else 1 if error >= 1 else 2
    return f"{value:,.{digits}f} ± {error:,.{digits}f}"


def _sampled_cells(changes: HeightChanges) -> tuple[Array, Array, Array]:
    """The place, difference and level of detection of evenly spread cells that were compared."""
    step = sum(math.prod(each.mask.shape) for each in changes.patches) // MAP_CELLS + 1
    parts = []
    for each in changes.patches:
        rasters = np.asarray(each.difference), np.asarray(each.detectable)
        flat = np.flatnonzero(~np.isnan(rasters[0]))[::step]
        values = (raster.flat[flat] for raster in rasters)
        parts.append((each.window.own_grid.centres(flat), *values))
    xy, difference, detectable = map(np.concatenate, zip(*parts))
    return xy, difference, detectable


def _map(changes: HeightChanges, xy: Array, sign: Array, zones: Array) -> Markup:
    drawing = Map.around(xy)
    drawing.classes(xy, sign, _SHADES, drawing.pixels_across(changes.grid.cell))
    for change, colour in (("higher", _HIGHER), ("lower", _LOWER)):
        outlines = [each.outline for each in changes.regions if each.change == change]
        drawing.polygons(outlines, colour, f"Region, {change}", fill=0.8)
    drawing.polygons(zones, "#1c2733", "Zones", fill=0)
    listed = [each.outline.point_on_surface() for each in changes.regions[:LISTED_REGIONS]]
    return drawing.labels(shapely.get_coordinates(listed), range(1, len(listed) + 1)).figure()


def _budget(changes: HeightChanges) -> list[list[Any]]:
    """Noise adds to all fill and to all cut, so those two have no interval."""
    whole, size = changes.whole, changes.grid.cell**2
    rows = []
    for label, sums, has_interval in (
        ("Fill beyond the level of detection", whole.fill, True),
        ("Cut beyond the level of detection", whole.cut, True),
        ("All fill, noise included", whole.fill + whole.slight_fill, False),
        ("All cut, noise included", whole.cut + whole.slight_cut, False),
        ("Net", whole.observed, True),
    ):
        volume, error = (
            size * sums.depth[0],
            size * sums.half_width(changes.statistics.zone_errors)[0],
        )
        rows.append(
            [
                label,
                round(size * sums.cells[0]),
                _interval(volume, error) if has_interval else volume,
            ]
        )
    return rows


def _add_zones(page: Page, rows: list[dict[str, Any]], is_canopy: bool) -> None:
    def cells(row: dict[str, Any]) -> list[Any]:
        if is_canopy:
            return [_interval(row["growth_m"], row["growth_error_m"]), row["gap_m2"]]
        return [row["gained_m3"], row["lost_m3"], _interval(row["net_m3"], row["net_error_m3"])]

    measures = (
        ["Growth (m)", "New gaps (m²)"] if is_canopy else ["Fill (m³)", "Cut (m³)", "Net (m³)"]
    )
    page.heading("Zones").table(
        ["Row in the layer", *measures, "Observed"],
        (
            [n, *cells(row), percent(row["observed"], 0)]
            for n, row in enumerate(rows[:LISTED_ZONES], 1)
        ),
    )
    if len(rows) > LISTED_ZONES:
        page.text(f"The zones' layer has all {len(rows):,}.")


def map_position(point: shapely.Point, frame: Frame) -> str:
    """A local point as "x, y" in the surveys' CRS."""
    place = frame.geometry_to_world(point)
    digits = 6 if max(abs(place.x), abs(place.y)) <= 360 else 0
    return f"{place.x:.{digits}f}, {place.y:.{digits}f}"


def _region(number: int, region: Region, frame: Frame) -> list[Any]:
    where = map_position(region.outline.point_on_surface(), frame)
    volume = _interval(region.volume, region.volume_error)
    return [number, region.change, region.kind, region.area, volume, region.height, where]
