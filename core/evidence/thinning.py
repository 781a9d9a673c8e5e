"""Fewer rays where there are far more than a comparison can use.

A ray reaches as far however dense the survey is, so the work at each point grows with the density,
and the whole with its square. Rays are drawn by position, so every block draws the same ones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..points import Points
from ..spatial.cells import Groups
from ..spatial.keys import label_keys, voxel_keys
from ..spatial.sampling import HASH_RANGE, position_hash
from .beams import Beams

#: Pulses per m² that are followed. Nine of them pass within the narrowest half-width of a point.
MOST_DENSITY = 128.0
#: Where a cubic metre holds this many times as many returns, as under a hovering drone, it is
#: thinned too. No wall or overlap of an ordinary survey gets there.
CROWDED = 4.0
#: Cubic metres are counted on this share of the rays.
_COUNTED = 1 / 16


def followed_share(spacing: float) -> float:
    """The share of the pulses, `spacing` metres apart, whose rays are followed."""
    return min(MOST_DENSITY * spacing**2, 1.0)


def thinned(beams: Beams, spacing: float) -> Beams:
    """`beams` with their `followed_share` of rays, and fewer where they are `CROWDED`."""
    kept = _followed(beams.survey.points, followed_share(spacing))
    if kept is None:
        return beams
    places = np.flatnonzero(kept[beams.bundles.order])
    starts = np.searchsorted(places, beams.bundles.starts).astype(np.int64)
    filled = np.diff(starts) > 0
    bundles = Groups(beams.bundles.order[places], starts[np.append(filled, True)])
    return replace(beams, bundles=bundles, bounds=beams.bounds[filled])


def _followed(points: Points, share: float) -> Array | None:
    """A mask of the rays to follow; None for all."""
    hashes = position_hash(points.xyz)
    rows = np.flatnonzero(hashes < np.uint32(share * _COUNTED * HASH_RANGE))
    rows = rows[points.usable[rows]]
    if not len(rows):
        return None
    first, voxel = label_keys(_cubic_metres(points.xyz.take(rows, axis=0)))
    excess = np.bincount(voxel) / (_COUNTED * MOST_DENSITY)
    crowded = np.flatnonzero(excess > CROWDED)
    if not len(crowded):
        return hashes < share * HASH_RANGE if share < 1 else None
    places = points.xyz[rows[first[crowded]]]
    voxel = label_keys(_cubic_metres(np.concatenate([places, points.xyz])))[1][len(places) :]
    limits = share * HASH_RANGE / np.append(excess[crowded], 1.0)
    return hashes < limits[np.minimum(voxel, len(places))]


def _cubic_metres(xyz: Array) -> Array:
    return voxel_keys(xyz, 1.0)[0]
