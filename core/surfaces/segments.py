"""Planar segments by RANSAC and region growing (Hebel 2013, section 1.2)."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..spatial.keys import sort_by_label
from ..spatial.voxels import Voxels

#: RANSAC's draws. With half of a window on one plane, all of them miss one time in eight, and
#: the next voxel tries again.
DRAWS = 16
#: A plane needs this many points of a window to start, and this share of those still free.
SEED_POINTS, SEED_SHARE = 6, 0.6
#: It grows on from a window that has at least this share of its free points on the plane.
GROWTH_SHARE = 0.5


def planar_segments(
    xyz: Array, last: Array, voxels: Voxels, seeds: Array, tolerance: float
) -> Array:
    """Each point's segment, numbered from 0, or -1. Voxels are tried in the order of `seeds`.

    Only `last` returns vote for a plane. Any point within `tolerance` metres of it may join.
    """
    order, starts = sort_by_label(voxels.of_point, len(voxels))
    local = (xyz[order] - xyz[0]).astype(np.float64)
    segment = np.empty(len(xyz), np.int32)
    segment[order] = _grow(
        local, last[order], starts, voxels.first, voxels.window, seeds, tolerance
    )
    return segment


@kernel
def _grow(
    xyz: Array,
    last: Array,
    starts: Array,
    first: Array,
    window: Array,
    seeds: Array,
    tolerance: float,
) -> Array:
    segment = np.full(len(xyz), -1, np.int32)
    visited, queue = np.full(len(starts), -1, np.int32), np.empty(len(starts), np.int32)
    free, plane, sums = np.empty(len(xyz), np.int32), np.zeros(4), np.zeros((4, 4))
    number = 0
    for seed in seeds:
        if not _has_free(seed, starts, segment, last):
            continue
        count = _gather(seed, starts, first, window, segment, last, -1, free)
        if count < SEED_POINTS:
            continue
        if _ransac(xyz, free[:count], tolerance, plane) < max(SEED_POINTS, SEED_SHARE * count):
            continue
        sums[:] = 0.0
        head, tail, queue[0], visited[seed], fitted = 0, 1, seed, number, 0.0
        while head < tail:
            voxel, head = queue[head], head + 1
            count = _gather(voxel, starts, first, window, segment, last, number, free)
            if _on_plane(xyz, free[:count], plane, tolerance) < GROWTH_SHARE * count:
                continue
            for other in window[first[voxel] : first[voxel + 1]]:
                for p in range(starts[other], starts[other + 1]):
                    if segment[p] < 0 and _distance(xyz, p, plane) < tolerance:
                        segment[p] = number
                        _add(xyz, p, sums)
                        if visited[other] != number:
                            visited[other], queue[tail], tail = number, other, tail + 1
            if sums[3, 3] > 1.3 * fitted:
                fitted = sums[3, 3]
                _refit(sums, plane)
        number += 1
    return segment


@kernel
def _has_free(voxel: int, starts: Array, segment: Array, last: Array) -> bool:
    found = False
    for p in range(starts[voxel], starts[voxel + 1]):
        found |= last[p] and segment[p] < 0
    return found


@kernel
def _gather(
    voxel: int,
    starts: Array,
    first: Array,
    window: Array,
    segment: Array,
    last: Array,
    own: int,
    found: Array,
) -> int:
    """Put the window's last returns that are free, or in segment `own`, in `found`."""
    count = 0
    for other in window[first[voxel] : first[voxel + 1]]:
        for p in range(starts[other], starts[other + 1]):
            if last[p] and (segment[p] < 0 or segment[p] == own):
                found[count] = p
                count += 1
    return count


@kernel
def _ransac(xyz: Array, rows: Array, tolerance: float, plane: Array) -> int:
    """Set `plane` to the best one through three of the points; return how many lie on it."""
    best, state, trial = 0, len(rows), np.empty(4)
    for _ in range(DRAWS):
        state = (state * 48271 + 11) % 2147483647  # repeatable, whatever the threads do
        a, b, c = (
            rows[state % len(rows)],
            rows[(state >> 8) % len(rows)],
            rows[(state >> 16) % len(rows)],
        )
        ux, uy, uz = xyz[b, 0] - xyz[a, 0], xyz[b, 1] - xyz[a, 1], xyz[b, 2] - xyz[a, 2]
        vx, vy, vz = xyz[c, 0] - xyz[a, 0], xyz[c, 1] - xyz[a, 1], xyz[c, 2] - xyz[a, 2]
        x, y, z = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        length = math.sqrt(x * x + y * y + z * z)
        if length < tolerance * tolerance:
            continue
        trial[0], trial[1], trial[2] = x / length, y / length, z / length
        trial[3] = (x * xyz[a, 0] + y * xyz[a, 1] + z * xyz[a, 2]) / length
        count = _on_plane(xyz, rows, trial, tolerance)
        if count > best:
            best = count
            for k in range(4):
                plane[k] = trial[k]
    return best


@kernel
def _distance(xyz: Array, p: int, plane: Array) -> float:
    return abs(xyz[p, 0] * plane[0] + xyz[p, 1] * plane[1] + xyz[p, 2] * plane[2] - plane[3])


@kernel
def _on_plane(xyz: Array, rows: Array, plane: Array, tolerance: float) -> int:
    count = 0
    for p in rows:
        count += _distance(xyz, p, plane) < tolerance
    return count


@kernel
def _add(xyz: Array, p: int, sums: Array) -> None:
    """Add the outer product of (x, y, z, 1)."""
    sums[3, 3] += 1
    for a in range(3):
        sums[3, a] += xyz[p, a]
        for b in range(3):
            sums[a, b] += xyz[p, a] * xyz[p, b]


@kernel
def _refit(sums: Array, plane: Array) -> None:
    """One inverse iteration, which turns the normal to the covariance's least axis."""
    c, turned = np.empty((3, 3)), np.zeros(3)
    for a in range(3):
        for b in range(3):
            c[a, b] = sums[a, b] - sums[3, a] * sums[3, b] / sums[3, 3] + (1e-6 if a == b else 0.0)
    for a in range(3):
        for b in range(3):
            i, j, k, m = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            turned[a] += (c[i, k] * c[j, m] - c[i, m] * c[j, k]) * plane[b]
    length = math.sqrt(turned[0] ** 2 + turned[1] ** 2 + turned[2] ** 2)
    plane[3] = 0.0
    for a in range(3):
        plane[a] = turned[a] / length
        plane[3] += plane[a] * sums[3, a] / sums[3, 3]
