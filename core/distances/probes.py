"""Radii and a registration error from the data, measured once at a sample of the points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..progress import Progress
from ..spatial.sampling import HASH_RANGE, position_hash
from .index import CellIndex
from .m3c2 import FEWEST_FOR_VERDICT, Scales, m3c2

PROBES = 3000
#: A cylinder holds this many points of each survey at the median smooth probe. More would lower
#: the level of detection little, as the registration error rules it, and would blur rims.
CYLINDER_POINTS = 8
#: The widest cylinder holds as many at this share of them.
_NEARLY_ALL = 0.98
#: Smoothness is judged where the typical probe has this many neighbours.
_PLANE_POINTS = 30
#: Lague et al. 2013 want the normal's diameter at least 20 to 25 times the roughness.
ROUGHNESS_RADII = 12.0
#: Metres. Radii are sought between these, in steps of this ratio.
_LEAST_RADIUS, _MOST_RADIUS, _STEP = 0.005, 500.0, 2 ** (1 / 8)
#: Standard deviations of a normal distribution per median absolute value.
_PER_MEDIAN = 1.4826


@dataclass(frozen=True)
class Texture:
    """How one survey samples its smoother surfaces."""

    radius: float  #: metres, of the typical cylinder that holds enough points
    widest: float  #: the same where the survey is sparsest
    roughness: float  #: metres, the typical standard deviation about a plane
    probes: Array  #: (n, 3), on those surfaces


def draw_probes(xyz: Array, among: Array, box: Array) -> Array:
    """About `PROBES` points of the mask, by position, from within the (2, 2) `box` if possible."""
    inside = among.copy()
    for axis in range(2):
        inside &= (xyz[:, axis] >= box[0, axis]) & (xyz[:, axis] <= box[1, axis])
    chosen = inside if inside.any() else among
    share = PROBES / np.count_nonzero(chosen)
    return xyz[chosen & (position_hash(xyz) < share * HASH_RANGE)]


def measure_texture(index: CellIndex, probes: Array, start: float) -> Texture:
    """Foliage and edges would ask for far wider cylinders, so the flatter half of `probes` decide.

    `start` is a first guess of the radius.
    """
    wide = _radius_holding(index, probes, _PLANE_POINTS, 0.5, start)
    spread = index.planes(probes, wide).spread
    thickness = np.where(spread[:, 1] > 0, spread[:, 0] / np.maximum(spread[:, 1], 1e-9), np.inf)
    smooth = thickness <= np.median(thickness)
    radius = _radius_holding(index, probes[smooth], CYLINDER_POINTS, 0.5, wide / 2)
    widest = _radius_holding(index, probes[smooth], CYLINDER_POINTS, _NEARLY_ALL, radius)
    return Texture(radius, widest, float(np.median(spread[smooth, 0])), probes[smooth])


def measure_misfit(probes: Array, earlier: CellIndex, later: CellIndex, scales: Scales) -> float:
    """The robust spread about zero of the distances at `probes`, less what noise explains.

    It is the registration error if most of the probes have not moved. 0 if none has an answer.
    """
    found = m3c2(probes, earlier, later, replace(scales, registration_error=0.0), Progress())
    found = found.take(np.minimum(found.count1, found.count2) >= FEWEST_FOR_VERDICT)
    if not len(found.distance):
        return 0.0
    noise = np.median(found.std_dev1**2 / found.count1 + found.std_dev2**2 / found.count2)
    return float(np.sqrt(max((_PER_MEDIAN * np.median(np.abs(found.distance))) ** 2 - noise, 0)))


def _radius_holding(
    index: CellIndex, probes: Array, points: int, share: float, radius: float
) -> float:
    """The least radius at which `share` of the `probes` have so many `points` around them."""

    def holds(radius: float) -> bool:
        return bool(np.mean(index.planes(probes, radius).count >= points) >= share)

    radius = _STEP ** round(np.log(radius) / np.log(_STEP))  # the same steps from any start
    while radius > _LEAST_RADIUS and holds(radius):
        radius /= _STEP**4
    while radius < _MOST_RADIUS and not holds(radius):
        radius *= _STEP
    return radius
