"""The registration error between two scans, measured on their planes."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..change.linking import members, voxels
from ..codes import Surface
from .masses import Uncertainty
from .scan import Layer, Scan

#: Points that are tried, of the ground and of the rest.
SAMPLE = 15_000
#: Twins lie within this many metres, and their normals agree to this cosine.
FARTHEST_TWIN, PARALLEL = 1.0, 0.9
#: A vehicle's position error stays much the same over this many metres.
STRETCH = 10.0
FEWEST_TWINS = 25
#: The share of the stretches whose error is to be covered. The rest may hold changed things.
COVERED = 0.9
#: Metres: what is left of calibration at best, and the paper's figure where nothing is measured.
LEAST_ERROR, USUAL_ERROR = 0.02, 0.1

_FLAT = Surface.GROUND, Surface.PLANAR


def measure_uncertainty(before: Scan, after: Scan) -> Uncertainty:
    """The offset between the scans in a bad stretch and direction.

    One figure over all planes would be the road's, which hides every horizontal error.
    """
    pairs = (before.ground, after.ground), (before.raised, after.raised)
    offsets = [offset for pair in pairs for offset in _offsets(before, after, *pair)]
    error = float(np.quantile(offsets, COVERED)) if offsets else USUAL_ERROR
    return Uncertainty(max(before.ranging, after.ranging), max(error, LEAST_ERROR))


def _offsets(own: Scan, other: Scan, ours: Layer, theirs: Layer) -> list[float]:
    """The median distance between twin planes, for each stretch and each axis that they face."""
    rows = ours.rows[:: len(ours.rows) // SAMPLE + 1]
    away, found = theirs.tree.query(own.xyz[rows], distance_upper_bound=FARTHEST_TWIN)
    rows, twins = rows[np.isfinite(away)], theirs.rows[found[np.isfinite(away)]]
    normal = own.inward[rows]
    alike = np.isin(own.surface[rows], _FLAT) & np.isin(other.surface[twins], _FLAT)
    alike &= _dot(normal, other.inward[twins]) > PARALLEL
    rows, twins, normal = rows[alike], twins[alike], normal[alike]

    axis = np.abs(normal).argmax(axis=1)
    sign = np.sign(normal[np.arange(len(axis)), axis])
    apart = sign * _dot(normal, other.xyz[twins] - own.xyz[rows])
    _, group = voxels(np.column_stack([own.xyz[rows, :2], axis * STRETCH]), STRETCH)
    return [abs(np.median(apart[each])) for each in members(group) if len(each) >= FEWEST_TWINS]


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->i", one, other)
