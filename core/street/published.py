"""The four methods of Xiao 2015, table 2: a verdict for each point by itself."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..change.published import group_flagged
from ..change.verdicts import CODES, Judged
from ..codes import Change
from ..progress import Progress
from .masses import THICKNESS, Uncertainty, relations
from .occupancy import occupancy
from .scan import VOXEL, PointIndex, Scan
from .settings import Method
from .triangles import triangle_distances

#: d_min in metres. The paper gives no value: this is its lambda_n, three registration errors.
LEAST_DISTANCE = THICKNESS


def judge(
    own: Scan,
    other: Scan,
    change: str,
    uncertainty: Uncertainty,
    method: Method,
    progress: Progress,
) -> Judged:
    """Each point of `own` is consistent with `other`, uncertain, or in conflict and so `change`."""
    points = own.whole.points
    rows = np.flatnonzero(own.to_whole(own.is_judged))
    if method in (Method.TRIANGLES, Method.COMBINED):
        rows = rows[_is_distant(points.xyz[rows], other, progress.part(0, 0.4))]

    conflict, support = np.zeros(len(points), np.float32), points.usable.astype(np.float32)
    if method is Method.TRIANGLES:
        conflict[rows], support[rows] = 1, 0
    else:
        normals = method is not Method.OCCUPANCY
        inward = own.inward[own.voxel[rows]] if normals else own.whole.rays.direction[rows]
        conflict[rows], support[rows] = occupancy(
            points.xyz[rows], inward, other, uncertainty, progress.part(0.4, 0.9), normals=normals
        )

    conflicting, consistent, uncertain = relations(uncertainty.peak()[1], conflict, support)
    flagged = points.usable & (conflicting > np.maximum(consistent, uncertain))
    evidence = own.evidence(conflict, support)
    verdict = np.where(consistent >= uncertain, Change.UNCHANGED, Change.UNOBSERVED)
    verdict[flagged], verdict[~points.usable] = CODES[change][0], Change.NOT_COMPARED
    return Judged(evidence, group_flagged(evidence, flagged, VOXEL), verdict.astype(np.uint8))


def _is_distant(xyz: Array, other: Scan, progress: Progress) -> Array:
    """Eq. 11. A triangle is no further than its corners, so most points need none."""
    everything = PointIndex.of(other.xyz, other.sample.points.usable)
    distant = np.isinf(everything.distances(xyz, LEAST_DISTANCE, progress.part(0, 0.5)))
    distances = triangle_distances(xyz[distant], other.xyz, everything.tree, progress.part(0.5, 1))
    distant[distant] = distances >= LEAST_DISTANCE
    return distant
