"""Coarse alignment: the cross-correlation of two surface models of buildings, trees and terrain.

Every shift within reach is tried, so the result does not depend on where the search starts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from .patches import PATCH_CELLS, Patches
from .rigid import Rigid

#: Relief is height above the mean of the cells this far around, so datum and tilt drop out.
RELIEF_CELLS = 2
#: Relief is cut off here (metres), or one new tower would outweigh a street of houses.
MOST_RELIEF = 1.5
#: Ground with less relief than this (metres, RMS) has nothing to correlate.
LEAST_RELIEF = 0.15
#: The widest turn about the vertical that is tried.
WIDEST_TURN = np.radians(1.0)
MOST_TURNS = 41
#: A peak is distinct if no shift more than two cells from it scores this share of it, at these
#: correlations. A weak peak, as between a wood in leaf and a bare one, has to stand out more.
SECOND_PEAK_SHARES, AT_CORRELATIONS = (0.5, 0.85), (0.35, 0.65)
#: Below the first a correlation is weak. Below the second it is no peak at all.
WEAK_CORRELATION, LEAST_CORRELATION = 0.4, 0.15
#: The correlation of unrelated streets, and what chance adds to it in a single patch.
UNRELATED_CORRELATION, CHANCE_CORRELATION = 0.3, 0.5


@dataclass(frozen=True)
class CoarseAlignment:
    transform: Rigid  #: the best shift and turn on the map
    correlation: float  #: of the two reliefs there
    gain: float  #: over their correlation where the surveys lie
    distinct: bool  #: no other shift comes close
    certain: bool  #: distinct, and too strong for chance
    has_relief: bool  #: both surveys have more than `LEAST_RELIEF`


def coarse_alignment(patches: Patches, centre: Array) -> CoarseAlignment:
    """The shift and turn at which the reliefs correlate best."""
    reach, cell = patches.reach, patches.cell
    high = patches.target.heights(patches.corners, PATCH_CELLS, cell)[1]
    our_high = patches.moving.heights(patches.corners - reach, PATCH_CELLS + 2 * reach, cell)[1]
    sums = correlate(high, our_high)
    arms = (patches.corners + PATCH_CELLS / 2) - centre[:2] / cell
    turn, total = _best_turn(sums, arms)
    score = correlation(total)
    peak, distinct = find_peak(score)
    i, j = np.round(peak).astype(int)
    shift = np.r_[(reach - peak) * cell, 0.0]
    is_peak = min(i, j) > 0 and max(i, j) < 2 * reach  # and not a slope that goes on beyond reach
    weaker = min(total[1:3, i, j]) / max(total[3, i, j], 1.0)
    patches_seen = max(total[3, i, j], 1.0) / PATCH_CELLS**2
    return CoarseAlignment(
        Rigid.about(centre, shift, np.array([0, 0, turn])),
        float(score[i, j]),
        float(score[i, j] - correlation(sums.sum(axis=0))[reach, reach]) if is_peak else 0.0,
        distinct,
        distinct
        and bool(score[i, j] > UNRELATED_CORRELATION + CHANCE_CORRELATION / np.sqrt(patches_seen)),
        bool(weaker > LEAST_RELIEF**2),
    )


def correlate(inner: Array, outer: Array) -> Array:
    """For each patch and each place of `inner` in `outer`, four sums over cells that both cover.

    They are the product of the reliefs, the square of each, and the number of cells.
    """
    places = outer.shape[1] - inner.shape[1] + 1
    sums = np.zeros((len(inner), 4, places, places), np.float32)
    _correlate(*_relief(inner), *_relief(outer), sums)
    return sums


def correlation(sums: Array) -> Array:
    """The correlation at each place, marked down where few cells overlap."""
    cover = np.minimum(2 * sums[3] / max(sums[3].max(), 1.0), 1.0)
    return cover * sums[0] / np.sqrt(sums[1] * sums[2] + 1e-6)


def find_peak(score: Array) -> tuple[Array, bool]:
    """The place of the highest score, to a fraction of a cell, and whether it stands alone."""
    i, j = np.unravel_index(np.argmax(score), score.shape)
    peak = np.array([i, j], float)
    if not (0 < i < len(score) - 1 and 0 < j < len(score) - 1):
        return peak, False
    for axis, (before, top, after) in enumerate([score[i - 1 : i + 2, j], score[i, j - 1 : j + 2]]):
        peak[axis] += (after - before) / (2 * (top - min(before, after)) + 1e-9)  # a cone's tip
    others = score.copy()
    others[max(i - 2, 0) : i + 3, max(j - 2, 0) : j + 3] = 0
    share = np.interp(score[i, j], AT_CORRELATIONS, SECOND_PEAK_SHARES)
    return peak, bool(score[i, j] > LEAST_CORRELATION and others.max() < share * score[i, j])


def smooth(height: Array, reach: int) -> tuple[Array, Array]:
    """In a stack of rasters, the mean of the known cells within `reach`, and their share."""
    known = np.isfinite(height)
    size = 2 * reach + 1
    both = np.pad([np.where(known, height, 0), known], [(0, 0)] * 2 + [(reach, reach)] * 2)
    rows, columns = height.shape[1:]
    both = reduce(np.add, (both[:, :, k : k + rows] for k in range(size)))
    total, count = reduce(np.add, (both[..., k : k + columns] for k in range(size)))
    return total / np.maximum(count, 1), count / size**2


def _best_turn(sums: Array, arms: Array) -> tuple[float, Array]:
    """The turn, and the sum of the patches' tables, each displaced by it."""
    step = 0.7 / max(float(np.hypot(*arms.T).max()), 1.0)
    steps = min(int(WIDEST_TURN / step), MOST_TURNS // 2)
    places = sums.shape[-1]
    padded = np.pad(sums, [(0, 0), (0, 0), (places, places), (places, places)], "edge")
    padded[:, 0] = np.pad(sums[:, 0], [(0, 0), (places, places), (places, places)])
    tried = []
    for turn in sorted(step * np.arange(-steps, steps + 1), key=abs):
        displacement = np.round(turn * arms[:, ::-1] * [1, -1]).astype(int)
        total = np.zeros(sums.shape[1:])
        for table, (i, j) in zip(padded, (displacement + places).tolist()):
            total += table[:, i : i + places, j : j + places]
        tried.append((float(turn), total))
    return max(tried, key=lambda each: correlation(each[1]).max())


def _relief(height: Array) -> tuple[Array, Array]:
    """Clipped height above the surroundings, 0 where unknown, and 1 where it is known."""
    known = np.isfinite(height)
    height = _levelled(height)
    relief = np.clip(height - smooth(height, RELIEF_CELLS)[0], -MOST_RELIEF, MOST_RELIEF)
    relief[~known] = 0
    return relief.astype(np.float32), known.astype(np.float32)


def _levelled(height: Array) -> Array:
    """Less each raster's general slope, which would show as relief where a survey ends."""
    ramp = np.arange(height.shape[1], dtype=np.float32)
    for axis, shape in ((1, (-1, 1)), (2, (1, -1))):
        rises = np.diff(height, axis=axis)
        gentle = np.abs(rises) < MOST_RELIEF / 2
        slope = np.where(gentle, rises, 0).sum(axis=(1, 2)) / (gentle.sum(axis=(1, 2)) + 1)
        height = height - slope.astype(np.float32)[:, None, None] * ramp.reshape(shape)
    return height


@kernel
def _correlate(inner: Array, in_inner: Array, outer: Array, in_outer: Array, sums: Array) -> None:
    size, places = inner.shape[1], sums.shape[2]
    for patch in range(len(inner)):
        for i in range(places):
            for j in range(places):
                product = first = second = cells = np.float32(0)
                for a in range(size):
                    ours, known = inner[patch, a], in_inner[patch, a]
                    theirs, seen = outer[patch, a + i, j:], in_outer[patch, a + i, j:]
                    for b in range(size):
                        product += ours[b] * theirs[b]
                        first += ours[b] * ours[b] * seen[b]
                        second += theirs[b] * theirs[b] * known[b]
                        cells += known[b] * seen[b]
                sums[patch, 0, i, j], sums[patch, 1, i, j] = product, first
                sums[patch, 2, i, j], sums[patch, 3, i, j] = second, cells
