"""`heightdifference`: its regions, volumes and gaps, and its time beside the main job's."""

from __future__ import annotations

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from scipy import ndimage
from shapely.geometry import shape

from ..core.api.comparisons import height_difference
from ..core.codes import Truth
from ..core.heights.difference import HeightChanges, height_changes
from ..core.heights.grid import NO_DATA
from ..core.heights.settings import HeightModel, HeightSettings, Statistic
from ..core.jobs.inputs import Pair, SurveyFiles, read_pair
from ..core.progress import Progress
from ..core.simulation import Flight, SimulationSettings, TownPlan, simulate
from ..core.spatial.pca import planes_of_groups
from . import volume_cases
from .cases import real_case
from .data import CHECKOUT, DATA, PLANTED_SITES
from .harness import process_cost, table
from .load import write_load

VARIANTS = {
    "Default": HeightSettings(),
    "Paper, plain difference": HeightSettings(set_apart=False),
    "Paper, spatial context": HeightSettings(set_apart=False, statistic=Statistic.CONTEXT),
}
UNCHANGED_TOWNS = {
    "Looking down, 10 pulses/m²": (Flight(), Flight(heading=0), (True, True)),
    "The same, leaf-off against leaf-on": (Flight(), Flight(heading=0), (False, True)),
    "0.6 against 12 pulses/m²": (Flight(0.6, passes=1), Flight(12), (True, True)),
    "The paper's: 45° forward, opposite ways, 1.8 pulses/m²": (
        Flight(1.8, passes=1, tilt=45, heading=80),
        Flight(1.8, passes=1, tilt=45, heading=260),
        (True, True),
    ),
}
#: A planted building is found if regions of the right sign cover this share of its outline.
COVERED = 0.5
#: Flagged cells farther than this many metres from anything planted are false.
NEAR = 1.0


@dataclass(frozen=True)
class Planted:
    outline: Any
    shape: str
    change: str  #: higher or lower


@dataclass(frozen=True)
class Result:
    found: int
    buildings: int
    false_share: float
    volume_errors: list[float]  #: of the houses on open ground, as shares


def load(site: str) -> tuple[Pair, list[Planted]]:
    folder = DATA / "planted" / site
    files = (SurveyFiles(folder / name) for name in ("before.laz", "after.laz"))
    pair = read_pair(next(files), next(files), Progress())
    planted = [
        Planted(
            pair.frame.geometry_to_local(shape(feature["geometry"])),
            feature["properties"]["shape"],
            "higher" if feature["properties"]["change"] == "appeared" else "lower",
        )
        for feature in json.loads((folder / "planted.geojson").read_text())["features"]
    ]
    return pair, planted


def measure(pair: Pair, planted: list[Planted], settings: HeightSettings) -> Result:
    changes = height_changes(*pair.surveys, settings, Progress(), pair.frame.origin)
    buildings = [each for each in planted if each.shape in ("house", "storey", "shed")]
    found, errors = 0, []
    for each in buildings:
        same = [r for r in changes.regions if r.change == each.change]
        overlaps = shapely.area(shapely.intersection([r.outline for r in same], each.outline))
        found += overlaps.sum() >= COVERED * each.outline.area
        if each.shape == "house" and (volume := true_volume(pair, each)):
            errors.append(same[overlaps.argmax()].volume / volume - 1 if overlaps.any() else -1)
    real = shapely.union_all([each.outline for each in planted]).buffer(NEAR)
    return Result(int(found), len(buildings), flagged_share(changes, real), errors)


def flagged_share(changes: HeightChanges, real: Any = None) -> float:
    """The share of the common area that is flagged outside the polygons `real`."""
    mask = np.asarray(changes.raster("mask"))
    xy = changes.grid.centres(np.flatnonzero(np.abs(mask) == 1))
    false = len(xy) if real is None else np.count_nonzero(~shapely.contains_xy(real, *xy.T))
    return float(false / np.count_nonzero(mask != NO_DATA))


