"""The systematic offset of each footprint: its block's best fit, smoothed by its neighbours'."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import fft, ndimage
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from .. import parallel
from ..arrays import Array
from ..progress import Progress
from ..spatial.polygons import centres
from .cover import GAP, HIDDEN, OPEN, ROOF, Cover

#: Trial shifts are this many metres apart, or wider so that there are at most this many each way.
STEP, MOST_STEPS = 0.5, 12
#: The score of a square metre of footprint on each kind of cover.
SCORE = {ROOF: 1.0, OPEN: -1.0, HIDDEN: 0.0, GAP: 0.0}
_SCORES = np.array([SCORE[state] for state in sorted(SCORE)], np.float32)
#: A footprint contributes to the shift field if some shift scores this much per square metre.
LEAST_FIT = 0.4
#: The neighbours that make the field, and the rank of the one whose weight is a half.
NEIGHBOURS, HALF_WEIGHT_RANK = 48, 8
#: The length, in metres, over which a block is taken to be shifted as one.
BLOCK_REACH = 20.0
#: Even in a perfect map, eaves scatter the best shifts by this many metres.
LEAST_SCATTER = 0.2
#: A house whose best fit is this many scatters from the field has changed, and takes the field.
OUTLIER = 3.0
#: Fits that differ by less than this, in metres of misplaced wall, are equally good.
FIT_NOISE = 0.05
#: What one house must gain, in the same unit, to be shifted at all. Many together need less.
LEAST_GAIN = 0.3
#: What a metre of shift costs, in the same unit: of equally good shifts, the shorter wins.
SHIFT_COST = 0.02
#: Footprints worked on at once: their tables of trials are a few megabytes.
CHUNK = 2048


@dataclass(frozen=True)
class _Fits:
    """How well each footprint fits at each trial shift, and which footprints are its neighbours."""

    trials: Array  #: (t, 2) metres
    scores: Array  #: (n, t) square metres
    slope: Array  #: (n,) the score that a footprint loses for each metre it is misplaced
    blocks: Array  #: (n,) the group of touching footprints that each is in
    rows: Array  #: (m,) the footprints whose shifts are sought
    nearest: Array  #: (m, k) rows of the nearest footprints that fit somewhere, itself included
    distance: Array  #: (m, k) metres to them

    def pooled(self, weights: Array) -> Array:
        """The weighted sum of each row's neighbours' scores, in metres of misplaced wall."""
        total = (weights * self.slope[self.nearest]).sum(axis=1, keepdims=True)
        shares = (weights / np.maximum(total, 1e-9)).astype(np.float32)
        count, width = self.nearest.shape
        layout = (shares.ravel(), self.nearest.ravel(), np.arange(count + 1) * width)
        return csr_matrix(layout, (count, len(self.scores))) @ self.scores

    def best(self, fits: Array) -> Array:
        """The mean of the trials that fit about as well as the best: between both eaves."""
        weights = np.exp(np.maximum((fits - fits.max(axis=1, keepdims=True)) / FIT_NOISE, -50))
        return weights @ self.trials / weights.sum(axis=1, keepdims=True)

    def distance_weights(self) -> Array:
        reach = np.maximum(self.distance[:, :HALF_WEIGHT_RANK].max(axis=1), BLOCK_REACH)
        return 1 / (1 + (self.distance / reach[:, None]) ** 2)


def score_shifts(footprints: Array, cover: Cover, max_shift: float, progress: Progress) -> Array:
    """(n, t): how well each polygon fits at each trial shift, in square metres."""
    step, steps, _, allowed = _trials(max_shift)
    scores = np.empty((len(footprints), allowed.sum()), np.float32)
    for row, footprint in enumerate(footprints):
        grid = _overlap_scores(footprint, cover, step, steps).astype(np.float32)
        smooth = ndimage.gaussian_filter(grid, 0.7, mode="nearest")  # anti-aliasing
        scores[row] = smooth.ravel()[allowed]
        progress.update(row / len(footprints))
    return scores


def find_shifts(
    footprints: Array, blocks: Array, scores: Array, max_shift: float, progress: Progress
) -> Array:
    """The (n, 2) shifts, none longer than `max_shift`, that carry the polygons onto the roofs.

    Overlap adds up over footprints, so in a terrace the party walls cancel and the outer walls
    decide. A block may leave the field of its neighbours only as far as they leave it themselves:
    among houses that agree, one that was rebuilt a few metres away stays a change.
    """
    area, at = shapely.area(footprints), centres(footprints)
    fitting = np.flatnonzero(scores.max(axis=1) >= LEAST_FIT * area)
    if not len(fitting):
        return np.zeros((len(footprints), 2))
    slope = 2 * np.sqrt(area)  # a square leaves the roof and enters the ground along one side
    *_, trials, allowed = _trials(max_shift)
    tree, ranks = cKDTree(at[fitting]), np.arange(min(NEIGHBOURS, len(fitting))) + 1

    def each_chunk(task: Callable[..., Array], *shared: Any) -> Array:
        def one(start: int, stop: int) -> Array:
            distance, nearest = tree.query(at[start:stop], ranks)
            neighbours = np.arange(start, stop), fitting[nearest], distance
            return task(_Fits(trials[allowed], scores, slope, blocks, *neighbours), *shared)

        return np.concatenate(parallel.run_chunks(one, len(at), progress.still(), CHUNK))

    field = each_chunk(_field, np.maximum(slope, np.median(slope)))  # a hall counts as one house
    free = each_chunk(_free, field)
    block_size = np.minimum(np.bincount(blocks), HALF_WEIGHT_RANK)[blocks]
    shifts = each_chunk(_refined, field, free, block_size, max_shift).astype(float)
    return shifts * (max_shift / np.maximum(np.hypot(*shifts.T), max_shift))[:, None]


def _trials(max_shift: float) -> tuple[float, int, Array, Array]:
    """A square lattice of shifts: its step, its steps each way, its nodes, and those allowed."""
    steps = min(int(np.ceil(max_shift / STEP)), MOST_STEPS)
    step = max(STEP, max_shift / steps)
    nodes = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1).T * step
    return step, steps, nodes.astype(np.float32), np.hypot(*nodes.T) <= max_shift + step


def _field(fits: _Fits, size: Array) -> Array:
    """The shift that suits each footprint's neighbourhood as a whole."""
    weights = fits.distance_weights()
    pooled = fits.pooled(weights / size[fits.nearest])
    lengths = np.hypot(*fits.trials.T)
    worthwhile = pooled.max(axis=1) - pooled[:, lengths.argmin()] > LEAST_GAIN / np.maximum(
        weights.sum(axis=1), 1
    )
    return fits.best(pooled - SHIFT_COST * lengths) * worthwhile[:, None]


