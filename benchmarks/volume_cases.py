"""Volumes whose true value is known: in real strips, and on ground with simulated errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import shapely
from scipy import ndimage

from ..core.arrays import Array
from ..core.codes import Asprs
from ..core.heights.difference import HeightChanges, height_changes
from ..core.heights.settings import HeightModel, HeightSettings
from ..core.jobs.inputs import SurveyFiles, read_pair
from ..core.points import Points
from ..core.progress import Progress
from ..core.rays.find import find_rays
from ..core.survey import Survey
from .data import DATA
from .makers.strips import read_strips, select_strips

#: Files, their EPSG code, and the strips of each survey. Nothing but traffic changed between them.
STRIPS = {
    "ign-tiles": ("tiles/*.laz", 2154, (706,), (707,)),
    "delft": ("map/delft/cloud.laz", 28992, (57139,), (44266, 57138)),
}
ZONE_METRES = 12.0
#: Zones that both surveys show less of are not scored.
LEAST_OBSERVED = 0.5


@dataclass(frozen=True)
class Coverage:
    """Of zones whose true net volume is zero."""

    zones: int
    held: float  #: the share of intervals that hold zero
    half_width: float  #: the median, in metres: the volume over the observed area
    uncorrelated: float  #: the share held by intervals that take each cell's error to be its own


@cache
def strips(site: str) -> tuple[Survey, Survey]:
    if site not in STRIPS:
        files = [SurveyFiles(DATA / "real" / site / f"{name}.laz") for name in ("before", "after")]
    else:
        pattern, epsg, *chosen = STRIPS[site]
        cloud = read_strips(sorted(DATA.glob(pattern)), epsg)
        files = [SurveyFiles(select_strips(cloud, each)) for each in chosen]
    return read_pair(files[0], files[1], Progress()).surveys


def squares(points: Points, side: float) -> Array:
    (west, south), (east, north) = points.xyz[:, :2].min(axis=0), points.xyz[:, :2].max(axis=0)
    x, y = np.meshgrid(np.arange(west, east - side, side), np.arange(south, north - side, side))
    return shapely.box(x, y, x + side, y + side).ravel()


def scores(changes: HeightChanges, zones: Array) -> Array:
    """For each zone: 1 if it is scored, its net volume, and both half-widths, over its area."""
    seen, cell = changes.zones.observed, changes.grid.cell
    cells = np.maximum(seen.cells, 1)
    known = np.concatenate(
        [own[~np.isnan(own)] for own in (np.asarray(p.difference) for p in changes.patches)]
    )
    spread = 1.4826 * np.median(np.abs(known - np.median(known)))
    return np.array(
        [
            seen.cells * cell**2 >= LEAST_OBSERVED * shapely.area(zones),
            seen.depth / cells,
            seen.half_width(changes.statistics.zone_errors) / cells,
            1.96 * spread / np.sqrt(cells),
        ]
    )


def coverage(scored: Array) -> Coverage:
    _, net, ours, plain = scored[:, scored[0] > 0]
    held = (float(np.mean(np.abs(net) <= each)) for each in (ours, plain))
    return Coverage(len(net), next(held), float(np.median(ours)), next(held))


def real_coverage(site: str, settings: HeightSettings) -> Coverage:
    before, after = strips(site)
    zones = squares(before.points, ZONE_METRES)
    return coverage(scores(height_changes(before, after, settings, Progress(), zones=zones), zones))


def simulated_coverage(
    reach: float, deviation: float, sides: tuple[float, ...], seeds: range, size: int = 1000
) -> list[Coverage]:
    """Zones of each side, on two terrain models in cells of 2 m that differ by noise alone.

    That is 4 cm in each cell, plus `deviation` metres of noise smoothed over `reach` metres.
    """
    cell, scored = 2.0, []
    y, x = cell * (np.indices((size // 2, size // 2)) + 0.5) - size / 2
    for seed in seeds:
        rng = np.random.default_rng(seed)
        wide = rng.normal(size=np.multiply(x.shape, 2))
        wide = np.fft.irfft2(ndimage.fourier_gaussian(np.fft.rfft2(wide), reach / cell, len(wide)))
        error = wide[: len(x), : len(x)] * deviation * 2 * np.sqrt(np.pi) * reach / cell
        surveys = []
        for z in (0.02 * x, 0.02 * x + error + rng.normal(0, 0.04, x.shape)):
            points = Points.from_xyz(np.stack([x, y, z], -1).reshape(-1, 3), raster_cell=cell)
            surveys.append(Survey(points, find_rays(points, None, Progress())))
        zones = [rng.permutation(squares(points, side))[:100] for side in sides]
        settings, every = HeightSettings(align=False, set_apart=False), np.concatenate(zones)
        changes = height_changes(surveys[0], surveys[1], settings, Progress(), zones=every)
        scored.append(np.split(scores(changes, every), np.cumsum([len(z) for z in zones[:-1]]), 1))
    return [coverage(np.hstack(each)) for each in zip(*scored)]


@dataclass(frozen=True)
class Heap:
    volume: float  #: m³; negative for a pit
    under_trees: bool
    observed: float
    zone_error: float  #: of the net volume of a zone around it, as a share
    region_error: float  #: of its region's volume
    held: bool  #: whether the zone's interval holds the volume


def planted_heaps(
    site: str, volume: float, surface: HeightModel, classes: str = "kept"
) -> list[Heap]:
    """Cones with slopes of 30 degrees, in turn heaps and pits, in the later ground returns.

    `classes` are "kept", or "none", or "unclassed" on the heaps alone.
    """
    before, after = strips(site)
    radius = (3 * volume / (np.pi * np.tan(np.radians(30)))) ** (1 / 3)
    centres, cover = _clear_places(before.points, after.points, radius + 1.5)
    if surface is HeightModel.TOP:
        centres, cover = centres[cover < 0.01], cover[cover < 0.01]
    xyz, kinds = after.points.xyz.copy(), after.points.classification.copy()
    on_ground = after.points.classification == Asprs.GROUND
    signs = (-1) ** np.arange(len(centres))
    for centre, sign in zip(centres, signs):
        rise = np.maximum(radius - np.hypot(*(xyz[:, :2] - centre).T), 0) * np.tan(np.radians(30))
        floor = np.median(xyz[on_ground & (rise > 0), 2])
        moved = (rise > 0) & (on_ground | (xyz[:, 2] < floor + 0.5 + max(sign, 0) * rise))
        xyz[moved, 2] += sign * rise[moved]
        kinds[moved & (rise > 0.2) & (classes == "unclassed") & (sign > 0)] = Asprs.UNCLASSIFIED
    surveys = [before, replace(after, points=replace(after.points, xyz=xyz, classification=kinds))]
    if classes == "none":
        bare = [replace(s.points, classification=np.zeros(len(s), np.uint8)) for s in surveys]
        surveys = [replace(survey, points=points) for survey, points in zip(surveys, bare)]
    zones = shapely.buffer(shapely.points(centres), radius + 1)
    settings = HeightSettings(surface=surface)
    changes = height_changes(surveys[0], surveys[1], settings, Progress(), zones=zones)
    heaps = []
    for zone, row, sign, shade in zip(zones, changes.zone_rows(shapely.area(zones)), signs, cover):
        change, missed = "higher" if sign > 0 else "lower", (row["net_m3"] or 0) - sign * volume
        own = [
            r.volume for r in changes.regions if r.change == change and r.outline.intersects(zone)
        ]
        errors = sign * missed / volume, sum(own) / volume - 1
        heaps.append(
            Heap(
                sign * volume,
                shade > 0.3,
                row["observed"],
                *errors,
                abs(missed) <= (row["net_error_m3"] or 0),
            )
        )
    return heaps


def _clear_places(before: Points, after: Points, radius: float) -> tuple[Array, Array]:
    """Discs of surveyed ground clear of buildings and walls, and the share of each under crowns."""
    low = before.xyz[:, :2].min(axis=0)
    shape = np.ptp(before.xyz[:, :2], axis=0).astype(np.int64) + 1

    def cells(points: Points, *classes: int) -> Array:
        at = points.xyz[np.isin(points.classification, classes), :2] - low
        return np.histogramdd(at, [np.arange(each + 1) for each in shape])[0] > 0

    disc = np.hypot(*np.mgrid[-15:16, -15:16]) <= radius
    ground = cells(before, Asprs.GROUND) & cells(after, Asprs.GROUND)
    built = cells(before, Asprs.BUILDING, Asprs.WATER) | cells(after, Asprs.BUILDING, Asprs.WATER)
    plants = Asprs.UNCLASSIFIED, Asprs.MEDIUM_VEGETATION, Asprs.HIGH_VEGETATION
    leafy = cells(before, *plants) | cells(after, *plants)
    seen, blocked, cover = (
        ndimage.correlate(each / disc.sum(), disc, mode="constant")
        for each in (ground, built, leafy)
    )
    free = np.argwhere((seen > 0.8) & (blocked == 0))
    chosen: list[Array] = []
    for order in (-1, 1):  # the shadiest places, then the most open
        most = len(chosen) + 6
        for place in free[np.argsort(order * cover[tuple(free.T)], kind="stable")]:
            if len(chosen) < most and all(np.hypot(*(place - c)) > 2 * radius + 4 for c in chosen):
                chosen.append(place)
    places = np.array(chosen, np.int64).reshape(-1, 2)
    return places + 0.5 + low, cover[tuple(places.T)]
