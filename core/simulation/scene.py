"""The scene at the time of one survey, indexed for ray casting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter

from ..arrays import Array
from ..points import PerPoint
from . import raycast
from .ground import Ground
from .raycast import CELL, GROUND, HIGH, LOW, MOST_RETURNS, NOTHING
from .things import Motion, Solid, Thing

_STILL = Motion(0.0, 0.0, 0.0)
#: A time at which no moving thing exists.
_NEVER = -1e12
#: A direction's component below this is rounding. Kept, it would hold a ray on a cell's border.
_AXIAL = 1e-9


@dataclass(frozen=True)
class Echoes(PerPoint):
    """The returns of a batch of pulses, in order of pulse and then of range."""

    pulse: Array  #: the row of the pulse in the batch
    range: Array  #: float64, metres, free of noise
    number: Array  #: uint8, from 1
    count: Array  #: uint8
    thing: Array  #: int32, an index into the scene's things, or -1 for the ground


class Scene:
    """The ground, and those of `things` that are there at the earlier or the `later` survey."""

    def __init__(
        self,
        ground: Ground,
        things: Sequence[Thing],
        later: bool = False,
        in_leaf: bool = True,
        wind: float = 0.0,
        crown_size: float = 1.0,
        twigs: float = 1.0,
    ) -> None:
        self.ground, self.things = ground, things
        present = [
            (index, thing, solid)
            for index, thing in enumerate(things)
            if (thing.after if later else thing.before)
            for solid in thing.solids
        ]
        # The last entry is what the row GROUND, -1, looks up.
        self._thing_of_row = np.array([index for index, _, _ in present] + [GROUND], np.int32)
        rows = [
            _row(thing, _in_season(solid, in_leaf, crown_size, twigs), wind)
            for _, thing, solid in present
        ]
        solids = np.array(rows, np.float64).reshape(-1, raycast.COLUMNS)
        solids[:, :2] -= ground.corner
        tops, starts, members = _grid(solids, ground.heights)
        cuts = _cuts([solid for _, _, solid in present])
        floor, ceiling = float(ground.heights.min()) - 1, float(tops.max()) + 1
        self._tables = (solids, cuts, ground.heights, tops, starts, members, floor, ceiling)
        self.height_range = floor, ceiling

    def cast(self, origins: Array, directions: Array, times: Array, seed: int) -> Echoes:
        """Fire pulses along unit `directions`. Pulse p is seeded by `seed + p` alone."""
        ranges, rows = self._cast(origins, directions, times, seed, foliage=True)
        pulse, slot = np.nonzero(rows != NOTHING)
        count = np.bincount(pulse, minlength=len(rows)).astype(np.uint8)[pulse]
        thing = self._thing_of_row[rows[pulse, slot]]
        return Echoes(pulse, ranges[pulse, slot], (slot + 1).astype(np.uint8), count, thing)

    def clear_range(self, origins: Array, directions: Array) -> Array:
        """How far each ray gets before something opaque and at rest stops it, or infinity."""
        times = np.full(len(origins), _NEVER)
        return self._cast(origins, directions, times, 0, foliage=False)[0][:, 0]

    def _cast(
        self, origins: Array, directions: Array, times: Array, seed: int, foliage: bool
    ) -> tuple[Array, Array]:
        rays = np.empty((len(directions), 6))
        rays[:, :3], rays[:, 3:] = origins - np.array([*self.ground.corner, 0.0]), directions
        rays[:, 3:5][np.abs(rays[:, 3:5]) < _AXIAL] = 0
        ranges = np.full((len(rays), MOST_RETURNS), np.inf)
        rows = np.full((len(rays), MOST_RETURNS), NOTHING, np.int32)
        times = np.ascontiguousarray(times, np.float64)
        raycast.cast(rays, times, *self._tables, int(seed), foliage, ranges, rows)
        return ranges, rows


def _in_season(solid: Solid, in_leaf: bool, size: float, twigs: float) -> Solid:
    """A part of a crown at a share of its `size`, and bare unless it is `in_leaf` or evergreen."""
    if not in_leaf and solid.bare_density not in (None, solid.density):
        solid = replace(solid, density=twigs * (solid.bare_density or 0.0))
    if not solid.sways:
        return solid
    x, y, z = ((size * low, size * high) for low, high in (solid.x, solid.y, solid.z))
    return replace(solid, x=x, y=y, z=z)


def _row(thing: Thing, solid: Solid, wind: float) -> tuple[float, ...]:
    """A solid in the order of `raycast`'s columns."""
    motion = thing.motion or _STILL
    return (
        *(*thing.position, thing.yaw, math.cos(thing.yaw), math.sin(thing.yaw)),
        *(solid.x[0], solid.y[0], solid.z[0], solid.x[1], solid.y[1], solid.z[1]),
        *(solid.ellipsoid, solid.density, wind if solid.sways else 0.0),
        *(motion.time, motion.speed, motion.window, motion.turn_rate),
    )


def _cuts(solids: Sequence[Solid]) -> Array:
    """(solids, most cuts, 4), padded with zeros, which cut nothing off."""
    cuts = np.zeros((len(solids), max((len(solid.cuts) for solid in solids), default=0), 4))
    for row, solid in enumerate(solids):
        if solid.cuts:
            cuts[row, : len(solid.cuts)] = solid.cuts
    return cuts


def _plan_bounds(solids: Array) -> tuple[Array, Array]:
    """The corners of a rectangle that holds each solid wherever it drives or sways."""
    low, high = solids[:, LOW : LOW + 2], solids[:, HIGH : HIGH + 2]
    middle, half = (low + high) / 2, (high - low) / 2
    travel = np.abs(solids[:, raycast.SPEED]) * solids[:, raycast.WINDOW]
    turning = solids[:, raycast.TURN] != 0
    half[turning] = (np.hypot(*half.T) + 2 * np.hypot(*middle.T) + travel)[turning, None]
    half[~turning, 0] += travel[~turning]
    cos, sin = solids[:, raycast.COS], solids[:, raycast.SIN]
    rotation = np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)
    centre = solids[:, :2] + np.einsum("nij,nj->ni", rotation, middle)
    reach = np.einsum("nij,nj->ni", np.abs(rotation), half) + solids[:, raycast.SWAY, None]
    return centre - reach, centre + reach


def _grid(solids: Array, heights: Array) -> tuple[Array, Array, Array]:
    """`tops`, `starts` and `members`, as `raycast.cast` describes them."""
    step = int(CELL)
    ground = maximum_filter(heights, step + 1, origin=-(step // 2), mode="nearest")[::step, ::step]
    last = np.array(ground.shape) - 1
    low, high = (np.clip(c // CELL, 0, last).astype(np.int64) for c in _plan_bounds(solids))
    sides = high - low + 1
    counts = sides.prod(axis=1)
    row = np.repeat(np.arange(len(solids), dtype=np.int32), counts)
    i, j = np.divmod(np.arange(len(row)) - (np.cumsum(counts) - counts)[row], sides[row, 1])
    cell = (low[row, 0] + i) * ground.shape[1] + low[row, 1] + j

    highest = ground.astype(np.float64).ravel()
    np.maximum.at(highest, cell, (solids[:, raycast.Z] + solids[:, HIGH + 2])[row])
    tops = np.stack([ground, highest.reshape(ground.shape)], axis=2) + 0.01
    order = np.argsort(cell, kind="stable")
    return tops, np.searchsorted(cell[order], np.arange(ground.size + 1)), row[order]
