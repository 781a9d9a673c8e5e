"""What a changed object is, from its size, its shape and what its points lie on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Asprs, Surface

KINDS = ("building", "vegetation", "vehicle", "terrain", "other")

# Road vehicles in metres. The law allows 2.6 m in width and about 4 m in height; an outline is a
# little generous. Whatever is taller than a car is also longer than a shed of its width.
VEHICLE_WIDTH, VEHICLE_LENGTH, VEHICLE_HEIGHT = (1.2, 3.0), (2.5, 25.0), (0.9, 4.3)
CAR_HEIGHT, CAR_ASPECT, LORRY_ASPECT = 2.0, 1.4, 2.2
#: The least that a person could use as a building: m², metres across and metres above the ground.
BUILDING_AREA, BUILDING_WIDTH, BUILDING_TOP = 5.5, 1.5, 2.0
#: Fewer points than this can lie in a plane by chance.
ROOF_POINTS = 10
#: Nothing that grows, or is roofed, is more than this many times as high as it is wide.
SLENDEREST = 8.0
#: From this ratio on, fewer points than this are more often a branch than a tower's roof.
TOWER, TOWER_POINTS = 2.5, 50
#: Loose soil stands no steeper than this (rise over run), and is seen from this thickness (m) up.
REPOSE, THINNEST_HEAP = 0.85, 0.6
#: The quantiles that stand for an object's greatest and least thickness, clear of stray points.
THICKEST, THINNEST = 0.9, 0.1
#: A heap's rim is this many spacings wide, so that it holds points all round.
RIM_SPACINGS = 2


@dataclass(frozen=True)
class MeasuredObject:
    """One object as measured. Lengths are in metres."""

    outline: Any
    width: float
    length: float
    spacing: float
    xyz: Array
    surface: Array
    classification: Array
    is_foliage: bool  #: most of its points are
    is_porous: bool  #: most of its pulses went on
    top: Array  #: the rows of `xyz` that are the highest in their plan cell
    thickness: Array  #: of each of those over what the other survey found under it
    height: Array  #: of each of those over this survey's ground


def kind_of(body: MeasuredObject) -> str:
    """One of `KINDS`."""
    height, area = quantile(body.thickness, THICKEST), body.outline.area
    girth = min(body.width, 4 * area / body.outline.length)  # a crane spans a wide rectangle
    if body.is_foliage:  # or a lattice, which scatters and splits pulses alike
        is_boom = min(height, body.length) > SLENDEREST * girth
        is_mast = np.ptp(body.xyz[:, 2]) > SLENDEREST * body.width
        return "other" if is_boom or is_mast else "vegetation"
    share = np.bincount(body.surface[body.top], minlength=len(Surface)) / len(body.top)
    is_built = np.mean(body.classification == Asprs.BUILDING) > 0.5
    if not is_built and max(share[Surface.GROUND], np.mean(body.surface == Surface.GROUND)) > 0.5:
        return "terrain"
    if height > SLENDEREST * girth or body.is_porous:
        return "other"
    on_ground = not is_built and quantile(body.height, THICKEST) - height < VEHICLE_HEIGHT[0]
    if on_ground and _is_vehicle(body, height):
        return "vehicle"
    is_small = area < BUILDING_AREA or girth < BUILDING_WIDTH or len(body.xyz) < ROOF_POINTS
    is_spindly = height > TOWER * girth and len(body.xyz) < TOWER_POINTS
    if is_small or is_spindly or (share[Surface.VEGETATION] > 0.5 and not is_built):
        return "other"
    if on_ground and _tapers(body):
        return "terrain"
    # A low addition counts only if it is a roof, and not things left on one.
    is_roof = (is_built or share[Surface.PLANAR] > 0.5) and area > 2 * BUILDING_AREA
    roof = body.height if is_roof else body.thickness
    return "building" if quantile(roof, 0.5) >= BUILDING_TOP else "other"


def quantile(values: Array, share: float) -> float:
    """The nearest value to that quantile, at a twentieth of the cost of numpy's."""
    return float(np.sort(values)[round(share * (len(values) - 1))])


def _is_vehicle(body: MeasuredObject, height: float) -> bool:
    """Width and length are known to about half a spacing."""
    slack = body.spacing / 2
    aspect = CAR_ASPECT if height <= CAR_HEIGHT else LORRY_ASPECT
    return bool(
        VEHICLE_WIDTH[0] - slack <= body.width <= VEHICLE_WIDTH[1] + slack
        and VEHICLE_LENGTH[0] - slack <= body.length <= VEHICLE_LENGTH[1]
        and VEHICLE_HEIGHT[0] <= height <= VEHICLE_HEIGHT[1]
        and body.length >= max(aspect * body.width, CAR_ASPECT * height)
    )


def _tapers(body: MeasuredObject) -> bool:
    """Whether it thins out towards its rim, as a heap does and a walled thing does not."""
    if quantile(body.thickness, THINNEST) > THINNEST_HEAP + REPOSE * RIM_SPACINGS * body.spacing:
        return False
    inward = shapely.distance(body.outline.boundary, shapely.points(body.xyz[body.top, :2]))
    rim = inward <= RIM_SPACINGS * body.spacing
    excess = body.thickness[rim] - REPOSE * inward[rim]
    return bool(rim.any() and quantile(excess, 0.5) < THINNEST_HEAP)
