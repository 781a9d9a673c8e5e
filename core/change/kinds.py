"""What a changed object is, from its size, its shape and what its points lie on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Surface
from .grouping import SURE_PLANE
from .texture import LEVEL_METRES, LEVEL_NEIGHBOURS, SOLID_SHARE, is_smooth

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
#: From this ratio on, a few points in a plane are more often a branch than a tower's roof.
TOWER = 2.5
#: Loose soil stands no steeper than this (rise over run), and is seen from this thickness (m) up.
REPOSE, THINNEST_HEAP = 0.85, 0.6
#: The quantiles that stand for an object's greatest and least thickness, clear of stray points.
THICKEST, THINNEST = 0.9, 0.1
#: A rough thing is a thicket if more than this share of its top is vegetation or taken for ground.
THICKET_SHARE = 0.25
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
    is_foliage: bool  #: most of its points are
    is_porous: bool  #: most of its pulses went on
    top: Array  #: the rows of `xyz` that are the highest in their plan cell
    thickness: Array  #: of each of those over what the other survey found under it
    height: Array  #: of each of those over this survey's ground


def kind_of(body: MeasuredObject) -> str:
    """One of `KINDS`."""
    share = np.bincount(body.surface[body.top], minlength=len(Surface)) / len(body.top)
    if max(share[Surface.GROUND], np.mean(body.surface == Surface.GROUND)) > 0.5:
        return "vegetation" if _is_rough(body) else "terrain"
    height, area = quantile(body.thickness, THICKEST), body.outline.area
    girth = min(body.width, 4 * area / body.outline.length)  # a crane spans a wide rectangle
    if height > SLENDEREST * girth:
        return "other"
    on_ground = quantile(body.height, THICKEST) - height < VEHICLE_HEIGHT[0]
    # At a few returns a square metre a car is as rough as a bush, but lets no pulse through.
    if on_ground and not body.is_porous and _is_vehicle(body, height):
        return "vegetation" if body.is_foliage and height > CAR_HEIGHT else "vehicle"
    if body.is_foliage:
        return "vegetation"
    is_small = area < BUILDING_AREA or girth < BUILDING_WIDTH or len(body.xyz) < ROOF_POINTS
    is_spindly = height > TOWER * girth and len(body.xyz) < SURE_PLANE
    if body.is_porous or is_small or is_spindly:
        return "other"
    if _is_rough(body):
        is_thicket = on_ground and share[Surface.VEGETATION] + share[Surface.GROUND] > THICKET_SHARE
        return "vegetation" if is_thicket else "other"
    if on_ground and _tapers(body):
        return "terrain"
    # A low addition counts only if it is a roof, and not things left on one.
    is_roof = share[Surface.PLANAR] > 0.5 and area > 2 * BUILDING_AREA
    roof = body.height if is_roof else body.thickness
    return "building" if quantile(roof, 0.5) >= BUILDING_TOP else "other"


def quantile(values: Array, share: float) -> float:
    """The nearest value to that quantile, at a twentieth of the cost of numpy's."""
    return float(np.sort(values)[round(share * (len(values) - 1))])


def _is_rough(body: MeasuredObject) -> bool:
    """Whether it is neither flat-topped, nor mostly on planes, nor smooth as roofs and soil are."""
    z = body.xyz[body.top, 2]
    level = np.count_nonzero(abs(z - quantile(z, 0.5)) < LEVEL_METRES)
    if len(body.xyz) < ROOF_POINTS or level > max(len(z) / 2, LEVEL_NEIGHBOURS):
        return False
    is_planar = np.mean(body.surface == Surface.PLANAR) >= 0.5
    if is_planar and len(body.xyz) >= SURE_PLANE:
        return False
    smooth = is_smooth(body.xyz, body.surface, body.spacing).mean()
    return bool(smooth < (SOLID_SHARE if is_planar else 0.5))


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
