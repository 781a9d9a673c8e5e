"""The outline of a set of points, and the same with straight walls and square corners."""

from __future__ import annotations

import cmath

import numpy as np
import shapely
from scipy.spatial import Delaunay, QhullError

from ..arrays import Array
from .keys import cell_keys, pack
from .polygons import shape_tree
from .walls import fit_walls

#: Radius, in spacings, of the widest gap that is bridged. Even a random scatter seldom has one.
GAP_RADIUS = 2.0
#: Holes under this many squared spacings are lost pulses, not courtyards.
SMALLEST_HOLE = 25.0
#: Least and most, in spacings, by which a true edge lies beyond the outermost points.
EDGE_MARGIN = (0.15, 0.5)


def outline(xy: Array, spacing: float) -> shapely.Geometry:
    """The valid polygon or multipolygon that points sampled `spacing` metres apart stand for.

    It is their alpha shape, grown by the half cell that each point on its rim also represents,
    so that small objects' areas are not too small. Further columns of `xy` are ignored.
    """
    if len(xy) == 0:
        return shapely.Polygon()
    xy = np.asarray(xy[:, :2], np.float64)
    origin = xy.min(axis=0)
    body, strays = _alpha_shape(xy - origin, spacing)
    parts = [] if body.is_empty else [_grown(body, spacing)]
    if len(strays):
        parts.append(_thin_parts(strays, spacing))
    shape = parts[0] if len(parts) == 1 else shapely.union_all(parts)
    return shapely.transform(fill_holes(shape, SMALLEST_HOLE * spacing**2), lambda c: c + origin)


def fill_holes(shape: shapely.Geometry, smaller_than: float) -> shapely.Geometry:
    """`shape` without its holes under this area."""
    if isinstance(shape, shapely.Polygon) and not shapely.get_num_interior_rings(shape):
        return shape
    return shapely.union_all(
        [
            shapely.Polygon(
                part.exterior,
                [ring for ring in part.interiors if shapely.Polygon(ring).area >= smaller_than],
            )
            for part in shapely.get_parts(shape)
        ]
    )


def _alpha_shape(xy: Array, spacing: float) -> tuple[shapely.Geometry, Array]:
    """The union of the small Delaunay triangles, and the points that are in none of them."""
    radius = GAP_RADIUS * spacing
    cell = radius / np.sqrt(2)
    rim, occupied = _rim_points(xy, cell)
    try:
        mesh = Delaunay(rim)
    except QhullError:  # under three points, or all in a line
        return shapely.Polygon(), rim
    a, b, c = (rim[:, 0] + 1j * rim[:, 1])[mesh.simplices.T]
    b, c = b - a, c - a
    with np.errstate(all="ignore"):
        centre = (b * abs(c) ** 2 - c * abs(b) ** 2) / (b * c.conj() - c * b.conj())
        # A wide circle around an occupied cell is empty only as inner points were left out.
        at = np.where(abs(centre) < 1e9 * cell, (a + centre) / cell, -9)
    inner = _is_in(pack(np.floor(at.real), np.floor(at.imag)), occupied)
    short = np.maximum(np.maximum(abs(b), abs(c)), abs(b - c)) <= radius
    kept = np.append((abs(centre) <= radius) | inner | short, False)

    triangle, corner = np.nonzero(kept[:-1, None] & ~kept[mesh.neighbors])
    if not len(triangle):
        return shapely.Polygon(), rim
    ends = mesh.simplices[triangle[:, None], (corner[:, None] + (1, 2)) % 3]
    body = shapely.build_area(shapely.multilinestrings(shapely.linestrings(rim[ends])))
    stray = np.zeros(len(rim), bool)
    stray[mesh.simplices] = True
    stray[mesh.simplices[kept[:-1]]] = False
    return body, rim[stray]


