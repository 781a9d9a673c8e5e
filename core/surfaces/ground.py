"""Which cells of a grid of lowest points are bare earth.

Segments (Vosselman 2004, section 3) remove roofs of any size but keep whatever joins the ground
smoothly. Progressive openings, as in the simple morphological filter, remove that, but shave
ridges and terraces and keep wide roofs. The default runs both and restores what was shaved.
"""

from __future__ import annotations

from enum import Enum

import numpy as np

from ..arrays import Array
from ..codes import Asprs, is_ground
from ..spatial import rasters
from . import profiles

#: The widest opening's radius in metres, and the slope that terrain keeps over a radius: the
#: simple morphological filter's usual ones. Radii grow by one cell, or hilltops are cut off.
WIDEST = 18.0
SLOPE = 0.15
#: A profile stays on one surface over a kerb (metres) on top of this slope.
KERB, SEGMENT_SLOPE = 0.2, 0.3
#: A fall of this many metres beyond a 45 degree slope is a wall.
WALL = 1.0
#: Smaller segments, in m², are left to the openings.
LEAST_ROOF = 50.0
#: A roof's profiles end at walls more often than this; a terrace's do so half of the time.
ROOF_SHARE = 0.6
#: Ground is followed straight on for this many metres, within a bend of so many metres per metre.
EXTENSION, BEND = 16.0, 0.1
#: A false return lies this many metres under nearly everything within `PIT_REACH` metres.
PIT_DEPTH, PIT_REACH = 1.0, 8.0

_HOLE = np.float32(np.nan)


class GroundFilter(Enum):
    COMBINED = "segments and openings"
    SEGMENTS = "segments alone"
    OPENINGS = "openings alone"


def bare_earth(lowest: Array, cell: float, classes: Array | None, method: GroundFilter) -> Array:
    """A mask of the grid. `classes` are the producer's, of the lowest points, or None."""
    reach = max(round(PIT_REACH / cell), 3)
    lowest = np.where(profiles.pits(lowest, reach, PIT_DEPTH, SLOPE * cell), _HOLE, lowest)
    if method is GroundFilter.OPENINGS:
        return _ground_by_openings(lowest, cell)
    segment = profiles.smooth_segments(lowest, KERB + SEGMENT_SLOPE * cell)
    if method is GroundFilter.SEGMENTS:
        return _ground_by_segments(lowest, segment, cell)
    size = np.bincount(segment.ravel(), minlength=segment.size)
    lowest = _without_roofs(lowest, segment, size, cell, classes)
    bare = _ground_by_openings(lowest, cell)
    profiles.extend(lowest, bare, BEND * (1 + cell), round(EXTENSION / cell))
    if classes is not None:
        joined = 2 * _count(segment, bare) > size
        bare |= is_ground(classes) & joined[segment] & ~np.isnan(lowest)
    return bare


def _ground_by_segments(lowest: Array, segment: Array, cell: float) -> Array:
    """The paper's rule: few of a ground segment's profiles end above their neighbours."""
    known = ~np.isnan(lowest)
    step = KERB + SEGMENT_SLOPE * cell
    falls, others, _ = profiles.profile_ends(lowest, segment, _count(segment, known) > 0, step).T
    return known & (falls <= (1 - ROOF_SHARE) * (falls + others))[segment]


def _without_roofs(
    lowest: Array, segment: Array, size: Array, cell: float, classes: Array | None
) -> Array:
    """`lowest` less the large segments that end at walls; a second round finds their annexes."""
    wanted = size * cell**2 > LEAST_ROOF
    large = np.flatnonzero(wanted)
    needed = np.full(len(large), ROOF_SHARE)
    if classes is not None:
        # The producer's classes move the threshold, but a roof still needs walls.
        needed[2 * _count(segment, classes == Asprs.BUILDING)[large] > size[large]] = 0.2
        needed[2 * _count(segment, is_ground(classes))[large] > size[large]] = 0.9
    for _ in range(2):
        falls, others, edges = profiles.profile_ends(lowest, segment, wanted, WALL + cell)[large].T
        roofs = large[falls > needed * (falls + others + 0.5 * edges)]
        if len(roofs) == 0:
            break
        wanted[roofs] = False
        removed = np.zeros(len(wanted), bool)
        removed[roofs] = True
        lowest = np.where(removed[segment], _HOLE, lowest)
    return lowest


def _ground_by_openings(lowest: Array, cell: float) -> Array:
    bare = ~np.isnan(lowest)
    if bare.any():
        radii = range(1, max(round(WIDEST / cell), 1) + 1)
        previous = rasters.fill(lowest)
        for radius, opened in zip(radii, rasters.openings(previous, radii)):
            bare &= previous - opened <= SLOPE * radius * cell
            previous = opened
    return bare


def _count(segment: Array, chosen: Array) -> Array:
    return np.bincount(segment[chosen], minlength=segment.size)
