"""What the survey has and the map lacks: new buildings, extensions and links between buildings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array
from ..spatial.outlines import fill_holes
from ..spatial.polygons import polygons_of, sides, wide_parts
from .cover import ROOF
from .foliage import RoofFilter
from .model import Difference, Kind
from .scene import Scene

#: A part is attached to a footprint that runs along at least this share of its perimeter.
LEAST_CONTACT = 0.1
#: Unless this share of the pulses along that joint end near the ground.
PASSAGE_SHARE = 0.1
#: An attached part is one more house of a terrace if it has these shares of its neighbour's
#: length in common, of its area and of its height.
TERRACE_WALL, TERRACE_AREA, TERRACE_HEIGHT = 0.6, 0.5, 0.75


@dataclass(frozen=True)
class Roof:
    """One connected roof of the survey, and how it differs from the map."""

    shape: shapely.Geometry  #: regularised and without foliage; empty if it was all foliage
    height: float
    footprints: int
    differences: list[Difference]


def find_gains(
    roof: shapely.Polygon, scene: Scene, test: RoofFilter, area: shapely.Geometry | None
) -> Roof:
    """The paper's erosion test: the parts of `roof` off the map and wider than the tolerance."""
    roof = fill_holes(roof, scene.least_area / 2)
    rows = scene.near(roof)
    mapped = scene.mapped.geometries[rows]
    drawn = mapped[0] if len(rows) == 1 else shapely.union_all(mapped)

    parts = list(wide_parts(roof.difference(drawn), scene.tolerance))
    foliage = [leaves for part in parts if (leaves := test.foliage_in(part, scene.tolerance))]
    if foliage:
        roof = _without(roof, polygons_of(foliage), scene)
        parts = list(wide_parts(roof.difference(drawn), scene.tolerance))

    shape = scene.regularised(roof)
    differences = [
        difference
        for part in _within(parts, area, scene.tolerance)
        if (difference := _describe(part, roof, shape, scene))
    ]
    under = rows[shapely.intersects(roof, shapely.point_on_surface(mapped))]
    height = 0.0 if roof.is_empty else scene.cover.inside(roof).median_height(ROOF)
    return Roof(shape, height, len(set(scene.owner[under])), differences)


def _without(roof: shapely.Polygon, patches: Array, scene: Scene) -> shapely.Geometry:
    """`roof` less the foliage at its edges. Foliage in its middle stands on it or hangs over it."""
    beside = patches[shapely.dwithin(patches, roof.boundary, scene.spacing)]
    left = wide_parts(roof.difference(shapely.union_all(beside)), scene.tolerance)
    return shapely.union_all(left) if len(left) else shapely.Polygon()


def _within(
    parts: list[shapely.Polygon], area: shapely.Geometry | None, width: float
) -> list[shapely.Polygon]:
    """The parts in the mapped area: whole if they lie mostly inside, or else cut at its edge."""
    kept = []
    for part in parts:
        if area is None or area.contains(part):
            kept.append(part)
        elif area.intersects(part):
            inside = shapely.union_all(polygons_of(area.intersection(part)))
            kept += [part] if inside.area >= part.area / 2 else list(wide_parts(inside, width))
    return kept


def _describe(
    part: shapely.Polygon, roof: shapely.Geometry, outline: shapely.Geometry, scene: Scene
) -> Difference | None:
    rows = scene.near(part, scene.cover.cell)
    neighbours = scene.mapped.geometries[rows]
    rims = shapely.buffer(neighbours, scene.cover.cell, quad_segs=1)
    contact = shapely.length(shapely.intersection(part.boundary, rims))
    attached = contact.sum() >= LEAST_CONTACT * part.length
    if attached and not scene.is_large_enough(part):
        return None
    attached = attached and not _has_passage(part, neighbours, roof, scene)

    samples = scene.cover.inside(part)
    height = samples.median_height(ROOF)
    confidence = scene.confidence(part, samples.share(ROOF))
    if not len(rows) and part.area >= 0.8 * roof.area:
        return Difference(Kind.NEW, outline, height, confidence)
    shape = _clipped(scene.regularised(part), neighbours, scene) or part
    if not attached or _is_terraced_house(part, height, neighbours, contact, scene):
        return Difference(Kind.NEW, shape, height, confidence)
    return Difference(
        Kind.EXTENSION, shape, height, confidence, _extended(part, rows, contact, scene)
    )


def _has_passage(
    part: shapely.Polygon, neighbours: Array, roof: shapely.Geometry, scene: Scene
) -> bool:
    """Whether pulses get down between `part` and the footprints, too narrow a gap to be traced."""
    spacing = scene.spacing
    reach = shapely.union_all(shapely.buffer(neighbours, scene.tolerance + spacing, quad_segs=1))
    around = part.buffer(2 * spacing, quad_segs=1).intersection(roof)
    joint = around.buffer(-0.75 * spacing, quad_segs=1).intersection(reach)  # clear of side walls
    least = max(PASSAGE_SHARE * joint.area / spacing**2, 0.5)
    return joint.area > 0 and scene.cover.inside(joint).ground_pulses >= least


def _clipped(shape: shapely.Geometry, neighbours: Array, scene: Scene) -> shapely.Geometry:
    """`shape` less its overlap with the footprints, so that it can be pasted beside them."""
    if not len(neighbours):
        return shape
    free = shape.difference(shapely.union_all(neighbours))
    return shapely.union_all(wide_parts(free, scene.tolerance / 2))


def _is_terraced_house(
    part: shapely.Polygon, height: float, neighbours: Array, contact: Array, scene: Scene
) -> bool:
    """Whether `part` is a whole house at the end of a terrace, or in a gap in one."""
    neighbour = neighbours[contact.argmax()]
    in_terrace = len(scene.near(neighbour, scene.tolerance / 2)) > 1
    return bool(
        in_terrace
        and np.sum(contact >= LEAST_CONTACT * part.length) <= 2
        and contact.max() >= TERRACE_WALL * sides(neighbour)[1]
        and part.area >= TERRACE_AREA * neighbour.area
        and height >= TERRACE_HEIGHT * scene.cover.inside(neighbour).median_height(ROOF)
    )


def _extended(part: shapely.Polygon, rows: Array, contact: Array, scene: Scene) -> tuple[int, ...]:
    """The footprint with the longest common wall, in each block that the part is built against."""
    hosts: dict[int, int] = {}
    for at in np.argsort(-contact):
        if not hosts or contact[at] >= LEAST_CONTACT * part.length:
            hosts.setdefault(int(scene.block[rows[at]]), int(scene.owner[rows[at]]))
    return tuple(dict.fromkeys(hosts.values()))