def true_volume(pair: Pair, house: Planted) -> float | None:
    """Its true outline times its mean height; None unless open and surveyed throughout.

    The roof is the planted points, and the ground is a plane through the other survey's.
    """
    own = int(house.change == "higher")
    xyz, other = pair.surveys[own].points.xyz, pair.surveys[1 - own].points.xyz
    site = other[shapely.contains_xy(house.outline.buffer(0.3), *other[:, :2].T)]
    ground = planes_of_groups(site, np.zeros(len(site), np.int32), 1)
    rise = (site - ground.centre[0]) @ ground.normal[0]
    roof = xyz[pair.clouds[own].attribute("truth") == Truth.CHANGED]
    roof = roof[shapely.contains_xy(house.outline.buffer(-0.1), *roof[:, :2].T)]
    seen = [shapely.multipoints(each[:, :2]).convex_hull.area for each in (site, roof)]
    if min(seen) < 0.85 * house.outline.area or np.mean(np.abs(rise) > 1.0) > 0.05:
        return None
    # The mean over cells, so that densely scanned parts do not count for more.
    _, cell = np.unique(np.floor(roof[:, :2] / 0.5), axis=0, return_inverse=True)
    weights = 1 / np.bincount(cell.ravel())[cell.ravel()]
    return house.outline.area * float(np.average(roof[:, 2], weights=weights) - ground.centre[0, 2])


def unchanged_town(name: str, settings: HeightSettings, side: float = 150.0) -> float:
    flight, later, in_leaf = UNCHANGED_TOWNS[name]
    plan = TownPlan(size=(side, side)).unchanged(in_leaf=in_leaf)
    town = simulate(SimulationSettings(3, plan, flight, later), Progress())
    return flagged_share(
        height_changes(town.before.survey, town.after.survey, settings, Progress())
    )


def _rival(site: str) -> list[str]:
    """The rival flags points, so its regions are the cells that hold one."""
    case = real_case(f"planted/{site}")
    best = case.surface_difference()
    side, flagged = best.setting.cell, np.split(best.flagged, [len(case.points[0])])
    cells = [np.floor(points.xyz[:, :2] / side) @ [1, 1j] for points in case.points]

    def inside(outline: Any, keys: Any) -> int:
        centres = (np.unique(keys) + 0.5 + 0.5j) * side
        return int(shapely.contains_xy(outline, centres.real, centres.imag).sum())

    lower, higher = (keys[mask] for keys, mask in zip(cells, flagged))
    found = [
        inside(each.outline, higher if each.change == "appeared" else lower) * side**2
        >= COVERED * each.outline.area
        for each in case.known
        if each.kind == "building"
    ]
    real = shapely.union_all([each.outline for each in case.known]).buffer(NEAR)
    either = np.union1d(lower, higher)
    false_share = (len(either) - inside(real, either)) / len(np.intersect1d(*cells))
    return [f"{sum(found)} of {len(found)}", f"{false_share:.2%}"]


def canopy_gaps(surface: Literal["top", "canopy"]) -> tuple[int, int, float]:
    """The gaps of which the mask has half, all the gaps, and the share of the area that it lowers.

    A gap is a drop of over 10 m that survives a 3 x 3 opening with at least 25 m².
    """
    from osgeo import gdal

    files = [DATA / "repeat" / "canopy" / f"{name}.tif" for name in ("before", "after")]
    before, after = (gdal.Open(str(path)).ReadAsArray() for path in files)
    gap, _ = ndimage.label(ndimage.binary_opening(before - after > 10, np.ones((3, 3))))
    lower = height_difference(files[0], files[1], surface=surface).mask.values == -1
    size, flagged = (np.bincount(gap.ravel(), each)[1:] for each in (None, lower.ravel()))
    return (
        int(np.sum((flagged >= COVERED * size)[size >= 25])),
        int(np.sum(size >= 25)),
        lower.mean(),
    )


def _intervals() -> None:
    def cells(found: volume_cases.Coverage) -> list[Any]:
        width = f"{100 * found.half_width:.1f}"
        return [found.zones, f"{found.held:.1%}", width, f"{found.uncorrelated:.1%}"]

    columns = ["Zones", "Held", "Median half-width (cm)", "Held, errors taken as independent"]
    table(
        "Intervals of 12 m zones in unchanged real strips",
        ["Site", "Surface", *columns],
        (
            [
                site,
                model.name.lower(),
                *cells(volume_cases.real_coverage(site, HeightSettings(surface=model))),
            ]
            for site in (*volume_cases.STRIPS, "st-barth")
            for model in (HeightModel.GROUND, HeightModel.TOP)
        ),
    )
    sides = {"100 m²": 10.0, "1,000 m²": 31.6, "1 ha": 100.0, "10 ha": 316.0}
    table(
        "Intervals on 8 simulated sites of 1 km², with 4 cm of noise and a correlated error",
        ["Correlated error", "Zone", *columns],
        (
            [f"{100 * deviation:g} cm, smoothed over {reach} m", name, *cells(found)]
            for reach, deviation in ((3, 0.05), (15, 0.05), (60, 0.03))
            for name, found in zip(
                sides,
                volume_cases.simulated_coverage(reach, deviation, tuple(sides.values()), range(8)),
            )
        ),
    )


