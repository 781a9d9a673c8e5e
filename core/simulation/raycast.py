"""The ray caster: traverse a 2D grid and intersect pulses with ground, solids and foliage."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..kernels import kernel

#: The columns of the table of solids. LOW and HIGH are three wide.
X, Y, Z, YAW, COS, SIN, LOW, HIGH = 0, 1, 2, 3, 4, 5, 6, 9
ELLIPSOID, DENSITY, SWAY, TIME, SPEED, WINDOW, TURN, COLUMNS = 12, 13, 14, 15, 16, 17, 18, 19
#: What a pulse met, where it is not a row of that table.
GROUND, NOTHING = -1, -2

CELL = 4.0  #: the side of a grid cell (m), about a crown's radius
MOST_RETURNS = 5  #: what a discrete-return scanner records of one pulse
MOST_LEAVES = 48  #: no energy is left long before a pulse has met this many
DEAD_ZONE = 1.0  #: the receiver cannot tell echoes apart that are closer than this (m)
WEAKEST_ECHO = 0.12  #: the share of a pulse's energy that the receiver still notices
GROUND_STEP = 0.5  #: half the ground's lattice (m), so that no bank is stepped over
SWAY_RATE = 2.3  #: radians a second: trees swing about once in three seconds


@kernel
def _uniform(state: Array) -> float:
    """The next number in (0, 1) of a SplitMix64 sequence."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def _clip(near: float, far: float, room: float, rate: float) -> tuple[float, float]:
    """The part of the ranges `near` to `far` in which `rate * range <= room`."""
    if rate > 0:
        return near, min(far, room / rate)
    if rate < 0:
        return max(near, room / rate), far
    return near, far if room >= 0 else -1.0


@kernel
def _slab(
    near: float, far: float, start: float, rate: float, low: float, high: float
) -> tuple[float, float]:
    near, far = _clip(near, far, high - start, rate)
    return _clip(near, far, start - low, -rate)


@kernel
def _intersect_solid(
    solids: Array, cuts: Array, row: int, ray: tuple[float, ...], time: float
) -> tuple[float, float]:
    """The ranges at which a ray enters and leaves a solid; it misses if they are out of order."""
    x, y, z = ray[0] - solids[row, X], ray[1] - solids[row, Y], ray[2] - solids[row, Z]
    cos, sin = solids[row, COS], solids[row, SIN]
    if solids[row, WINDOW] > 0:
        elapsed = time - solids[row, TIME]
        if abs(elapsed) > solids[row, WINDOW]:
            return 0.0, -1.0
        half_turn = solids[row, TURN] * elapsed / 2
        chord = solids[row, SPEED] * elapsed * (math.sin(half_turn) / half_turn if half_turn else 1)
        bearing = solids[row, YAW] + half_turn
        x, y = x - chord * math.cos(bearing), y - chord * math.sin(bearing)
        cos, sin = math.cos(bearing + half_turn), math.sin(bearing + half_turn)
    if solids[row, SWAY] > 0:
        swing = solids[row, SWAY] * math.sin(SWAY_RATE * time + solids[row, X] + solids[row, Y])
        x, y = x - 0.8 * swing, y - 0.6 * swing
    start = (cos * x + sin * y, cos * y - sin * x, z)
    rate = (cos * ray[3] + sin * ray[4], cos * ray[4] - sin * ray[3], ray[5])

    near, far = 0.0, 1e9
    if solids[row, ELLIPSOID]:
        a, b, c = 0.0, 0.0, -1.0
        for axis in range(3):
            radius = (solids[row, HIGH + axis] - solids[row, LOW + axis]) / 2
            p, d = (start[axis] - solids[row, LOW + axis]) / radius - 1, rate[axis] / radius
            a, b, c = a + d * d, b + p * d, c + p * p
        if b * b <= a * c:
            return 0.0, -1.0
        root = math.sqrt(b * b - a * c)
        return max((-b - root) / a, 0.0), (root - b) / a
    for axis in range(3):
        low, high = solids[row, LOW + axis], solids[row, HIGH + axis]
        near, far = _slab(near, far, start[axis], rate[axis], low, high)
    for k in range(cuts.shape[1] if near < far else 0):
        a, b, c = cuts[row, k, 0], cuts[row, k, 1], cuts[row, k, 2]
        room = cuts[row, k, 3] - a * start[0] - b * start[1] - c * start[2]
        near, far = _clip(near, far, room, a * rate[0] + b * rate[1] + c * rate[2])
    return near, far


@kernel
def _clearance(heights: Array, ray: tuple[float, ...], at: float) -> float:
    """How far the ray is above the ground at the range `at`."""
    x, y = ray[0] + at * ray[3], ray[1] + at * ray[4]
    i, j = min(max(int(x), 0), heights.shape[0] - 2), min(max(int(y), 0), heights.shape[1] - 2)
    south = heights[i, j] + (x - i) * (heights[i + 1, j] - heights[i, j])
    north = heights[i, j + 1] + (x - i) * (heights[i + 1, j + 1] - heights[i, j + 1])
    return ray[2] + at * ray[5] - south - (y - j) * (north - south)