def _block_fits(fits: _Fits, field: Array) -> tuple[Array, Array, Array, Array]:
    """Of each footprint's block: its fit at each trial, each trial's distance from the field,
    whether leaving the field is worthwhile, and how many members count."""
    same_block = fits.blocks[fits.nearest] == fits.blocks[fits.rows, None]
    block_weights = same_block / (1 + (fits.distance / BLOCK_REACH) ** 2)
    members = block_weights.sum(axis=1).astype(np.float32)
    own = fits.pooled(block_weights) * members[:, None]
    departure = np.hypot(*(fits.trials[:, axis] - field[fits.rows, axis, None] for axis in (0, 1)))
    gain = own.max(axis=1) - own[np.arange(len(own)), departure.argmin(axis=1)]
    return own, departure, gain > LEAST_GAIN, members


def _free(fits: _Fits, field: Array) -> Array:
    """Each block's own best fit."""
    own, departure, gains, _ = _block_fits(fits, field)
    return np.where(gains[:, None], fits.best(own - SHIFT_COST * departure), field[fits.rows])


def _refined(fits: _Fits, field: Array, free: Array, block_size: Array, max_shift: float) -> Array:
    """The `free` shift, drawn towards the field as firmly as the block's neighbours keep to it."""
    own, departure, gains, members = _block_fits(fits, field)
    here, elsewhere = field[fits.rows], fits.blocks[fits.nearest] != fits.blocks[fits.rows, None]
    departures = np.linalg.norm(free[fits.nearest] - here[:, None], axis=2)
    weights = fits.distance_weights() * elsewhere / block_size[fits.nearest]
    scatter = _weighted_median(departures, weights, max_shift)
    scatter = np.maximum(scatter, LEAST_SCATTER).astype(np.float32)
    held = fits.best(own - departure**2 / (4 * scatter[:, None]))  # a house stops at two scatters
    rebuilt = np.hypot(*(free[fits.rows] - here).T) > OUTLIER * scatter * members
    return np.where((rebuilt | ~gains)[:, None], here, held)


def _overlap_scores(footprint: shapely.Polygon, cover: Cover, step: float, steps: int) -> Array:
    """The footprint's area on roofs less that on open ground, for each trial shift."""
    west, south, east, north = footprint.bounds
    x, y = (
        (low + high) / 2 + step * (np.arange(count) - (count - 1) / 2)
        for low, high in ((west, east), (south, north))
        for count in [int(np.ceil((high - low) / step)) + 2 * steps]
    )
    values = _SCORES[cover.window(x, y).state]
    inside = shapely.contains_xy(footprint, x[steps:-steps, None], y[steps:-steps])
    size = [fft.next_fast_len(length, real=True) for length in values.shape]
    spectrum = fft.rfft2(values, size) * fft.rfft2(inside.astype(np.float32), size).conj()
    return fft.irfft2(spectrum, size)[: 2 * steps + 1, : 2 * steps + 1] * step**2


def _weighted_median(values: Array, weights: Array, default: float) -> Array:
    """Along each row; `default` where a row has no weight."""
    order = np.argsort(values, axis=1)
    total = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    middle = np.argmax(total >= total[:, -1:] / 2, axis=1)
    rows = np.arange(len(values))
    return np.where(total[:, -1] > 0, values[rows, order[rows, middle]], default)
