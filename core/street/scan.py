"""A scan made ready for comparing: thinned, with its pattern, its ground and its shapes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from .. import parallel
from ..alignment.rigid import Rigid
from ..arrays import Array, row_dots
from ..change.point_evidence import PointEvidence
from ..codes import Surface
from ..evidence.beams import Beams
from ..progress import Progress
from ..spatial.components import search_tree
from ..spatial.sampling import thin
from ..surfaces.analyse import find_ground
from ..surfaces.terrain import Terrain, find_terrain
from ..survey import Survey
from .pattern import Patterns, Prisms, measure_prisms
from .shapes import find_shapes

#: The side of the voxels that a scan is thinned to, in metres: the paper's line spacing and
#: registration error. Finer rays add time and no evidence.
VOXEL = 0.1
#: The ranging noise is taken to lie in this span, in metres.
RANGING = (0.005, 0.05)
#: At one of these shares of the way back, a mirrored ray is this many metres under the terrain.
MIRROR_BACK, MIRROR_DEPTH = (0.15, 0.3, 0.5), 0.7


@dataclass(frozen=True)
class PointIndex:
    """Some of a sample's points, ready to be searched."""

    rows: Array
    tree: cKDTree

    @staticmethod
    def of(xyz: Array, among: Array) -> PointIndex:
        rows = np.flatnonzero(among)
        return PointIndex(rows, search_tree(xyz.take(rows, axis=0)))

    def distances(self, xyz: Array, most: float, progress: Progress) -> Array:
        """From each of `xyz` to the nearest of these points; infinite if over `most` metres."""

        def search(start: int, stop: int) -> Array:
            return self.tree.query(xyz[start:stop], distance_upper_bound=most)[0]

        parts = parallel.run_chunks(search, len(xyz), progress)
        return np.concatenate([np.empty(0), *parts], dtype=np.float32)


@dataclass(frozen=True)
class Scan:
    """Arrays have a row for each point of the `sample`, except `voxel`."""

    whole: Survey
    voxel: Array  #: for each point of the `whole`, the sample's point in its voxel; -1 if unusable
    sample: Survey
    is_judged: Array  #: the other points only lend their rays and their surfaces
    patterns: Patterns
    prisms: Prisms
    surface: Array
    height: Array  #: metres above the `terrain`
    terrain: Terrain
    inward: Array  #: (n, 3), the normal that points away from the scanner; off planes, the ray
    ranging: float  #: metres of noise on planes, one sigma
    beams: Beams
    ground: PointIndex
    raised: PointIndex

    @property
    def xyz(self) -> Array:
        return self.sample.points.xyz

    def spacing(self, rows: Array | slice) -> tuple[Array, Array]:
        """The step and the gap between the scanner's rays at some of the sample's points."""
        return self.prisms.take(rows).spacing(self.sample.rays.length[rows])

    def to_whole(self, values: Array) -> Array:
        """The sample's `values` for each point of the whole; zero where it is not usable."""
        return np.append(values, values.dtype.type(0))[self.voxel]

    def evidence(self, conflict: Array, support: Array) -> PointEvidence:
        """What is known of each point of the whole, given the other scan's masses at it."""
        points = self.whole.points
        height = points.xyz[:, 2] - self.to_whole(self.xyz[:, 2] - self.height)
        recorded = points.xyz, points.usable, points.is_last, points.classification
        unknown = np.broadcast_to(np.float32(np.inf), len(points))
        return PointEvidence(
            *recorded, self.to_whole(self.surface), height, conflict, support, unknown
        )


def thinned(survey: Survey) -> Survey:
    """The sample that `prepare` draws."""
    return survey.take(thin(survey.points.xyz, survey.points.usable, VOXEL)[0])


def patterns_of(survey: Survey, progress: Progress) -> Patterns:
    """Those that `prepare` measures."""
    rows = thin(survey.points.xyz, survey.points.usable, VOXEL)[0]
    return measure_prisms(survey, rows, progress)[1]


def prepare(
    survey: Survey,
    progress: Progress,
    transform: Rigid | None = None,
    patterns: Patterns | None = None,
    judged: Array | None = None,
) -> Scan:
    """Thin a scan, move it by `transform`, and measure its pattern, terrain and normals.

    For a piece of a scan, give the `patterns` of the whole, and the mask of the `judged` points.
    """
    rows, voxel = thin(survey.points.xyz, survey.points.usable, VOXEL)
    is_judged = np.ones(len(rows), bool) if judged is None else judged[rows]
    prisms, patterns = measure_prisms(survey, rows, progress.part(0.1, 0.3), patterns)
    if transform:
        survey = transform.move(survey)
        prisms = replace(prisms, across=Rigid(transform.rotation).apply(prisms.across))
    sample = survey.take(rows)

    points = sample.points
    terrain = _terrain(sample, progress.part(0.3, 0.4))
    surfaces = find_ground(points, terrain, VOXEL, progress.part(0.4, 0.45))
    raised = surfaces.surface != Surface.GROUND
    spacing = np.maximum(*prisms.spacing(sample.rays.length))
    shapes = find_shapes(points, raised, spacing, progress.part(0.45, 0.9))
    surface = surfaces.surface + shapes.surface
    inward = _inward(surfaces.normal + shapes.normal, sample.rays.direction)

    rough = shapes.roughness[shapes.surface == Surface.PLANAR]
    ranging = float(np.clip(np.median(rough), *RANGING)) if len(rough) else RANGING[1]
    layers = PointIndex.of(points.xyz, ~raised), PointIndex.of(points.xyz, raised)
    beams = Beams.of(sample, VOXEL)
    lying = surface, surfaces.height, terrain, inward
    drawn = survey, voxel, sample, is_judged
    return Scan(*drawn, patterns, prisms, *lying, ranging, beams, *layers)


def _terrain(sample: Survey, progress: Progress) -> Terrain:
    """Paint and puddles mirror pulses, whose returns then seem to lie under the road and dig pits
    in the terrain. They are recognised by rays that run underground."""
    points, rays = sample.points, sample.rays
    terrain = find_terrain(points, VOXEL, progress.part(0, 0.5))
    falling = np.flatnonzero(rays.direction[:, 2] < 0)
    ends, lines = points.xyz[falling], rays.length[falling, None] * rays.direction[falling]
    mirrored = np.zeros(len(sample), bool)
    for share in MIRROR_BACK:
        back = ends - np.float32(share) * lines
        mirrored[falling] |= back[:, 2] < terrain.under(back)[:, 0] - MIRROR_DEPTH
    if not mirrored.any() or mirrored.all():
        return terrain
    return find_terrain(replace(points, usable=~mirrored), VOXEL, progress.part(0.5, 1))


def _inward(normal: Array, direction: Array) -> Array:
    side = np.sign(row_dots(normal, direction))[:, None]
    return side * normal + (side == 0) * direction
