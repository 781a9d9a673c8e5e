"""Two surveys' points in, distances at the earlier one's out: decide the scales, then measure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from .. import parallel
from ..alignment.register import register
from ..alignment.result import Alignment
from ..alignment.stable_area import points_in
from ..arrays import Array
from ..heights.normalised import are_canopy_models
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent
from ..spatial.sampling import thin
from .index import CellIndex
from .m3c2 import Distances, Scales, m3c2
from .orientation import outward_directions, towards_sensor
from .probes import choose_scales, draw_probes, measure_misfit
from .settings import DistanceSettings

#: Distances that typically exceed this many residuals, plus so many metres, put those in doubt.
MISFIT_RESIDUALS, MISFIT_METRES = 3.0, 0.01
#: With this share usable, the rest cannot turn a surface round, and the points need no copy.
_NEARLY_ALL = 0.99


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
    stable: shapely.Geometry | None = None,
) -> SurfaceChanges:
    """M3C2 between the points in the masks `among`, by default the usable ones.

    The surveys are aligned on all their usable points, or on those in the area `stable`.
    """
    alignment = None
    if settings.align and (stable is not None or not are_canopy_models(before, after, progress)):
        step = progress.part(0, 0.1, "Aligning the surveys")
        alignment = register(after, before, step, stable=stable)
        after = alignment.transform.move_points(after)
    if among:
        before, after = replace(before, usable=among[0]), replace(after, usable=among[1])
    step = progress.part(0.1, 0.25, "Choosing the radii")
    plan, compared = choose_scales(before, after, settings, step), np.count_nonzero(before.usable)
    scales, stand_in = plan.scales, None
    if size := plan.thinning:
        progress.info(f"Dense parts are thinned to {size:.3f} m. Points that close share a result.")
        (before, stand_in), (after, _) = _thinned(before, size), _thinned(after, size)
    tasks: list[Callable[[], Any]] = [
        partial(_outward, before, scales, settings),
        partial(CellIndex, before.xyz, before.usable, scales.cylinder_radius),
        partial(CellIndex, after.xyz, after.usable, scales.cylinder_radius),
    ]
    outward, earlier, later = parallel.run(lambda task: task(), tasks, step)

    if settings.registration_error is not None:
        error, source = settings.registration_error, "as given"
    else:
        probes = (
            plan.probes if stable is None else draw_probes(points_in(stable, before), extent(after))
        )
        misfit = measure_misfit(probes, earlier, later, scales)
        error, source = _registration_error(alignment, misfit, stable is not None, progress)
    scales = replace(scales, registration_error=error)

    step = progress.part(0.25, 1, "Measuring the distances")
    found = m3c2(before.xyz, earlier, later, scales, step, outward, earlier.order)
    if stand_in is not None:
        found = found.take(stand_in)
    return SurfaceChanges(found, int(compared), scales, alignment, source)


def _registration_error(
    alignment: Alignment | None, misfit: float, is_stable: bool, progress: Progress
) -> tuple[float, str]:
    """The alignment's residual, or else the `misfit` of the distances, and its source in words."""
    if not (alignment and alignment.reliable):
        if is_stable:
            return misfit, "measured on the stable area"
        return misfit, "measured on smooth surfaces, most of which are taken to be unchanged"
    if misfit > MISFIT_RESIDUALS * alignment.residual + MISFIT_METRES:
        progress.warn(
            f"Smooth surfaces typically differ by {misfit:.3f} m, far more than the registration "
            f"error of {alignment.residual:.3f} m. Unless most of them moved, the surveys are "
            "poorly aligned and too much is significant: set the registration error to that figure."
        )
    return alignment.residual, "left by the alignment"


def _thinned(points: Points, size: float) -> tuple[Points, Array]:
    """With one usable point in each voxel, and for each point the row that stands in for it."""
    rows, voxel = thin(points.xyz, points.usable, size)
    usable = np.zeros(len(points), bool)
    usable[rows] = True
    return replace(points, usable=usable), np.where(voxel < 0, np.arange(len(points)), rows[voxel])


def _outward(before: Points, scales: Scales, settings: DistanceSettings) -> Array | None:
    """None where up is right: a raster, like bare ground, has one height at each place."""
    if scales.normal_radius is None or settings.ground or before.raster_cell:
        return None
    if before.origin is not None:
        return towards_sensor(before.xyz, before.origin)
    if before.usable.mean() > _NEARLY_ALL:
        return outward_directions(before.xyz, scales.normal_radius)
    outward, rows = np.zeros((len(before), 3), np.int8), np.flatnonzero(before.usable)
    outward[rows] = outward_directions(before.xyz.take(rows, axis=0), scales.normal_radius)
    return outward
