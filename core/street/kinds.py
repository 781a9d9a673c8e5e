"""The kinds of objects that were seen from the side, whose outlines are arcs and corners."""

from __future__ import annotations

from dataclasses import replace

import shapely

from ..arrays import group_means
from ..change.kinds import VEHICLE_HEIGHT, VEHICLE_LENGTH, VEHICLE_WIDTH
from ..change.members import Members
from ..change.objects import ChangedObject, describe
from ..change.point_evidence import PointEvidence
from ..codes import Surface
from ..progress import Progress
from ..spatial.polygons import sides

#: From its side a car shows this many metres of its width, by its roof and bonnet, and from behind
#: this many of its length.
SEEN_WIDTH, SEEN_LENGTH = 0.6, 1.0
#: The rear of the narrowest car is this many metres wide.
REAR_WIDTH = 1.5
#: What is higher than a minibus is a vehicle only from this long, in metres. Kiosks are shorter.
HIGH_ROOF, VAN_LENGTH = 2.2, 4.0
#: A facade is at least this many metres high and long.
FACADE_HEIGHT, FACADE_LENGTH = 2.5, 4.0
#: Moved earth has at least this share of points on the ground, or is lower in metres than
#: the roof of a car, whose bonnet and windscreen taper like a heap.
EARTH_SHARE, LOW_ROOF = 0.3, 1.25


def seen_from_the_side(
    evidence: PointEvidence, found: Members, change: str, progress: Progress
) -> list[ChangedObject]:
    """`describe`, with each object's kind told from its convex hull."""
    if not (described := describe(evidence, found, change, progress)):
        return []
    on_ground = group_means(found.label, evidence.surface[found.rows] == Surface.GROUND)
    hulls = shapely.convex_hull([each.outline for each in described])
    objects = []
    for each, hull, (width, length), share in zip(
        described, hulls, sides(hulls).tolist(), on_ground
    ):
        kind = _kind(each, width, length, share)
        objects.append(_filled(each, hull) if kind == "vehicle" else replace(each, kind=kind))
    return objects


def _kind(found: ChangedObject, width: float, length: float, ground_share: float) -> str:
    height = found.height_m
    if found.is_vegetation:
        return found.kind
    if found.kind == "terrain" and (ground_share >= EARTH_SHARE or height < LOW_ROOF):
        return found.kind
    from_the_side = width >= SEEN_WIDTH and length >= VEHICLE_LENGTH[0]
    from_behind = width >= SEEN_LENGTH and length >= REAR_WIDTH
    fits = width <= VEHICLE_WIDTH[1] and length <= VEHICLE_LENGTH[1]
    fits &= LOW_ROOF <= height <= (VEHICLE_HEIGHT[1] if length >= VAN_LENGTH else HIGH_ROOF)
    if fits and (from_the_side or from_behind):
        return "vehicle"
    is_facade = height >= FACADE_HEIGHT and length >= FACADE_LENGTH
    return "building" if is_facade or found.kind == "building" else "other"


def _filled(vehicle: ChangedObject, hull: shapely.Polygon) -> ChangedObject:
    volume = vehicle.volume_m3 * hull.area / vehicle.area_m2
    return replace(vehicle, kind="vehicle", outline=hull, area_m2=hull.area, volume_m3=volume)
