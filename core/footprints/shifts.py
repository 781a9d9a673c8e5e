"""The systematic offset of each footprint: its block's best fit, held to its neighbours'."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import fft, ndimage
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ..arrays import Array
from ..progress import Progress
from .cover import GAP, HIDDEN, OPEN, ROOF, Cover
from .shapes import centres

#: Trial shifts are this many metres apart, or wider so that there are at most this many each way.
STEP, MOST_STEPS = 0.5, 12
#: What a square metre of footprint earns on each kind of cover.
REWARD = {ROOF: 1.0, OPEN: -1.0, HIDDEN: 0.0, GAP: 0.0}
#: A footprint has a say in the field if some shift earns this much for each of its square metres.
LEAST_FIT = 0.4
#: The neighbours that make the field, and the rank of the one whose weight is a half.
NEIGHBOURS, HALF_WEIGHT_RANK = 48, 8
#: The length, in metres, over which a block is taken to be shifted as one.
BLOCK_REACH = 15.0
#: Even in a perfect map, eaves scatter the best shifts by this many metres.
LEAST_SCATTER = 0.2
#: Fits that differ by less than this, in metres of misplaced wall, are equally good.
FIT_NOISE = 0.02
#: What a metre of shift costs, in the same unit: where nothing decides, the map is right.
SHIFT_COST = 0.02


def find_shifts(
    footprints: Array, blocks: Array, cover: Cover, max_shift: float, progress: Progress
) -> Array:
    """The (n, 2) shifts, none longer than `max_shift`, that carry the polygons onto the roofs.

    Overlap adds up over footprints, so in a terrace the party walls cancel and the outer walls
    decide. A block may leave the field of its neighbours only as far as they leave it themselves:
    among houses that agree, one that was rebuilt a few metres away stays a change.
    """
    if max_shift <= 0 or not len(footprints):
        return np.zeros((len(footprints), 2))
    steps = min(int(np.ceil(max_shift / STEP)), MOST_STEPS)
    step = max(STEP, max_shift / steps)
    trials = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1).T * step
    allowed = np.hypot(*trials.T) <= max_shift + step / 2
    trials = trials[allowed].astype(np.float32)
    rewards = np.empty((len(footprints), len(trials)), np.float32)
    for row, footprint in enumerate(footprints):
        rewards[row] = _rewards(footprint, cover, step, steps).ravel()[allowed]
        progress.update(row / len(footprints))

    area, at = shapely.area(footprints), centres(footprints)
    voters = np.flatnonzero(rewards.max(axis=1) >= LEAST_FIT * area)
    if not len(voters):
        return np.zeros((len(footprints), 2))
    ranks = np.arange(min(NEIGHBOURS, len(voters))) + 1
    distance, nearest = cKDTree(at[voters]).query(at, ranks)
    nearest = voters[nearest]

    # A square's reward falls by twice its side for each metre it is misplaced.
    slope = 2 * np.sqrt(area)
    reach = np.maximum(distance[:, :HALF_WEIGHT_RANK].max(axis=1, keepdims=True), BLOCK_REACH)
    say = 1 / (1 + (distance / reach) ** 2)
    weights = say / np.maximum(slope, np.median(slope))[nearest]  # a hall is one voice, too
    reluctance = SHIFT_COST * np.hypot(*trials.T)
    field = _best(_pooled(rewards, slope, nearest, weights) - reluctance, trials)

    same_block = blocks[nearest] == blocks[:, None]
    own = _pooled(rewards, slope, nearest, same_block * np.exp(-((distance / BLOCK_REACH) ** 2)))
    astray = np.linalg.norm(trials - field[:, None].astype(np.float32), axis=2)
    departure = np.hypot(*(_best(own - 4 * SHIFT_COST * astray, trials) - field).T)
    scatter = _weighted_median(departure[nearest], say * ~same_block, max_shift)
    scatter = np.maximum(scatter, LEAST_SCATTER)[:, None].astype(np.float32)
    shifts = _best(own - astray**2 / (4 * scatter), trials)  # the pull wins beyond two scatters
    return shifts * (max_shift / np.maximum(np.hypot(*shifts.T), max_shift))[:, None]


def _rewards(footprint: shapely.Polygon, cover: Cover, step: float, steps: int) -> Array:
    """The footprint's area on roofs less that on open ground, for each trial shift."""
    west, south, east, north = footprint.bounds
    x, y = (
        (low + high) / 2 + step * (np.arange(count) - (count - 1) / 2)
        for low, high in ((west, east), (south, north))
        for count in [int((high - low) / step) + 1 + 2 * steps]
    )
    values = np.array([REWARD[state] for state in range(4)], np.float32)[cover.window(x, y).state]
    inside = shapely.contains_xy(footprint, x[steps:-steps, None], y[steps:-steps])
    size = [fft.next_fast_len(length, real=True) for length in values.shape]
    spectrum = fft.rfft2(values, size) * fft.rfft2(inside.astype(np.float32), size).conj()
    overlap = fft.irfft2(spectrum, size)[: 2 * steps + 1, : 2 * steps + 1] * step**2
    return ndimage.gaussian_filter(overlap, 0.7, mode="nearest")  # centres it between the eaves


def _pooled(rewards: Array, slope: Array, nearest: Array, weights: Array) -> Array:
    """The weighted sum of each row's neighbours' rewards, in metres of misplaced wall."""
    weights = weights / np.maximum((weights * slope[nearest]).sum(axis=1, keepdims=True), 1e-9)
    starts = np.arange(len(nearest) + 1) * nearest.shape[1]
    layout = (weights.ravel().astype(np.float32), nearest.ravel(), starts)
    return csr_matrix(layout, (len(nearest), len(nearest))) @ rewards


def _best(fits: Array, trials: Array) -> Array:
    """The mean of the trials that fit about as well as the best: finer than their step."""
    weights = np.exp(np.maximum((fits - fits.max(axis=1, keepdims=True)) / FIT_NOISE, -50))
    return (weights @ trials / weights.sum(axis=1, keepdims=True)).astype(float)


def _weighted_median(values: Array, weights: Array, default: float) -> Array:
    """Along each row; `default` where a row has no weight."""
    order = np.argsort(values, axis=1)
    total = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    middle = np.argmax(total >= total[:, -1:] / 2, axis=1)
    rows = np.arange(len(values))
    return np.where(total[:, -1] > 0, values[rows, order[rows, middle]], default)