def _rim_points(xy: Array, cell: float) -> tuple[Array, Array]:
    """The points in cells beside an empty one, less near duplicates, and all occupied cells."""
    occupied, cell_of = np.unique(cell_keys(xy, cell), return_inverse=True)
    around = pack(*np.mgrid[-1:2, -1:2]).ravel()
    enclosed = _is_in(occupied[:, None] + around, occupied).all(axis=1)
    rim = xy[~enclosed[cell_of]]
    return rim[np.unique(cell_keys(rim * (6 / cell), 1.0), return_index=True)[1]], occupied


def _is_in(keys: Array, ordered: Array) -> Array:
    return ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys


def _grown(body: shapely.Geometry, spacing: float) -> shapely.Geometry:
    """Smooth `body`, then add half a cell for each point on its rim (Pick's theorem)."""
    smooth = shapely.simplify(body, spacing / 2)
    missing = (shapely.get_num_coordinates(body) - 1) * spacing**2 / 2 + body.area - smooth.area
    margin = np.clip(missing / smooth.length, *np.multiply(EDGE_MARGIN, spacing))
    return smooth.buffer(margin, join_style="mitre", mitre_limit=1.5)


def _thin_parts(xy: Array, spacing: float) -> shapely.Geometry:
    """Wires, walls and lone points: a cell for each, joined where they are neighbours."""
    points = shapely.points(xy)
    pairs = shape_tree(points).query(points, "dwithin", GAP_RADIUS * spacing).T
    links = shapely.linestrings(xy[pairs[pairs[:, 0] <= pairs[:, 1]]])
    cells = shapely.buffer(links, spacing / 2, cap_style="square")
    return shapely.simplify(shapely.union_all(cells), spacing / 4)


def regularise(
    shape: shapely.Geometry, tolerance: float, direction: float | None = None
) -> shapely.Geometry:
    """`shape` with few, straight walls, square to each other wherever the outline allows it.

    Steps of less than about `tolerance` metres are smoothed away; one to two point spacings
    suit a traced outline. Oblique and curved walls keep their direction. The result is valid.
    `direction`, in radians from the x axis, is preferred for the walls if it fits about as well.
    """
    if shape.is_empty:
        return shape
    if isinstance(shape, shapely.Polygon):
        return _regularise_part(shape, tolerance, direction)
    return shapely.union_all([regularise(part, tolerance, direction) for part in shape.geoms])


def _regularise_part(
    polygon: shapely.Polygon, tolerance: float, direction: float | None
) -> shapely.Geometry:
    rings = [polygon] if not polygon.interiors else shapely.polygons(shapely.get_rings(polygon))
    favourite = None if direction is None else cmath.rect(1, direction)
    areas: list[shapely.Geometry] = []
    for traced in rings:
        xy, box = shapely.get_coordinates(traced), shapely.oriented_envelope(traced)
        a, b = (shapely.get_coordinates(box)[:2] @ (1, 1j)).tolist()
        ring = (xy - xy[0]) @ (1, 1j)
        corners, axis = fit_walls(ring, tolerance, [(b - a) / abs(b - a)], favourite)
        favourite = favourite if areas else axis  # courtyards follow the outer walls
        fitted = np.array(corners, complex).view(float).reshape(-1, 2) + xy[0]
        areas.append(_checked(fitted, traced, box, tolerance))
    if len(areas) == 1:
        return areas[0]
    return areas[0].difference(shapely.union_all(areas[1:])) or polygon


def _checked(
    corners: Array, traced: shapely.Polygon, box: shapely.Polygon, tolerance: float
) -> shapely.Geometry:
    """The polygon of `corners`, or a plainer stand-in if it strays from the traced one."""
    area, margin = traced.area, traced.length * tolerance / 2
    if len(corners) >= 3:
        fitted = shapely.polygons(corners)
        fitted = fitted if fitted.is_valid else fitted.buffer(0)
        if fitted.symmetric_difference(traced).area <= min(margin, area / 3):
            return fitted
    if box.area - area > margin:
        return shapely.simplify(traced, tolerance / 2)
    centre, scale = shapely.get_coordinates(box.centroid), np.sqrt(area / box.area)
    return shapely.transform(box, lambda c: centre + (c - centre) * scale)
