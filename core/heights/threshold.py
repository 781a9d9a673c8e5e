"""The Bayes minimum-error threshold between two Gaussian mixtures, by EM (equations 6 and 7)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array

#: Magnitudes are counted in bins that grow by 3%, from a millimetre to a kilometre.
EDGES = np.geomspace(1e-3, 1e3, 468)
#: The second unchanged component, for rough and sloping surfaces, is at most this much wider
#: than the first. Left free, it would swallow every change lower than a storey.
WIDEST_NOISE = 4.0
#: A changed component, and the threshold, must lie this many noise deviations from zero.
SEPARATION = 4.0
#: With no changed component, the threshold is this many deviations: one cell in two million.
NOISE_ONLY = 5.0
#: Of EM. They cost little, as they run on the histogram.
ITERATIONS = 100
#: Noise is also measured between cells this far apart: too far to share a return.
NOISE_LAG = 3
#: The lower quartile of the size of a normal variable, in deviations.
LOWER_QUARTILE = 0.32


def raster_threshold(differences: Sequence[Array]) -> float:
    """The `bayes_threshold` of some rasters, but no more than their noise alone would need.

    A change over most of the area passes for noise in the histogram. It cancels between nearby
    cells, and noise does not.
    """
    lag = NOISE_LAG
    steps = [(d[lag:] - d[:-lag]).ravel() for each in differences for d in (each, each.T)]
    between = np.concatenate(steps) / math.sqrt(2)
    threshold = bayes_threshold(np.concatenate([each.ravel() for each in differences]))
    if not np.isfinite(between).any():
        return threshold
    return min(threshold, bayes_threshold(between))


def bayes_threshold(values: Array) -> float:
    """The magnitude above which the changed class is the likelier. NaN values are ignored.

    Magnitudes are modelled by two unchanged components, centred on zero, and two changed ones.
    """
    sizes = np.clip(np.abs(values[np.isfinite(values)]), EDGES[0], EDGES[-1])
    if len(sizes) == 0:
        return float(EDGES[0])
    x = np.sqrt(EDGES[1:] * EDGES[:-1])
    share = np.histogram(sizes, EDGES)[0] / len(sizes)
    weight, mean, sigma = _fit_mixture(x, share)

    noise = float(np.sqrt(np.average(sigma[:2] ** 2, weights=weight[:2])))
    changed = (mean > SEPARATION * noise) & (weight * len(sizes) >= 1)
    if not changed.any():
        return NOISE_ONLY * noise
    density = _densities(x, weight, mean, sigma)
    likelier = density[changed].sum(axis=0) >= density[~changed].sum(axis=0)
    return float(x[np.argmax((likelier | (x >= mean[changed].min())) & (x >= SEPARATION * noise))])


def _fit_mixture(x: Array, share: Array) -> tuple[Array, Array, Array]:
    """Weights, means and deviations. It starts from the quietest quarter, so most may change."""
    start = x[np.searchsorted(np.cumsum(share), 0.25)] / LOWER_QUARTILE
    # The starting values only spread the four components over the range of the data.
    far = max(x[np.searchsorted(np.cumsum(share), 0.999)], 20 * start)
    weight = np.array([0.6, 0.3, 0.05, 0.05])
    mean = np.array([0.0, 0.0, np.sqrt(8 * start * far), far])
    sigma = np.array([start, 2 * start, mean[2] / 2, far / 2])
    for _ in range(ITERATIONS):
        density = _densities(x, weight, mean, sigma)
        owned = density / density.sum(axis=0) * share
        weight = owned.sum(axis=1) + 1e-30
        mean[2:] = owned[2:] @ x / weight[2:]
        sigma = np.sqrt((owned * (x - mean[:, None]) ** 2).sum(axis=1) / weight)
        sigma = np.maximum(sigma, EDGES[0] + 0.03 * mean)  # no narrower than a bin
        sigma[1] = np.clip(sigma[1], sigma[0], WIDEST_NOISE * sigma[0])
    return weight, mean, sigma


def _densities(x: Array, weight: Array, mean: Array, sigma: Array) -> Array:
    """Each weighted component at `x`, folded about zero; never quite zero."""
    weight, mean, sigma = weight[:, None], mean[:, None], sigma[:, None]
    folded = sum(np.exp(-0.5 * np.minimum(((x + m) / sigma) ** 2, 1000)) for m in (mean, -mean))
    return weight / sigma * folded
