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
from ..spatial.keys import cell_keys, label_keys, pack, voxel_keys
from ..spatial.sampling import HASH_RANGE, position_hash
from .beams import Beams

#: Pulses per m² that are followed. Nine of them pass within the narrowest half-width of a point.
MOST_DENSITY = 128.0
#: So many returns of each cubic metre are followed, whatever lies under it. A wire or a twig then
#: keeps one within the least tolerance of all its places, which shows that it is still there.
FEWEST_RETURNS = 16.0
#: Where a cubic metre holds this many times as many returns, as under a hovering drone, it is
#: thinned too. No wall or overlap of an ordinary survey gets there.
CROWDED = 4.0
#: Cubic metres are counted on this share of the rays.
_COUNTED = 1 / 16


def followed_share(spacing: float) -> float:
    """The share of the pulses, `spacing` metres apart, whose rays are followed."""
    return min(MOST_DENSITY * spacing**2, 1.0)


def thinned(beams: Beams, spacing: float) -> Beams:
    """`beams` with their `followed_share` of rays: more where they are few, fewer if `CROWDED`."""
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
    limits = HASH_RANGE * (_shares(points, share) if share < 1 else 1.0)
    rows = np.flatnonzero(hashes < np.asarray(_COUNTED * limits, np.uint32))
    rows = rows[points.usable[rows]]
    if not len(rows):
        return None
    first, voxel = label_keys(_cubic_metres(points.xyz.take(rows, axis=0)))
    distinct = label_keys(pack(voxel, hashes[rows]))[0]  # repeats are drawn all or none
    excess = np.bincount(voxel[distinct]) / (_COUNTED * MOST_DENSITY)
    crowded = np.flatnonzero(excess > CROWDED)
    if len(crowded):
        places = points.xyz[rows[first[crowded]]]
        voxel = label_keys(_cubic_metres(np.concatenate([places, points.xyz])))[1][len(places) :]
        limits = limits / np.append(excess[crowded], 1.0)[np.minimum(voxel, len(places))]
    return hashes < limits if len(crowded) or share < 1 else None


def _shares(points: Points, least: float) -> Array:
    """For each point, the share to follow: more where its square or cubic metre holds few."""
    square = label_keys(cell_keys(points.xyz, 1.0))[1]
    pulses = np.bincount(square, points.usable & points.is_last)
    shares = np.clip(MOST_DENSITY / np.maximum(pulses, 1), least, 1)[square]
    cube = label_keys(_cubic_metres(points.xyz))[1]
    returns = np.maximum(np.bincount(cube, points.usable), FEWEST_RETURNS)
    return np.maximum(shares, (FEWEST_RETURNS / returns)[cube], out=shares)


def _cubic_metres(xyz: Array) -> Array:
    return voxel_keys(xyz, 1.0)[0]
