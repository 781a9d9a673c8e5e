"""Radii and a registration error from the data, measured once at a sample of the points."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import parallel
from ..alignment.refine import robust_sigma
from ..arrays import Array
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent
from ..spatial.sampling import HASH_RANGE, position_hash
from ..surfaces.spacing import pulse_spacing
from .index import CellIndex
from .m3c2 import FEWEST_FOR_VERDICT, WIDENING, Scales, m3c2
from .settings import DistanceSettings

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
#: The normal's radius is also at least this many cylinder radii.
NORMAL_RADII = 2.0
#: A cylinder grows up to this many of its radii, or metres if that is more: the height of a house
#: from the air, and a large block off a cliff.
DEPTH_RADII, LEAST_DEPTH = 40.0, 5.0
#: The radii may grow as often as the sparse parts need, within these limits.
WIDENINGS = 2, 7
#: Around a tripod a cylinder could hold thousands of points. If the mean is over the first
#: figure, surveys are thinned to the second's voxels a radius, which leaves about a hundred.
CROWDED_CYLINDER, THINNED_VOXELS = 400, 5
#: Metres. Radii are sought between these, in steps of this ratio.
_LEAST_RADIUS, _MOST_RADIUS, _STEP = 0.005, 500.0, 2 ** (1 / 8)


@dataclass(frozen=True)
class Texture:
    """How one survey samples its smoother surfaces."""

    radius: float  #: metres, of the typical cylinder that holds enough points
    widest: float  #: the same where the survey is sparsest
    roughness: float  #: metres, the typical standard deviation about a plane
    density: float  #: the mean over its points, per m²
    probes: Array  #: (n, 3), on those surfaces


@dataclass(frozen=True)
class Plan:
    scales: Scales  #: still without a registration error
    thinning: float  #: metres, the voxels that both surveys are thinned to; 0 for none
    probes: Array  #: (n, 3) earlier points on smooth surfaces


def choose_scales(
    before: Points, after: Points, settings: DistanceSettings, progress: Progress
) -> Plan:
    """The lengths that are not set. With all of them set, the method is Lague's as it stands."""
    radius, normal, depth = settings.cylinder_radius, settings.normal_radius, settings.max_depth
    has_normal, has_error = normal or settings.vertical, settings.registration_error is not None
    if radius and depth and has_normal and has_error:
        return Plan(Scales(None if settings.vertical else normal, radius, depth), 0, before.xyz[:0])
    first, second = parallel.run(
        lambda pair: _texture(*pair), [(before, after), (after, before)], progress.still()
    )
    roughness = max(first.roughness, second.roughness)
    radius = radius or _rounded(max(first.radius, second.radius))
    normal = normal or _rounded(
        max(NORMAL_RADII * max(radius, first.radius), ROUGHNESS_RADII * first.roughness)
    )
    depth = depth or _rounded(max(DEPTH_RADII * radius, LEAST_DEPTH))
    scales = Scales(None if settings.vertical else normal, radius, depth, roughness=roughness)
    if not settings.max_depth:
        # The first cylinder spans the noise of both surveys, and the relief across its own width.
        start = max(NORMAL_RADII * radius, ROUGHNESS_RADII * roughness)
        scales = replace(scales, first_depth=min(_rounded(start), depth))
    if settings.cylinder_radius or settings.normal_radius:
        return Plan(scales, 0, first.probes)
    needed = math.ceil(math.log(max(first.widest, second.widest) / radius, WIDENING))
    scales = replace(scales, widenings=int(np.clip(needed, *WIDENINGS)))
    is_crowded = max(first.density, second.density) * math.pi * radius**2 > CROWDED_CYLINDER
    return Plan(scales, radius / THINNED_VOXELS if is_crowded else 0, first.probes)


def draw_probes(points: Points, box: Array) -> Array:
    """About `PROBES` usable points, by position, from within the (2, 2) `box` if possible."""
    xyz, inside = points.xyz, points.usable.copy()
    for axis in range(2):
        inside &= (xyz[:, axis] >= box[0, axis]) & (xyz[:, axis] <= box[1, axis])
    chosen = inside if inside.any() else points.usable
    return xyz[chosen & (position_hash(xyz) < HASH_RANGE * PROBES / np.count_nonzero(chosen))]


def _texture(points: Points, other: Points) -> Texture:
    """Foliage and edges would ask for far wider cylinders, so the flatter half of probes decide."""
    cell = 2 * pulse_spacing(points)
    index, probes = CellIndex(points.xyz, points.usable, cell), draw_probes(points, extent(other))
    wide = _radius_holding(index, probes, _PLANE_POINTS, 0.5, cell)
    planes = index.planes(probes, wide)
    least, middle, _ = planes.spread.T
    thickness = np.where(middle > 0, least / np.maximum(middle, 1e-9), np.inf)
    smooth = thickness <= np.median(thickness)
    radius = _radius_holding(index, probes[smooth], CYLINDER_POINTS, 0.5, wide / 2)
    widest = _radius_holding(index, probes[smooth], CYLINDER_POINTS, _NEARLY_ALL, radius)
    density = float(planes.count.mean()) / (math.pi * wide**2)
    roughness = float(np.quantile(least[smooth], 0.25))  # in a forest, few even of those are smooth
    return Texture(radius, widest, roughness, density, probes[smooth])


def measure_misfit(probes: Array, earlier: CellIndex, later: CellIndex, scales: Scales) -> float:
    """The robust spread about zero of the distances at `probes`, less what noise explains.

    It is the registration error if most of the probes have not moved. 0 if none has an answer.
    """
    found = m3c2(probes, earlier, later, replace(scales, registration_error=0.0), Progress())
    found = found.take(np.minimum(found.count1, found.count2) >= FEWEST_FOR_VERDICT)
    if not len(found.distance):
        return 0.0
    noise = np.median(found.std_dev1**2 / found.count1 + found.std_dev2**2 / found.count2)
    return float(np.sqrt(max(robust_sigma(found.distance) ** 2 - noise, 0)))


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


def _rounded(metres: float) -> float:
    """Up to two digits, so that the figures in the log can be typed in again."""
    step = 10 ** math.floor(math.log10(metres) - 1)
    return float(f"{math.ceil(metres / step - 1e-6) * step:.2g}")
