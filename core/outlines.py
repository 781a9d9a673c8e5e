"""The outline of a set of points, and the same with straight walls and square corners."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import Delaunay, QhullError

from .arrays import Array

#: Radius, in spacings, of the widest gap that is bridged. Even a random scatter seldom has one.
GAP_RADIUS = 2.0
#: Holes under this many squared spacings are lost pulses, not courtyards.
SMALLEST_HOLE = 25.0
#: Least and most, in spacings, by which a true edge lies beyond the outermost points.
EDGE_MARGIN = (0.15, 0.5)

#: What one more wall must save in squared misfit along the outline, in cubed tolerances.
WALL_COST = 0.6
#: A wall that follows neither main direction costs as much as this many that do.
OBLIQUE_COST = 2.5
#: The longest wall fitted in one piece, in samples; it keeps the fit linear in the perimeter.
LONGEST_WALL = 150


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
    parts = shapely.get_parts(shape)
    if not shapely.get_num_interior_rings(parts).any():
        return shape
    return shapely.union_all(
        [
            shapely.Polygon(
                part.exterior,
                [ring for ring in part.interiors if shapely.Polygon(ring).area >= smaller_than],
            )
            for part in parts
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
    inner = _is_in(_cell_key(at.real, at.imag), occupied)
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
    keys = _cell_key(*(xy.T / cell))
    occupied, cell_of = np.unique(keys, return_inverse=True)
    around = np.add.outer(np.array([-1, 0, 1]) << 32, [-1, 0, 1]).ravel()
    enclosed = _is_in(occupied[:, None] + around, occupied).all(axis=1)
    rim = xy[~enclosed[cell_of]]
    return rim[np.unique(_cell_key(*(rim.T * (6 / cell))), return_index=True)[1]], occupied


def _cell_key(column: Array, row: Array) -> Array:
    return (np.floor(column).astype(np.int64) << 32) + np.floor(row).astype(np.int64)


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
    pairs = shapely.STRtree(points).query(points, "dwithin", GAP_RADIUS * spacing).T
    links = shapely.linestrings(xy[pairs[pairs[:, 0] <= pairs[:, 1]]])
    cells = shapely.buffer(links, spacing / 2, cap_style="square")
    return shapely.simplify(shapely.union_all(cells), spacing / 4)


def regularise(shape: shapely.Geometry, tolerance: float) -> shapely.Geometry:
    """`shape` with few, straight walls, square to each other wherever the outline allows it.

    Steps of less than about `tolerance` metres are smoothed away; one to two point spacings
    suit a traced outline. Oblique and curved walls keep their direction. The result is valid.
    """
    if shape.is_empty:
        return shape
    parts = [_regularise_part(part, tolerance) for part in shapely.get_parts(shape)]
    return parts[0] if len(parts) == 1 else shapely.union_all(parts)


def _regularise_part(polygon: shapely.Polygon, tolerance: float) -> shapely.Geometry:
    origin = shapely.get_coordinates(polygon)[0]
    rings = [shapely.get_coordinates(r) - origin for r in shapely.get_rings(polygon)]
    samples = [_sample(ring[:, 0] + 1j * ring[:, 1], tolerance / 2) for ring in rings]
    axis = _main_direction(samples[0])
    areas = []
    for ring, points in zip(rings, samples):
        corners = _fit_ring(points / axis, tolerance) * axis
        areas.append(_checked(corners, shapely.Polygon(ring), tolerance))
    whole = areas[0] if len(areas) == 1 else areas[0].difference(shapely.union_all(areas[1:]))
    return polygon if whole.is_empty else shapely.transform(whole, lambda c: c + origin)


def _checked(corners: Array, traced: shapely.Polygon, tolerance: float) -> shapely.Geometry:
    """The polygon of `corners`, or a plainer stand-in if it strays from the traced one."""
    allowed = min(traced.length * tolerance / 2, traced.area / 3)
    if len(corners) >= 3:
        fitted = shapely.Polygon(np.column_stack([corners.real, corners.imag]))
        fitted = fitted if fitted.is_valid else fitted.buffer(0)
        if not fitted.is_empty and fitted.symmetric_difference(traced).area <= allowed:
            return fitted
    box = shapely.oriented_envelope(traced)
    if box.area - traced.area > traced.length * tolerance / 2:
        return shapely.simplify(traced, tolerance / 2)
    centre, scale = shapely.get_coordinates(box.centroid), np.sqrt(traced.area / box.area)
    return shapely.transform(box, lambda c: centre + (c - centre) * scale)


def _sample(ring: Array, step: float) -> Array:
    """Evenly spaced points (as x + iy) round a closed ring, from its remotest corner."""
    ring = np.roll(ring[:-1], -int(np.argmax(abs(ring[:-1] - ring[:-1].mean()))))
    ring = np.append(ring, ring[0])
    along = np.append(0, np.cumsum(abs(np.diff(ring))))
    count = max(round(along[-1] / step), 12)
    return np.interp((np.arange(count) + 0.5) * along[-1] / count, along, ring)


def _main_direction(points: Array) -> complex:
    """The unit vector that most walls follow or are square to."""
    reach = min(max(len(points) // 12, 2), 10)
    chords = np.roll(points, -reach) - points
    turns, weights = np.exp(4j * np.angle(chords)), abs(chords) ** 2
    trials = np.exp(2j * np.pi * np.arange(24) / 24)
    best = trials[np.argmax(np.exp(4 * (turns / trials[:, None]).real) @ weights)]
    for _ in range(3):  # mean shift to the mode
        best = np.exp(1j * np.angle(np.sum(weights * turns * np.exp(3 * (turns / best).real))))
    return complex(best**0.25)


def _fit_ring(points: Array, tolerance: float) -> Array:
    """The corners of the cheapest chain of walls through `points`, whose main direction is x."""
    walls: list[tuple[Array, complex]] = []
    for run, direction in _split_into_walls(points, tolerance):
        if walls and _in_line(walls[-1], (run, direction), tolerance):
            run = np.append(walls.pop()[0], run)
        walls.append((run, direction))
    if len(walls) > 1 and _in_line(walls[-1], walls[0], tolerance):
        walls[0] = (np.append(walls.pop()[0], walls[0][0]), walls[0][1])

    corners = []
    for (run, u), (following, v) in zip(walls, walls[1:] + walls[:1]):
        p, q, joint = run.mean(), following.mean(), (run[-1] + following[0]) / 2
        sine = (v / u).imag
        crossing = p - u * ((q - p) / v).imag / sine if abs(sine) > 1e-6 else np.inf
        if abs(crossing - joint) <= 2 * tolerance:
            corners.append(crossing)
        else:  # a step between walls that run side by side
            corners += [p + u * ((joint - p) / u).real, q + v * ((joint - q) / v).real]
    return np.array(corners)


def _in_line(one: tuple[Array, complex], other: tuple[Array, complex], tolerance: float) -> bool:
    """Whether the second wall only continues the first."""
    step = (other[0].mean() - one[0].mean()) / one[1]
    onward = ((one[0][-1] - one[0][0]) * np.conj(other[0][-1] - other[0][0])).real > 0
    return bool(one[1] == other[1] and onward and abs(step.imag) < tolerance / 2)


def _split_into_walls(points: Array, tolerance: float) -> list[tuple[Array, complex]]:
    """Runs of `points` with their directions, by dynamic programming on misfit plus wall costs."""
    count = len(points)
    lengths = np.arange(1, min(count, LONGEST_WALL) + 1)
    stops = np.arange(1, count + 1)[:, None]
    starts = np.maximum(stops - lengths, 0)

    def sums(values: Array) -> Array:
        total = np.append(0, np.cumsum(values))
        return total[stops] - total[starts]

    first = sums(points)
    spread = sums(abs(points) ** 2) - abs(first) ** 2 / lengths  # Sxx + Syy
    stretch = sums(points**2) - first**2 / lengths  # Sxx - Syy + 2i Sxy
    wall = 2 * WALL_COST * tolerance**2  # samples are half a tolerance apart
    square = (spread - abs(stretch.real)) / 2 + wall
    oblique = (spread - abs(stretch)) / 2 + OBLIQUE_COST * wall
    cost = np.minimum(square, oblique)

    cheapest, choice = np.zeros(count + 1), np.zeros(count, int)
    for last in range(count):
        options = cheapest[last::-1][:LONGEST_WALL] + cost[last, : last + 1]
        choice[last] = pick = options.argmin()
        cheapest[last + 1] = options[pick]
    runs, stop = [], count
    while stop:
        at = (stop - 1, choice[stop - 1])
        if oblique[at] < square[at]:
            direction = complex(np.exp(0.5j * np.angle(stretch[at])))
        else:
            direction = 1 if stretch[at].real >= 0 else 1j
        runs.append((points[starts[at] : stop], direction))
        stop = starts[at]
    return runs[::-1]
