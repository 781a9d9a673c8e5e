"""The registration error between two scans, measured on their planes.

One figure over all planes would be the road's, which hides every horizontal error. So it is
measured for each stretch of the street and each direction.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, row_dots
from ..codes import Surface
from ..spatial.components import search_tree
from ..spatial.keys import rows_by_label, unique_voxels
from ..spatial.sampling import position_hash, thin
from .masses import Uncertainty
from .scan import PointIndex, Scan

#: One point in this many is tried, or this many points if that is more.
SAMPLE_STEP, SAMPLE = 20, 10_000
#: Corresponding points lie within this many metres, and their normals agree to this cosine.
FARTHEST_MATCH, PARALLEL = 1.2, 0.9
#: Along their plane they are within this many metres, or its own unevenness would count.
FARTHEST_ASIDE = 0.25
#: A vehicle's position error stays much the same over this many metres.
STRETCH = 10.0
#: Fewer correspondences than this give no reliable median.
FEWEST_MATCHES = 25
#: The share of the stretches whose error sigma_r covers. The rest may hold changed things.
COVERED = 0.9
#: Metres: what is left of calibration at best, and the paper's figure where nothing is measured.
LEAST_ERROR, USUAL_ERROR = 0.02, 0.1

_FLAT = Surface.GROUND, Surface.PLANAR


@dataclass(frozen=True)
class Misfit:
    """The registration error of the whole street, and of each stretch of it."""

    uncertainty: Uncertainty
    places: Array  #: (n, 2), the middles of the stretches
    errors: Array  #: metres at each, no less than the registration error of the whole
    steps: Sequence[int]  #: one point in so many was tried, of the ground and of the rest

    @property
    def worst(self) -> float:
        return float(self.errors.max())

    def at(self, xyz: Array) -> Array:
        """One sigma, in metres, by which an unchanged surface differs between the scans there."""
        errors = np.hypot(self.errors, self.uncertainty.ranging).astype(np.float32)
        first, cell = thin(xyz, np.ones(len(xyz), bool), STRETCH / 4)
        return errors[search_tree(self.places).query(xyz[first, :2])[1]][cell]


def measure_misfit(before: Scan, after: Scan, whole: Misfit | None = None) -> Misfit:
    """For pieces of two scans, give what was measured of the `whole` street."""
    pairs = (before.ground, after.ground), (before.raised, after.raised)
    steps = [min(len(ours.rows) // SAMPLE + 1, SAMPLE_STEP) for ours, _ in pairs]
    steps = list(whole.steps) if whole else steps
    found = np.vstack([_offsets(before, after, *pair, k) for pair, k in zip(pairs, steps)])
    places, axis, offset = found[:, :2], found[:, 2], found[:, 3]
    error = max(float(np.quantile(offset, COVERED)), LEAST_ERROR) if len(found) else USUAL_ERROR
    ranging = max(before.ranging, after.ranging)
    uncertainty = whole.uncertainty if whole else Uncertainty(ranging, error)
    if not len(found):
        return Misfit(uncertainty, np.zeros((1, 2)), np.array([uncertainty.registration]), steps)

    # A stretch counts only together with its neighbours: one van in place of another is no drift.
    errors = np.full(len(found), uncertainty.registration)
    for k, near in enumerate(search_tree(places).query_ball_point(places, 2 * STRETCH)):
        for facing in np.unique(axis[near]):
            alike = np.sort(offset[near][axis[near] == facing])
            errors[k] = max(errors[k], alike[-2] if len(alike) > 1 else 0)
    return Misfit(uncertainty, places, errors, steps)


def _offsets(own: Scan, other: Scan, ours: PointIndex, theirs: PointIndex, step: int) -> Array:
    """A row for each stretch and each axis that planes face there: x, y, the axis, and the median
    distance between corresponding planes."""
    rows = ours.rows[position_hash(own.xyz[ours.rows]) % step == 0]
    away, found = theirs.tree.query(own.xyz[rows], distance_upper_bound=FARTHEST_MATCH)
    rows, matches = rows[np.isfinite(away)], theirs.rows[found[np.isfinite(away)]]
    normal = own.inward[rows]
    alike = np.isin(own.surface[rows], _FLAT) & np.isin(other.surface[matches], _FLAT)
    alike &= row_dots(normal, other.inward[matches]) > PARALLEL
    offset = other.xyz[matches] - own.xyz[rows]
    alike &= row_dots(offset, offset) - row_dots(offset, normal) ** 2 < FARTHEST_ASIDE**2
    xyz, offset, normal = own.xyz[rows[alike]], offset[alike], normal[alike]

    axis = np.abs(normal).argmax(axis=1)
    apart = np.sign(normal[np.arange(len(axis)), axis]) * row_dots(normal, offset)
    _, stretch = unique_voxels(np.column_stack([xyz[:, :2], axis * STRETCH]), STRETCH)
    found = [
        [*xyz[each, :2].mean(axis=0), axis[each[0]], abs(np.median(apart[each]))]
        for each in rows_by_label(stretch)
        if len(each) >= FEWEST_MATCHES
    ]
    return np.reshape(found, (-1, 4))
