"""Telling a terrestrial or mobile scan from an airborne one."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..points import Points, pair_returns
from ..spatial.keys import cell_keys, label_keys

#: From the air most rays are steeper than this, in degrees from the vertical.
AIRBORNE_DEGREES = 50.0
#: From the ground, the fullest tenth of the cells holds more than this share of the points. From
#: the air it holds a third at most, even where strips overlap.
CONCENTRATED_SHARE = 0.5
#: Those cells also hold more points per m² than this.
CONCENTRATED_DENSITY = 100.0
FEWEST_PULSES = 50
#: Pieces cut from a street scan are denser than this many points per m², and fill less than this
#: share of the squares of `PIECE_METRES` that they touch. From the air, ground lies in between.
PIECES_DENSITY, PIECES_SHARE, PIECE_METRES = 300.0, 0.35, 4.0

_SAMPLE = 20_000
_POINTS_PER_CELL = 10


def looks_ground_based(points: Points, share: float = 1.0) -> bool:
    """True if the rays are mostly flat or, where none is known, the density peaks along a track.

    If `points` are a sample, `share` is their share of the whole survey.
    """
    stride = len(points) // _SAMPLE | 1
    sample = points.take(np.flatnonzero(points.usable[::stride]) * stride)
    lines = _known_lines(points, sample)
    if len(lines) >= FEWEST_PULSES:
        from_vertical = np.degrees(np.arctan2(np.hypot(lines[:, 0], lines[:, 1]), lines[:, 2]))
        return bool(np.median(from_vertical) > AIRBORNE_DEGREES)
    return len(sample) > 100 * _POINTS_PER_CELL and _is_concentrated(sample.xyz, stride / share)


def looks_cut_from_street(points: Points) -> bool:
    """True for dense, scattered pieces with no ground between them. That is a hint, not proof."""
    xyz = points.xyz[:: len(points) // (3 * _SAMPLE) | 1]
    fine, coarse = (
        len(label_keys(cell_keys(xyz, size))[0]) * size**2
        for size in (PIECE_METRES / 8, PIECE_METRES)
    )
    is_sampled_well = len(xyz) >= 5 * fine / (PIECE_METRES / 8) ** 2
    return is_sampled_well and len(points) > PIECES_DENSITY * fine and fine < PIECES_SHARE * coarse


def _known_lines(points: Points, sample: Points) -> Array:
    """Vectors that point back to the sensor."""
    if sample.origin is not None:
        lines = sample.origin - sample.xyz
        return lines[np.isfinite(lines).all(axis=1)]
    if points.time is None:
        return np.empty((0, 3))
    run = points.take(slice(len(points) // 2, len(points) // 2 + _SAMPLE))
    is_end = (run.return_count > 1) & ((run.return_number == 1) | run.is_last)
    ends = run.take(is_end)
    first, last = pair_returns(ends)
    lines = ends.xyz[first] - ends.xyz[last]
    # Pulses that share a coarse time pair up wrongly, into flat lines: only steep ones are proof.
    steep = lines[:, 2] > np.hypot(lines[:, 0], lines[:, 1])
    return lines if 2 * steep.sum() > len(lines) else lines[:0]


def _is_concentrated(xyz: Array, stride: float) -> bool:
    cell = 0.5
    while True:
        counts = np.unique(cell_keys(xyz, cell), return_counts=True)[1]
        if counts.mean() >= _POINTS_PER_CELL:
            break
        cell *= max(np.sqrt(_POINTS_PER_CELL / counts.mean()), 1.5)
    fullest = np.sort(counts)[-(len(counts) // 10 + 1) :]
    density = fullest.mean() * stride / cell**2
    return bool(fullest.sum() > CONCENTRATED_SHARE * len(xyz) and density > CONCENTRATED_DENSITY)