@kernel
def _intersect_ground(heights: Array, ray: tuple[float, ...], near: float, far: float) -> float:
    """The first range from `near` to `far` at which the ray meets the ground, or infinity."""
    above = _clearance(heights, ray, near)
    if above <= 0:
        return near
    while near < far:
        ahead = min(near + GROUND_STEP, far)
        below = _clearance(heights, ray, ahead)
        if below <= 0:
            at = ahead
            for _ in range(6):  # regula falsi
                at = near + (ahead - near) * above / (above - below)
                gap = _clearance(heights, ray, at)
                if abs(gap) < 1e-4:
                    break
                if gap > 0:
                    near, above = at, gap
                else:
                    ahead, below = at, gap
            return at
        near, above = ahead, below
    return math.inf


@kernel
def _record_echoes(
    leaves: Array, count: int, end: float, target: int, state: Array, ranges: Array, rows: Array
) -> None:
    """Share a pulse's energy among the `leaves` (range, row) before `end`, and keep the echoes."""
    energy, found, previous = 1.0, 0, -DEAD_ZONE
    while energy >= WEAKEST_ECHO and found < MOST_RETURNS:
        at, row, nearest = end, target, -1
        for k in range(count):
            if leaves[k, 0] < at:
                at, row, nearest = leaves[k, 0], int(leaves[k, 1]), k
        if row == NOTHING:
            return
        echo = energy
        if nearest >= 0:
            leaves[nearest, 0] = math.inf
            echo = min(energy, 0.7 * _uniform(state))
        energy -= echo
        if echo >= WEAKEST_ECHO and at - previous >= DEAD_ZONE:
            ranges[found], rows[found], previous = at, row, at
            found += 1


@kernel
def cast(
    rays: Array,
    times: Array,
    solids: Array,
    cuts: Array,
    heights: Array,
    tops: Array,
    starts: Array,
    members: Array,
    floor: float,
    ceiling: float,
    seed: int,
    foliage: bool,
    ranges: Array,
    rows: Array,
) -> None:
    """Fill `ranges` and `rows` (n, MOST_RETURNS) for `rays` (n, 6: origin and unit direction).

    Coordinates are from the corner of `heights`. Cell (i, j) holds the solids
    `members[starts[k]:starts[k + 1]]` with k = i * columns + j; `tops[i, j]` is the highest ground
    in it and the highest anything. Pulse p is seeded by `seed + p` alone.
    """
    tested = np.full(len(solids), -1, np.int32)
    leaves, state = np.empty((MOST_LEAVES, 2)), np.empty(1, np.uint64)
    for p in range(len(rays)):
        ray = (rays[p, 0], rays[p, 1], rays[p, 2], rays[p, 3], rays[p, 4], rays[p, 5])
        near, far = _slab(0.0, 1e9, ray[0], ray[3], 0.0, heights.shape[0] - 1.0)
        near, far = _slab(near, far, ray[1], ray[4], 0.0, heights.shape[1] - 1.0)
        near, far = _slab(near, far, ray[2], ray[5], floor, ceiling)
        state[0] = np.uint64(seed + p) * np.uint64(0xD1342543DE82EF95)
        end, target, count = math.inf, NOTHING, 0
        while near < min(far, end):
            inside = near + 1e-6
            i = min(max(int((ray[0] + inside * ray[3]) / CELL), 0), tops.shape[0] - 1)
            j = min(max(int((ray[1] + inside * ray[4]) / CELL), 0), tops.shape[1] - 1)
            leave = _slab(near, far, ray[0], ray[3], i * CELL, (i + 1) * CELL)[1]
            leave = max(_slab(near, leave, ray[1], ray[4], j * CELL, (j + 1) * CELL)[1], inside)
            lowest = ray[2] + min(near * ray[5], leave * ray[5])
            cell = i * tops.shape[1] + j
            for k in range(starts[cell], starts[cell + 1] if lowest <= tops[i, j, 1] else 0):
                row = members[k]
                if tested[row] == p:
                    continue
                tested[row] = p
                enter, out = _intersect_solid(solids, cuts, row, ray, times[p])
                if solids[row, DENSITY] == 0:
                    if enter < min(out, end):
                        end, target = enter, row
                    continue
                while foliage and enter < out and count < MOST_LEAVES:
                    enter -= math.log(_uniform(state)) / solids[row, DENSITY]
                    if enter < out:
                        leaves[count, 0], leaves[count, 1] = enter, row
                        count += 1
            if lowest <= tops[i, j, 0]:
                low, high = _clip(near, min(leave, end), tops[i, j, 0] - ray[2], ray[5])
                landing = _intersect_ground(heights, ray, low, high) if low <= high else math.inf
                if landing < end:
                    end, target = landing, GROUND
            near = leave
        _record_echoes(leaves, count, end, target, state, ranges[p], rows[p])
