"""Two surveys' points in, distances at the earlier one's out: decide the scales, then measure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import parallel
from ..alignment.register import register
from ..alignment.result import Alignment
from ..arrays import Array
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent
from ..spatial.sampling import thin
from ..surfaces.spacing import pulse_spacing
from .index import CellIndex
from .m3c2 import WIDENING, Distances, Scales, m3c2
from .orientation import outward_directions, towards_sensor
from .probes import ROUGHNESS_RADII, Texture, draw_probes, measure_misfit, measure_texture
from .settings import DistanceSettings

#: The normal's radius is at least this many cylinder radii.
NORMAL_RADII = 2.0
#: Unless it is set, a cylinder grows up to this many of its radii, or metres if that is more:
#: the height of a house from the air, and a large block off a cliff.
DEPTH_RADII, LEAST_DEPTH = 40.0, 5.0
#: Unless they are set, the radii may grow as often as the sparse parts need, within these limits.
WIDENINGS = 2, 7
#: Around a tripod a cylinder could hold thousands of points. If the mean is over the first
#: figure, surveys are thinned to the second's voxels a radius, which leaves about a hundred.
CROWDED_CYLINDER, THINNED_VOXELS = 400, 5


@dataclass(frozen=True)
class SurfaceChanges:
    distances: Distances  #: for every point of the earlier survey
    compared: int  #: how many of those took part
    scales: Scales
    alignment: Alignment | None
    error_source: str  #: where the registration error came from, in words


def surface_distances(
    before: Points,
    after: Points,
    settings: DistanceSettings,
    progress: Progress,
    among: tuple[Array, Array] | None = None,
) -> SurfaceChanges:
    """M3C2 between the points in the masks `among`, by default the usable ones.

    The surveys are aligned on all their usable points.
    """
    alignment = None
    if settings.align:
        alignment = register(after, before, progress.part(0, 0.1, "Aligning the surveys"))
        after = alignment.transform.move_points(after)
    if among:
        before, after = replace(before, usable=among[0]), replace(after, usable=among[1])
    step = progress.part(0.1, 0.25, "Choosing the radii")
    scales, probes = _choose_scales(before, after, settings, step)
    earlier, later = _indices(before, after, scales.cylinder_radius, step)
    core, voxel = np.flatnonzero(before.usable).astype(np.int32), None
    compared = len(core)
    if settings.cylinder_radius is None and _is_crowded(probes, (earlier, later), scales):
        size = scales.cylinder_radius / THINNED_VOXELS
        progress.info(f"Dense parts are thinned to {size:.3f} m. Points that close share a result.")
        (before, core, voxel), (after, _, _) = _thinned(before, size), _thinned(after, size)
        earlier, later = _indices(before, after, scales.cylinder_radius, step)

    if settings.registration_error is not None:
        error, source = settings.registration_error, "as given"
    elif alignment and alignment.reliable:
        error, source = alignment.residual, "left by the alignment"
    else:
        error = measure_misfit(probes, earlier, later, scales)
        source = "from the distances on smooth surfaces, most of which are taken to be unchanged"
    scales = replace(scales, registration_error=error)

    step = progress.part(0.25, 1, "Measuring the distances")
    xyz = before.xyz if len(core) == len(before) and voxel is None else before.xyz[core]
    found = m3c2(xyz, earlier, later, scales, step, _outward(before, core, xyz, scales, settings))
    whole = _at_all_points(found, core, voxel, before)
    return SurfaceChanges(whole, compared, scales, alignment, source)


def _choose_scales(
    before: Points, after: Points, settings: DistanceSettings, progress: Progress
) -> tuple[Scales, Array]:
    """The lengths that are not set, and earlier points on smooth surfaces."""
    radius, normal = settings.cylinder_radius, settings.normal_radius
    if radius and normal and settings.max_depth and settings.registration_error is not None:
        scales = Scales(None if settings.vertical else normal, radius, settings.max_depth)
        return scales, before.xyz[:0]
    boxes = extent(before), extent(after)
    box = np.array([np.maximum(boxes[0][0], boxes[1][0]), np.minimum(boxes[0][1], boxes[1][1])])

    def texture(points: Points) -> Texture:
        cell = 2 * pulse_spacing(points)
        index = CellIndex(points.xyz, points.usable, cell)
        return measure_texture(index, draw_probes(points.xyz, points.usable, box), cell)

    first, second = parallel.run(texture, (before, after), progress.still())
    radius = radius or _rounded(max(first.radius, second.radius))
    normal = normal or _rounded(
        max(NORMAL_RADII * max(radius, first.radius), ROUGHNESS_RADII * first.roughness)
    )
    depth = settings.max_depth or _rounded(max(DEPTH_RADII * radius, LEAST_DEPTH))
    # The first cylinder spans the noise of both surveys, and the relief across its own width.
    roughness = max(first.roughness, second.roughness)
    start = max(NORMAL_RADII * radius, ROUGHNESS_RADII * roughness)
    first_depth = None if settings.max_depth else min(_rounded(start), depth)
    needed = math.ceil(math.log(max(first.widest, second.widest) / radius, WIDENING))
    is_set = settings.cylinder_radius or settings.normal_radius
    widenings = 0 if is_set else int(np.clip(needed, *WIDENINGS))
    ball = None if settings.vertical else normal
    return Scales(ball, radius, depth, 0.0, first_depth, widenings, roughness), first.probes


def _rounded(metres: float) -> float:
    """Up to two digits, so that the figures in the log can be typed in again."""
    step = 10 ** (np.floor(np.log10(metres)) - 1)
    return float(f"{np.ceil(metres / step - 1e-6) * step:.2g}")


def _indices(before: Points, after: Points, cell: float, progress: Progress) -> list[CellIndex]:
    return parallel.run(
        lambda p: CellIndex(p.xyz, p.usable, cell), (before, after), progress.still()
    )


def _is_crowded(probes: Array, indices: tuple[CellIndex, CellIndex], scales: Scales) -> bool:
    counts = (index.planes(probes, scales.cylinder_radius).count for index in indices)
    return max(each.mean() for each in counts) > CROWDED_CYLINDER


def _thinned(points: Points, size: float) -> tuple[Points, Array, Array]:
    """With one usable point in each voxel; those points' rows; and each point's voxel."""
    rows, voxel = thin(points.xyz, points.usable, size)
    usable = np.zeros(len(points), bool)
    usable[rows] = True
    return replace(points, usable=usable), rows, voxel


def _outward(
    before: Points, core: Array, xyz: Array, scales: Scales, settings: DistanceSettings
) -> Array | None:
    """None where up is right: a raster, like bare ground, has one height at each place."""
    if scales.normal_radius is None or settings.ground or before.raster_cell:
        return None
    if before.origin is not None:
        return towards_sensor(xyz, before.origin[core])
    return outward_directions(xyz, scales.normal_radius)


def _at_all_points(found: Distances, core: Array, voxel: Array | None, before: Points) -> Distances:
    if voxel is None and len(core) == len(before):
        return found
    whole = Distances.unanswered(len(before))
    if voxel is None:
        whole.put(core, found)
    else:
        whole.put(voxel >= 0, found.take(voxel[voxel >= 0]))
    return whole
