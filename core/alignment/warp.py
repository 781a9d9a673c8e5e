"""A shift that varies smoothly across a large job, fitted to local alignments (kriging)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..points import Points
from ..spatial import rasters
from ..spatial.keys import cell_keys, label_keys, rows_by_label, unpack
from .result import Alignment

#: Fewer local alignments than this cannot show that a shift is smooth.
FEWEST_NODES = 5
#: What sound strips differ by from place to place, in metres: in x, in y and in height.
LOCAL_SIGMAS = np.array([0.03, 0.03, 0.015])
#: The correlation lengths that are tried, in node spacings.
LENGTHS = (1.5, 2.5, 4.0, 8.0)
#: A node this many standard errors from what the others predict lies on a change.
OUTLIER_SIGMAS = 4.0
#: A field must predict nodes that are left out to within this share of their shifts.
MOST_ERROR_LEFT = 0.6
#: It is evaluated on a grid of this many metres, in tiles of this many cells, and interpolated.
GRID, TILE_CELLS = 32.0, 32


@dataclass(frozen=True, eq=False)
class Warp:
    """A sum of Gaussians about the nodes, for each of x, y and height."""

    nodes: Array  #: (n, 2)
    weights: Array  #: (n, 3), metres
    lengths: Array  #: (3,), metres

    def shift_at(self, xy: Array) -> Array:
        """(m, 3), exactly. For many points use `move_points`."""
        squared = _squared_distances(xy, self.nodes)
        axes = zip(self.lengths, self.weights.T)
        return np.column_stack([_gaussian(squared, length) @ own for length, own in axes])

    def move_points(self, points: Points) -> Points:
        """Each point moves alike in whichever block it is loaded. Rays keep their directions."""
        xyz, keys = points.xyz.copy(), cell_keys(points.xyz, GRID * TILE_CELLS)
        first, tile = label_keys(keys)
        steps = np.arange(-1, TILE_CELLS + 1)
        for (i, j), rows in zip(unpack(keys[first]) * TILE_CELLS, rows_by_label(tile)):
            centres = (np.stack(np.meshgrid(i + steps, j + steps, indexing="ij"), -1) + 0.5) * GRID
            shifts, own = self.shift_at(centres.reshape(-1, 2)), points.xyz.take(rows, axis=0)
            for axis in np.flatnonzero(shifts.any(axis=0)):
                grid = shifts[:, axis].astype(np.float32).reshape(len(steps), -1)
                xyz[rows, axis] += rasters.sample(grid, int(i) - 1, int(j) - 1, GRID, own)[:, 0]
        return replace(points, xyz=xyz)

    @property
    def largest(self) -> tuple[float, float]:
        """Metres on the map and in height, at the nodes."""
        shifts = self.shift_at(self.nodes)
        return float(np.hypot(*shifts.T[:2]).max()), float(np.abs(shifts[:, 2]).max())

    def to_json(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Warp:
        return Warp(**{name: np.array(values, float) for name, values in saved.items()})


def fit_warp(local: Sequence[Alignment], spacing: float) -> Warp | None:
    """The field through alignments about `spacing` metres apart, or None if none is demanded."""
    sure = [each for each in local if each.reliable and each.other_height is None]
    if len(sure) < FEWEST_NODES:
        return None
    nodes = np.array([each.centre[:2] for each in sure])
    shifts = np.array([each.transform.shift_at(each.centre) for each in sure])
    errors = [[e.position_error, e.position_error, float(e.height_error(e.centre))] for e in sure]
    noise = np.hypot(errors, LOCAL_SIGMAS)
    weights, lengths = np.zeros((len(sure), 3)), np.full(3, spacing)
    for axis in range(3):
        rows = np.flatnonzero(np.isfinite(noise[:, axis]))
        if field := _krige(nodes[rows], shifts[rows, axis], noise[rows, axis], spacing):
            weights[rows, axis], lengths[axis] = field
    return Warp(nodes, weights, lengths) if weights.any() else None


def _krige(nodes: Array, values: Array, noise: Array, spacing: float) -> tuple[Array, float] | None:
    """The weights and the length that best predict each node from the others."""
    squared, kept = _squared_distances(nodes, nodes), np.arange(len(nodes))
    while len(kept) >= max(FEWEST_NODES, len(nodes) / 2):
        own, variance = values[kept], noise[kept] ** 2
        fits = []
        for length in spacing * np.array(LENGTHS):
            sill = np.mean(own**2)
            covariance = sill * _gaussian(squared[np.ix_(kept, kept)], length) + np.diag(variance)
            precision = np.linalg.inv(covariance)
            weights, certainty = precision @ own, np.diag(precision)
            missed = weights / certainty  # each node, less what the others predict
            cost = np.sum(missed**2 * certainty - np.log(certainty))
            fits.append((cost, length, sill * weights, missed, np.abs(missed) * np.sqrt(certainty)))
        _, length, weights, missed, sigmas = min(fits, key=lambda fit: fit[0])
        outliers = sigmas > max(
            OUTLIER_SIGMAS * max(1.5 * np.median(sigmas), 1), 0.9 * sigmas.max()
        )
        if not outliers.any():
            if not np.sum(missed**2 / variance) < MOST_ERROR_LEFT**2 * np.sum(own**2 / variance):
                return None
            return np.bincount(kept, weights, len(nodes)), float(length)
        kept = kept[~outliers]
    return None


def _gaussian(squared_distances: Array, length: float) -> Array:
    return np.exp(-squared_distances / (2 * length**2))


def _squared_distances(one: Array, other: Array) -> Array:
    return ((one[:, None, :2] - other[None, :, :2]) ** 2).sum(axis=2)
