"""Roads: the way that a vehicle on one points, and the traffic on each."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..io.crs.frame import Frame
from ..io.shapes import Layer
from ..spatial.polygons import shape_tree
from .verdict import State, Vehicle

#: A vehicle is on a road within this distance (m) of its centre line: two lanes and a parking lane.
LINE_REACH = 9.0
#: The same for a road drawn as an area, whose kerb a parked car may straddle.
AREA_REACH = 1.0
#: Kerbs and centre lines are simplified by this much (m), to lose bays and digitising noise.
SIMPLIFY = 0.5


@dataclass(frozen=True)
class Traffic:
    """The sightings on one road, over all strips."""

    vehicles: int
    moving: int
    parked: int
    strips: int  #: that saw any of them
    mean_speed: float | None  #: of the moving ones, m/s
    mean_speed_error: float | None  #: half its 95% interval, from the vehicles' own


class Roads:
    """Centre lines or road areas in the local frame. Missing and empty shapes are allowed."""

    def __init__(self, shapes: Sequence[Any], extent: Any = None, name: str = "roads") -> None:
        self._name = name
        self._shapes = np.empty(len(shapes), object)
        self._shapes[:] = list(shapes)
        self._is_area = shapely.get_dimensions(self._shapes) == 2
        self._reach = np.where(self._is_area, AREA_REACH, LINE_REACH)
        self._tree = shape_tree(self._shapes)
        #: The indices of the roads that come near `extent`, or of all.
        self.surveyed = set(range(len(shapes)) if extent is None else self._tree.query(extent))

    @staticmethod
    def of(layer: Layer, frame: Frame, survey: str) -> Roads:
        """The roads of `layer`, brought into the `frame` of the survey of that name."""
        name, crs_wkt = layer.name, layer.crs_wkt
        if not crs_wkt:
            frame.progress.warn(f"{name} has no CRS. It is taken to be in that of {survey}.")
        elif not frame.crs_wkt:
            frame.progress.warn(f"{survey} has no CRS. It is taken to be in that of {name}.")
        local = frame.geometry_to_local(np.array(layer.geometries, object), crs_wkt or None)
        local[~np.isfinite(shapely.bounds(local)).all(axis=1)] = None
        return Roads(local, name=name)

    def over(self, box: Array, survey: str) -> Roads:
        """With only the (2, 2) corners `box` surveyed. Raises `InputError` if no road is there."""
        roads = Roads(self._shapes.tolist(), shapely.box(*box.ravel()), self._name)
        if not roads.surveyed:
            raise InputError(
                f"No road of {self._name} lies within {survey}. Check both coordinate systems, "
                "or leave the roads out."
            )
        return roads

    def at(self, xy: Array) -> int | None:
        """The index of the nearest road within reach of a place."""
        near = self._tree.query(shapely.box(*(xy - LINE_REACH), *(xy + LINE_REACH)))
        distance = shapely.distance(self._shapes[near], shapely.Point(xy))
        within = distance <= self._reach[near]
        return int(near[within][distance[within].argmin()]) if within.any() else None

    def angle_at(self, xy: Array) -> float | None:
        """The direction of that road's nearest stretch or kerb, radians anticlockwise from x."""
        if (road := self.at(xy)) is None:
            return None
        shape = self._shapes[road].simplify(SIMPLIFY)
        lines = shapely.get_parts(shape)
        corners, line = shapely.get_coordinates(
            shapely.get_rings(lines) if self._is_area[road] else lines, return_index=True
        )
        ends = np.stack([corners[:-1], corners[1:]], axis=1)[line[:-1] == line[1:]]
        if not len(ends):
            return None
        start, end = ends[shapely.distance(shapely.linestrings(ends), shapely.Point(xy)).argmin()]
        return math.atan2(end[1] - start[1], end[0] - start[0])

    def traffic(self, vehicles: Sequence[Vehicle]) -> list[Traffic | None]:
        """One entry for each road; None for one outside the survey, which is not an empty one."""
        on_road = defaultdict(list)
        for vehicle in vehicles:
            on_road[self.at(np.array(vehicle.outline.centroid.coords[0]))].append(vehicle)
        return [
            _count(on_road[road]) if road in self.surveyed or road in on_road else None
            for road in range(len(self._shapes))
        ]


def _count(vehicles: Sequence[Vehicle]) -> Traffic:
    moving = [each for each in vehicles if each.state is State.MOVING]
    parked = sum(each.state is State.PARKED for each in vehicles)
    mean = error = None
    if moving:
        mean = sum(each.speed for each in moving) / len(moving)
        error = math.hypot(*(each.speed_error for each in moving)) / len(moving)
    strips = len({each.strip for each in vehicles})
    return Traffic(len(vehicles), len(moving), parked, strips, mean, error)
