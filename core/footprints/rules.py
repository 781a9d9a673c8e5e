"""The mapping rules (the object catalogue): which of the survey's buildings belong on the map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from ..progress import Progress
from ..spatial.polygons import shape_tree, sides
from .model import Rule, StreetRule
from .scene import Scene

#: The street rule is for sheds and garages. A building of more square metres, or higher than
#: one storey under a pitched roof, is a main building and is mapped wherever it stands.
OUTBUILDING_AREA, OUTBUILDING_HEIGHT = 60.0, 4.5
#: The farthest, in metres, that an outbuilding stands from its main building: a long garden.
GARDEN_LENGTH = 40.0
#: Roads farther than this many metres from all buildings belong to another place.
FARTHEST_ROAD = 200.0
#: Metres above the road.
EYE_HEIGHT = 1.7
#: Lines of sight drawn to a building, and the share of them that must be free.
SIGHT_LINES, LEAST_VISIBLE = 12, 0.5


class MappingRules:
    """The rules of a map, applied among the survey's `buildings` with their `heights`."""

    def __init__(self, buildings: Array, heights: Array, roads: Array, scene: Scene) -> None:
        self._scene = scene
        self._buildings, self._heights = shape_tree(buildings), heights
        self._mains = shape_tree(buildings[_is_main(shapely.area(buildings), heights)])
        self._roads = shape_tree(roads)

    def excluding(self, shape: shapely.Geometry, height: float, free: bool) -> Rule | None:
        """The first rule that excludes `shape`.

        An extension, which is not `free`, may be narrow if it is long, and need not be visible.
        """
        settings = self._scene.settings
        # A wall is known to half a spacing, and in doubt the operator gets to see the building.
        width = settings.min_size - self._scene.spacing / 2
        area = max(settings.min_size - self._scene.spacing / 4, 0.0) ** 2
        if shape.area < area or (sides(shape)[0] < width and (free or shape.area < 2 * area)):
            return Rule.SIZE
        if height < settings.min_height:
            return Rule.HEIGHT
        if free and not _is_main(shape.area, height) and not self._is_visible(shape, height):
            return Rule.STREET
        return None

    def _is_visible(self, shape: shapely.Geometry, height: float) -> bool:
        road = self._road_for(shape)
        if road is None:
            return True
        ring = shapely.convex_hull(shape).exterior
        along = np.arange(SIGHT_LINES) / SIGHT_LINES
        targets = shapely.get_coordinates(
            shapely.line_interpolate_point(ring, along, normalized=True)
        )
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(road, targets), axis=1))
        line, other = self._buildings.query(lines, "intersects")
        ahead = shapely.difference(lines, shape.buffer(self._scene.least_step))  # of its own walls
        hit = shapely.intersection(ahead[line], self._buildings.geometries[other])
        entry = shapely.distance(shapely.points(road), hit) / shapely.length(lines[line])
        with np.errstate(invalid="ignore"):  # NaN where nothing is hit
            blocks = self._heights[other] > EYE_HEIGHT + (height - EYE_HEIGHT) * entry
            blocks &= entry > 0  # a roof over the road, such as a gateway, hides nothing
        return 1 - len(set(line[blocks])) / SIGHT_LINES >= LEAST_VISIBLE

    def _road_for(self, shape: shapely.Geometry) -> Array | None:
        """The place on a road from which `shape` has to be seen; None if there are no roads."""
        if not len(self._roads):
            return None
        anchor = shape.centroid
        if self._scene.settings.street_rule is StreetRule.FRONT:
            mains = self._mains.query_nearest(shape, GARDEN_LENGTH)
            if len(mains):
                anchor = self._house_of(anchor, self._mains.geometries[mains[0]])
        road = self._roads.geometries[self._roads.nearest(anchor)]
        return shapely.get_coordinates(shapely.shortest_line(road, anchor))[0]

    @staticmethod
    def _house_of(shed: shapely.Point, main: shapely.Geometry) -> shapely.Point:
        """The middle of the house nearest to `shed`, also where `main` is a whole terrace."""
        depth = 4 * main.area / main.length
        near = main.intersection(shed.buffer(shed.distance(main) + depth, quad_segs=4))
        return (main if near.is_empty else near).centroid


def road_segments(roads: Sequence[shapely.Geometry], buildings: Array, progress: Progress) -> Array:
    """The straight pieces of the centre lines and kerbs near the buildings, for quick searches."""
    if not (len(roads) and len(buildings)):
        return np.empty(0, object)
    extent = shapely.box(*shapely.total_bounds(buildings)).buffer(FARTHEST_ROAD)
    shapely.prepare(extent)
    parts = shapely.get_parts(shapely.get_parts(np.array(roads, object)))
    parts = parts[shapely.intersects(extent, parts)]
    lines = np.append(parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts))
    if not len(lines):
        progress.warn("No road lies near the survey, so the street rule is not applied.")
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1)[line[:-1] == line[1:]])


def _is_main(area: Array | float, height: Array | float) -> Array:
    return np.logical_or(area > OUTBUILDING_AREA, height > OUTBUILDING_HEIGHT)
