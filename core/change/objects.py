"""Changed objects: their outlines, measures and kinds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Surface
from ..outlines import outline, regularise
from ..progress import Progress
from .findings import Findings
from .grouping import Members
from .linking import members
from .texture import is_smooth

#: The fields of the object layer, in order, with their types.
FIELDS: dict[str, type] = {
    "id": int,
    "change": str,
    "kind": str,
    "relation": str,
    "related_id": int,
    "points": int,
    "area_m2": float,
    "height_m": float,
    "volume_m3": float,
    "confidence": float,
}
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
#: Loose soil stands no steeper than this (rise over run), so a heap is thin near its rim.
REPOSE = 0.85


@dataclass(frozen=True)
class ChangedObject:
    """One feature of the object layer. The outline is in the local frame."""

    outline: Any
    change: str  #: "appeared" or "disappeared"
    kind: str  #: one of `KINDS`
    points: int
    area_m2: float
    height_m: float  #: of its top over what the other survey found under it
    volume_m3: float  #: between those two surfaces
    confidence: float
    id: int = 0
    relation: str | None = None  #: "replaced" or "moved"
    related_id: int | None = None

    @property
    def is_vegetation(self) -> bool:
        return self.kind == "vegetation"

    def properties(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in FIELDS}
        return {k: round(v, 2) if isinstance(v, float) else v for k, v in values.items()}


def describe(
    findings: Findings, found: Members, change: str, progress: Progress
) -> list[ChangedObject]:
    """One object for each label of `found`, in order, without ids or relations yet."""
    objects, groups = [], members(found.label)
    for group in groups:
        own = found.take(group)
        objects.append(_describe(findings.take(own.rows), own, change))
        progress.update(len(objects) / len(groups))
    return objects


def sides(shape: Any) -> tuple[float, float]:
    """The width and length of the smallest rectangle around `shape`."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(shape))
    width, length = sorted(np.linalg.norm(np.diff(corners[:3], axis=0), axis=1))
    return float(width), float(length)


def _describe(points: Findings, own: Members, change: str) -> ChangedObject:
    spacing = float(np.median(own.spacing))
    shape = outline(points.xyz, spacing)
    top = _top_rows(points.xyz, 2 * spacing)
    thickness = np.maximum(points.xyz[top, 2] - own.floor[top], 0)
    kind = _kind(points, own, top, thickness, shape)
    if kind in ("building", "vehicle"):
        shape = regularise(shape, max(1.5 * spacing, 0.3))
    return ChangedObject(
        shape,
        change,
        kind,
        len(points),
        float(shape.area),
        float(np.quantile(thickness, 0.95)),
        float(shape.area * thickness.mean()),
        float(own.certainty.max()),
    )


def _top_rows(xyz: Array, cell: float) -> Array:
    """The highest point in each plan cell."""
    index = np.floor(xyz[:, :2] / cell).astype(np.int64)
    keys = (index[:, 0] << 32) + index[:, 1]
    order = np.lexsort((-xyz[:, 2], keys))
    return order[np.append(True, np.diff(keys[order]) != 0)]


def _kind(points: Findings, own: Members, top: Array, thickness: Array, shape: Any) -> str:
    spacing = float(np.median(own.spacing))
    share = np.bincount(points.surface[top], minlength=len(Surface)) / len(top)
    if share[Surface.GROUND] > 0.5:
        return "vegetation" if _is_rough(points, own) else "terrain"
    height, summit = np.quantile(thickness, 0.9), np.quantile(points.height[top], 0.9)
    width, length = sides(shape)
    girth = min(width, 4 * shape.area / shape.length)  # a crane's jib and mast span a wide box
    if height > SLENDEREST * girth:
        return "other"
    on_ground = summit - height < VEHICLE_HEIGHT[0]
    is_porous = points.is_last.mean() < 0.5
    # At a few returns a square metre a car is as rough as a bush, but lets no pulse through.
    is_foliage = own.is_foliage.mean() > 0.5
    if on_ground and _is_vehicle(width, length, height, spacing) and not is_porous:
        return "vegetation" if is_foliage and height > CAR_HEIGHT else "vehicle"
    if is_foliage:
        return "vegetation"
    if (
        is_porous
        or shape.area < BUILDING_AREA
        or girth < BUILDING_WIDTH
        or len(points) < ROOF_POINTS
    ):
        return "other"
    if _is_rough(points, own):
        is_thicket = on_ground and share[Surface.VEGETATION] + share[Surface.GROUND] > 0.25
        return "vegetation" if is_thicket else "other"
    if on_ground and _tapers(points.xyz[top], thickness, shape, spacing):
        return "terrain"
    # A low addition counts only if it is a roof, and not things left on one.
    roof = points.height[top] if share[Surface.PLANAR] > 0.5 else thickness
    return "building" if np.median(roof) >= BUILDING_TOP else "other"


def _is_rough(points: Findings, own: Members) -> bool:
    """Whether most of it is neither on a known plane nor smooth, as roofs and soil are."""
    if len(points) < ROOF_POINTS or np.mean(points.surface == Surface.PLANAR) >= 0.5:
        return False
    return bool(is_smooth(points.xyz, points.surface, own.spacing).mean() < 0.5)


def _is_vehicle(width: float, length: float, height: float, spacing: float) -> bool:
    """Width and length are known to about half a spacing."""
    slack = spacing / 2
    aspect = CAR_ASPECT if height <= CAR_HEIGHT else LORRY_ASPECT
    return bool(
        VEHICLE_WIDTH[0] - slack <= width <= VEHICLE_WIDTH[1] + slack
        and VEHICLE_LENGTH[0] - slack <= length <= VEHICLE_LENGTH[1]
        and VEHICLE_HEIGHT[0] <= height <= VEHICLE_HEIGHT[1]
        and length >= max(aspect * width, CAR_ASPECT * height)
    )


def _tapers(xyz: Array, thickness: Array, shape: Any, spacing: float) -> bool:
    """Whether nearly all of it lies under the slopes that rise from its rim, as a heap does."""
    inward = shapely.distance(shape.boundary, shapely.points(xyz[:, :2]))
    rim = inward <= 2 * spacing
    return bool(rim.any() and np.median(thickness[rim] - REPOSE * inward[rim]) < 0.6)
