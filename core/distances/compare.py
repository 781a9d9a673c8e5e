"""Two surveys' points in, distances at the earlier one's out: decide the scales, then measure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from .. import parallel
from ..alignment.result import Alignment
from ..alignment.stable_area import points_in
from ..arrays import Array
from ..heights.aligning import find_alignment
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent
from ..spatial.sampling import thin
from .index import CellIndex
from .m3c2 import Distances, Scales, m3c2
from .orientation import Orientation, orient, towards_sensor
from .probes import choose_scales, draw_probes, measure_misfit
from .settings import DistanceSettings

#: Distances that typically exceed this many residuals, plus so many metres, put those in doubt.
MISFIT_RESIDUALS, MISFIT_METRES = 3.0, 0.01


@dataclass(frozen=True)
class Method:
    """What is measured once for a job, so that all its blocks are compared alike."""

    scales: Scales
    thinning: float  #: see `Plan`
    middle: tuple[float, ...]  #: of the earlier points. Walls face it if nothing else tells.
    alignment: Alignment | None
    error_source: str = ""  #: where the registration error came from, in words

    def to_json(self) -> dict[str, Any]:
        alignment = self.alignment and self.alignment.to_json()
        return {**vars(self), "scales": asdict(self.scales), "alignment": alignment}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Method:
        alignment = saved["alignment"] and Alignment.from_json(saved["alignment"])
        return Method(**{**saved, "scales": Scales(**saved["scales"]), "alignment": alignment})


@dataclass(frozen=True)
class SurfaceChanges:
    distances: Distances  #: for every point of the earlier survey
    method: Method

    @property
    def scales(self) -> Scales:
        return self.method.scales


def surface_distances(
    before: Points,
    after: Points,
    settings: DistanceSettings,
    progress: Progress,
    among: Sequence[Array] | None = None,
    stable: shapely.Geometry | None = None,
) -> SurfaceChanges:
    """M3C2 between the points in the masks `among`, by default the usable ones.

    The surveys are aligned on all their usable points, or on those in the area `stable`.
    """
    step = progress.part(0, 0.1)
    alignment = find_alignment(before, after, stable, step) if settings.align else None
    before, after = compared_points(before, after, alignment, among)
    step = progress.part(0.1, 0.25, "Choosing the radii")
    method, probes = choose_method(before, after, settings, alignment, step)
    indexed = Indexed.of(before, after, method, not settings.ground, step)
    method = with_error(method, indexed, probes, settings, stable, progress)
    found = indexed.distances(method.scales, progress.part(0.25, 1, "Measuring the distances"))
    return SurfaceChanges(found, method)


def compared_points(
    before: Points, after: Points, alignment: Alignment | None, among: Sequence[Array] | None
) -> tuple[Points, Points]:
    """Aligned, and `usable` only `among` those masks."""
    after = alignment.transform.move_points(after) if alignment else after
    if among:
        return replace(before, usable=among[0]), replace(after, usable=among[1])
    return before, after


def choose_method(
    before: Points,
    after: Points,
    settings: DistanceSettings,
    alignment: Alignment | None,
    progress: Progress,
) -> tuple[Method, Array]:
    """Still without a registration error, and the probes that `with_error` measures it at."""
    plan = choose_scales(before, after, settings, progress)
    if size := plan.thinning:
        progress.info(f"Dense parts are thinned to {size:.3f} m. Points that close share a result.")
    middle = tuple(float(axis[before.usable].mean(dtype=np.float64)) for axis in before.xyz.T)
    return Method(plan.scales, plan.thinning, middle, alignment), plan.probes


def with_error(
    method: Method,
    indexed: Indexed,
    probes: Array,
    settings: DistanceSettings,
    stable: shapely.Geometry | None,
    progress: Progress,
) -> Method:
    if settings.registration_error is not None:
        error, source = settings.registration_error, "as given"
    else:
        if stable is not None:
            probes = draw_probes(points_in(stable, indexed.before), indexed.later_extent)
        misfit = measure_misfit(probes, indexed.earlier, indexed.later, method.scales)
        error, source = _registration_error(method.alignment, misfit, stable is not None, progress)
    scales = replace(method.scales, registration_error=float(error))
    return replace(method, scales=scales, error_source=source)


@dataclass(frozen=True)
class Indexed:
    """Two surveys, or a block of them, thinned and ready to be searched."""

    before: Points
    stand_in: Array | None  #: if they were thinned, the row whose result each earlier point gets
    outward: Array | None
    orientation: Orientation | None  #: where `outward` comes from, if it is from the surfaces
    earlier: CellIndex
    later: CellIndex
    later_extent: Array

    @staticmethod
    def of(
        before: Points,
        after: Points,
        method: Method,
        oriented: bool,
        progress: Progress,
        turned: Sequence[int] = (),
    ) -> Indexed:
        """Unless they are to be `oriented`, normals point up. `turned` is as for `orient`."""
        stand_in, radius = None, method.scales.cylinder_radius
        if size := method.thinning:
            (before, stand_in), (after, _) = _thinned(before, size), _thinned(after, size)
        tasks: list[Callable[[], Any]] = [
            lambda: _outward(before, method, turned) if oriented else (None, None),
            partial(CellIndex, before.xyz, before.usable, radius),
            partial(CellIndex, after.xyz, after.usable, radius),
            partial(extent, after),
        ]
        (outward, orientation), *rest = parallel.run(lambda task: task(), tasks, progress)
        return Indexed(before, stand_in, outward, orientation, *rest)

    def distances(
        self, scales: Scales, progress: Progress, wanted: Array | None = None
    ) -> Distances:
        """For each earlier point. With a mask `wanted`, the others may be left unanswered."""
        order = self.earlier.order
        if wanted is not None:
            needed = np.zeros(len(wanted), bool)
            needed[wanted if self.stand_in is None else self.stand_in[wanted]] = True
            order = order[needed[order]]
        both = self.earlier, self.later
        found = m3c2(self.before.xyz, *both, scales, progress, self.outward, order)
        return found if self.stand_in is None else found.take(self.stand_in)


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
    if not points.usable.any():
        return points, np.arange(len(points))
    rows, voxel = thin(points.xyz, points.usable, size)
    usable = np.zeros(len(points), bool)
    usable[rows] = True
    return replace(points, usable=usable), np.where(voxel < 0, np.arange(len(points)), rows[voxel])


def _outward(
    before: Points, method: Method, turned: Sequence[int]
) -> tuple[Array | None, Orientation | None]:
    """None where up is right: a raster has one height at each place."""
    if (radius := method.scales.normal_radius) is None or before.raster_cell:
        return None, None
    if before.origin is not None:
        return towards_sensor(before.xyz, before.origin), None
    found = orient(before, radius, method.middle, turned)
    return found.outward.take(found.voxel, axis=0), found