def _heaps() -> None:
    rows = []
    for classes, label in (
        ("kept", "The producer's"),
        ("none", "None"),
        ("unclassed", "Heaps left out of the ground"),
    ):
        heaps = [
            h
            for site in volume_cases.STRIPS
            for h in volume_cases.planted_heaps(site, 40, HeightModel.GROUND, classes)
        ]
        for cover, shaded in (("Open", False), ("Trees", True)):
            errors = np.abs(
                [(h.zone_error, h.region_error) for h in heaps if h.under_trees == shaded]
            )
            counts = (f"{np.sum(each <= 0.1)} of {len(each)}" for each in errors.T)
            rows.append(
                [
                    label,
                    cover,
                    *counts,
                    f"{np.median(errors[:, 0]):.1%}",
                    f"{errors[:, 0].max():.1%}",
                ]
            )
    columns = ["Zones within 10%", "Regions within 10%", "Median error of a zone", "Largest"]
    table(
        "Heaps and pits of 40 m³ in real strips, on the ground",
        ["Classes", "Cover", *columns],
        rows,
    )


def accuracy() -> None:
    _regions()
    _intervals()
    _heaps()
    gaps = {"Top (default)": canopy_gaps("top"), "Canopy height": canopy_gaps("canopy")}
    table(
        "New gaps between two real canopy height rasters",
        ["Surface", "Gaps half in the mask", "Area flagged as lower"],
        (
            [name, f"{found} of {count}", f"{share:.1%}"]
            for name, (found, count, share) in gaps.items()
        ),
    )


def _regions() -> None:
    rows = []
    for site in PLANTED_SITES:
        pair, planted = load(site)
        for name, settings in VARIANTS.items():
            result = measure(pair, planted, settings)
            errors = ", ".join(f"{error:+.1%}" for error in result.volume_errors) or "none"
            found = f"{result.found} of {result.buildings}"
            rows.append([site, name, found, f"{result.false_share:.2%}", errors])
        rows.append([site, "Surface difference, best setting", *_rival(site), ""])
    columns = ["Houses, storeys and sheds", "Falsely flagged", "House volumes on open ground"]
    table("Height differencing of planted changes", ["Site", "Method", *columns], rows)
    table(
        "Height differencing of an unchanged simulated town: area flagged",
        ["Flights", *VARIANTS],
        (
            [name, *(f"{unchanged_town(name, settings):.3%}" for settings in VARIANTS.values())]
            for name in UNCHANGED_TOWNS
        ),
    )


def speed(columns: int = 4, rows: int = 3) -> None:
    outputs = {
        "detectchanges": {"BEFORE": "a.copc.laz", "AFTER": "b.copc.laz", "OBJECTS": "c.gpkg"},
        "heightdifference": {"DIFFERENCE": "d.tif", "MASK": "e.tif", "REGIONS": "f.gpkg"},
    }
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        before, after, points = write_load(Path(scratch), columns, rows)
        inputs = [f"BEFORE={before}", f"AFTER={after}"]
        for tool, files in outputs.items():
            named = [f"OUTPUT_{name}={Path(scratch) / file}" for name, file in files.items()]
            command = [str(CHECKOUT / "scripts" / "process"), "run", f"lidarchange:{tool}", "--"]
            seconds[tool] = min(process_cost(*command, *inputs, *named).seconds for _ in range(2))
    table(
        f"Height differencing of {points:,} points through qgis_process, start-up included",
        ["Tool", "Seconds", "Share of detectchanges' time"],
        ([tool, each, each / seconds["detectchanges"]] for tool, each in seconds.items()),
    )
