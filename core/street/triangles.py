"""The point-to-triangle distance (Xiao 2015, section 4)."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from .. import parallel
from ..arrays import Array
from ..kernels import kernel
from ..progress import Progress
from ..spatial.pca import planes_of_neighbours

#: The nearest returns that are triangulated: a ring around the nearest, and a few more.
NEIGHBOURS = 10

Vector = tuple[float, float, float]


def triangle_distances(xyz: Array, reference: Array, tree: cKDTree, progress: Progress) -> Array:
    """From each of `xyz` to the Delaunay triangles of its nearest points in `reference`, whose
    search tree is `tree`. They are triangulated in the plane that fits them best."""
    distances = np.empty(len(xyz), np.float32)
    ranks = list(range(1, min(NEIGHBOURS, len(reference)) + 1))

    def measure(start: int, stop: int) -> None:
        rows = tree.query(xyz[start:stop], ranks)[1]
        corners = reference[rows].astype(np.float64) - xyz[start:stop, None]
        _to_triangles(corners, planes_of_neighbours(reference, rows).normal, distances[start:stop])

    parallel.run_chunks(measure, len(xyz), progress, parallel.CHUNK_POINTS // 8)
    return distances


@kernel
def _to_triangles(corners: Array, normals: Array, distances: Array) -> None:
    """`corners` (n, k, 3) are offsets from the point, nearest first."""
    count = corners.shape[1]
    flat = np.empty((count, 3))
    for point in range(len(corners)):
        own = corners[point]
        _flatten(own, normals[point], flat)
        least = math.sqrt(own[0, 0] ** 2 + own[0, 1] ** 2 + own[0, 2] ** 2)
        for i in range(count):
            for j in range(i + 1, count):
                for k in range(j + 1, count):
                    if _is_delaunay(flat, i, j, k):
                        least = min(least, _to_triangle(_at(own, i), _at(own, j), _at(own, k)))
        distances[point] = least


@kernel
def _flatten(corners: Array, normal: Array, flat: Array) -> None:
    """Coordinates in the plane square to an upward unit `normal`, and their sum of squares."""
    x, y, z = normal[0], normal[1], normal[2]
    for k in range(len(corners)):
        lean = (x * corners[k, 0] + y * corners[k, 1]) / (1 + z) + corners[k, 2]
        u, v = corners[k, 0] - x * lean, corners[k, 1] - y * lean
        flat[k, 0], flat[k, 1], flat[k, 2] = u, v, u * u + v * v


@kernel
def _is_delaunay(flat: Array, i: int, j: int, k: int) -> bool:
    """No point lies inside the triangle's circle: lifted to a paraboloid, none is under it."""
    corner = _at(flat, i)
    normal = _cross(_minus(_at(flat, j), corner), _minus(_at(flat, k), corner))
    for other in range(len(flat)):
        below = _dot(normal, _minus(_at(flat, other), corner)) * normal[2] < 0
        if below and other != j and other != k:
            return False
    return normal[2] != 0


@kernel
def _to_triangle(a: Vector, b: Vector, c: Vector) -> float:
    """From the origin to its projection if that is inside, else to the nearest edge (fig. 7)."""
    normal = _cross(_minus(b, a), _minus(c, a))
    if min(_dot(_cross(a, b), normal), _dot(_cross(b, c), normal), _dot(_cross(c, a), normal)) > 0:
        return abs(_dot(a, normal)) / math.sqrt(_dot(normal, normal))
    return min(_to_edge(a, b), _to_edge(b, c), _to_edge(c, a))


@kernel
def _to_edge(a: Vector, b: Vector) -> float:
    edge = _minus(a, b)
    share = min(max(_dot(a, edge) / _dot(edge, edge), 0.0), 1.0)
    foot = _minus(a, (share * edge[0], share * edge[1], share * edge[2]))
    return math.sqrt(_dot(foot, foot))


@kernel
def _at(rows: Array, row: int) -> Vector:
    return rows[row, 0], rows[row, 1], rows[row, 2]


@kernel
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
