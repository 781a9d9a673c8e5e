"""Local principal components, from the moments of groups of points."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..points import PerPoint


@dataclass(frozen=True)
class Planes(PerPoint):
    """The least-squares plane of each group of points. All float32."""

    count: Array
    centre: Array  #: (n, 3)
    normal: Array  #: (n, 3) unit vectors that point up; zero for fewer than three points
    spread: Array  #: (n, 3) standard deviations along the principal axes, least first

    @property
    def misfit(self) -> Array:
        """The standard deviation about each plane, allowing for the three points that fix it."""
        return self.spread[:, 0] * np.sqrt(self.count / np.maximum(self.count - 3, 1))


def planes_of_groups(xyz: Array, group: Array, groups: int) -> Planes:
    """A plane for each group, numbered from 0. Points of group -1 take no part."""
    each = np.arange(groups + 1, dtype=np.uint32)
    return planes_of_windows(xyz, group, groups, each, each[:-1])


def planes_of_windows(xyz: Array, group: Array, groups: int, first: Array, window: Array) -> Planes:
    """A plane through the points of the groups `window[first[w] : first[w + 1]]`, for each w."""
    origin = xyz[0].astype(np.float64) if len(xyz) else np.zeros(3)
    moments = _moments(xyz, group.astype(np.int32, copy=False), groups, origin)
    return Planes(*_fit(moments, first, window, origin))


def planes_of_moments(moments: Array) -> Planes:
    """A plane for each row of sums of 1, x, y, z, xx, yy, zz, xy, xz and yz."""
    each = np.arange(len(moments) + 1, dtype=np.uint32)
    return Planes(*_fit(moments, each, each[:-1], np.zeros(3)))


def planes_of_neighbours(xyz: Array, neighbours: Array) -> Planes:
    """A plane through each row of `neighbours`, (m, k) rows of `xyz`; -1 is no neighbour."""
    found = neighbours >= 0
    group = np.nonzero(found)[0]
    return planes_of_groups(xyz.take(neighbours[found], axis=0), group, len(neighbours))


@kernel
def _moments(xyz: Array, group: Array, groups: int, origin: Array) -> Array:
    """Sums of 1, x, y, z, xx, yy, zz, xy, xz and yz."""
    sums = np.zeros((groups, 10))
    for p in range(len(xyz)):
        g = group[p]
        if g >= 0:
            x, y, z = xyz[p, 0] - origin[0], xyz[p, 1] - origin[1], xyz[p, 2] - origin[2]
            terms = (1.0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z)
            for k in range(10):
                sums[g, k] += terms[k]
    return sums


@kernel
def _fit(
    moments: Array, first: Array, window: Array, origin: Array
) -> tuple[Array, Array, Array, Array]:
    size = len(first) - 1
    count, centre = np.zeros(size, np.float32), np.zeros((size, 3), np.float32)
    normal, spread = np.zeros((size, 3), np.float32), np.zeros((size, 3), np.float32)
    for w in range(size):
        n = x = y = z = xx = yy = zz = xy = xz = yz = 0.0
        for at in range(first[w], first[w + 1]):
            m = moments[window[at]]
            n, x, y, z, xx = n + m[0], x + m[1], y + m[2], z + m[3], xx + m[4]
            yy, zz, xy, xz, yz = yy + m[5], zz + m[6], xy + m[7], xz + m[8], yz + m[9]
        count[w] = n
        if n == 0:
            continue
        x, y, z = x / n, y / n, z / n
        centre[w, 0], centre[w, 1], centre[w, 2] = x + origin[0], y + origin[1], z + origin[2]
        if n < 3:
            continue
        xx, yy, zz = xx / n - x * x, yy / n - y * y, zz / n - z * z
        xy, xz, yz = xy / n - x * y, xz / n - x * z, yz / n - y * z
        least, middle, most = _eigenvalues(xx, yy, zz, xy, xz, yz)
        spread[w, 0], spread[w, 1] = math.sqrt(least), math.sqrt(middle)
        spread[w, 2] = math.sqrt(most)
        normal[w, 0], normal[w, 1], normal[w, 2] = _null_vector(
            xx - least, yy - least, zz - least, xy, xz, yz
        )
    return count, centre, normal, spread


@kernel
def _eigenvalues(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float
) -> tuple[float, float, float]:
    """Of a covariance, rising. Newton's method climbs from 0 to the least root of its cubic."""
    trace = xx + yy + zz
    minors = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    for _ in range(20):
        slope = (3 * least - 2 * trace) * least + minors
        step = (determinant - ((least - trace) * least + minors) * least) / slope
        if not (slope > 1e-12 * trace * trace and step > 0):
            break
        least += step
        if step < 0.01 * least:
            break
    half = 0.5 * (trace - least)
    gap = math.sqrt(max(half * half - minors + 2 * half * least, 0.0))
    return least, max(half - gap, least), max(half + gap, least)


@kernel
def _null_vector(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float
) -> tuple[float, float, float]:
    """Of a singular symmetric matrix: the column of its adjugate with the largest diagonal."""
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    if c >= a and c >= b:
        x, y, z = xy * yz - xz * yy, xy * xz - xx * yz, c
    elif a >= b:
        x, y, z = a, xz * yz - xy * zz, xy * yz - xz * yy
    else:
        x, y, z = xz * yz - xy * zz, b, xy * xz - xx * yz
    length = math.sqrt(x * x + y * y + z * z)
    if length == 0:
        return 0.0, 0.0, 1.0
    length = -length if z < 0 else length
    return x / length, y / length, z / length
