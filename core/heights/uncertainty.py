"""The error of one cell's difference, and of any sum of cells, measured on ground that stayed.

Errors are correlated at many ranges at once (Anderson 2019; Hugonnet et al. 2022). So the variance
of a sum is modelled as a sum of components, each with a correlation area, and fitted to the sums of
square blocks of every size. All that it needs of a zone are `TERMS`, which add up across patches.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ..alignment.result import Alignment
from ..arrays import Array, row_dots

#: What each cell adds: one; the squares of its roughness and of the relief that interpolation may
#: miss; its slope along rows and columns, which turns a shift into height; and its x and y.
TERMS = COUNT, ROUGHNESS, GAP, ALONG, ACROSS, EAST, NORTH = range(7)
#: Standard deviations in half of a 95% interval. A sum's variance is itself estimated, in effect
#: from the twenty or so worst blocks of its size, so it takes Student's t for that many.
Z95, T95 = 1.96, 2.09
#: Correlation areas, in cells: of errors that are alike everywhere (the last is an offset), and of
#: those that come with roughness and with gaps, which end with their cause.
AREAS, LOCAL_AREAS = np.r_[4.0 ** np.arange(11), np.inf], 4.0 ** np.arange(4)
#: No surveys agree better than this many metres.
LEAST_ERROR = 0.001
#: The least weights of roughness and of gaps, for where the stable ground has none to show them.
#: A step that may lie anywhere in its cell gives the first; real strips give over twice the second.
LEAST_ROUGHNESS, LEAST_GAP = 0.5, 0.05
#: With fewer stable cells nothing is fitted, and an offset of this many metres is allowed for:
#: what national surveys are commonly specified to.
FEWEST_CELLS, ASSUMED_OFFSET = 100, 0.1
#: A patch gives at most this many blocks of one size, each with this share of stable cells.
MOST_BLOCKS, LEAST_FILLED = 1000, 0.1
#: Blocks of one size count as at most this many, or single cells would outvote the large blocks.
ENOUGH_BLOCKS = 200
#: A block counts as at most so many deviations: a car that left is not an error.
OUTLIER = 4.0
#: Of the fit. The ridge keeps apart components that the blocks cannot tell apart.
ITERATIONS, RIDGE = 20, 1e-9


@dataclass(frozen=True)
class StableSample:
    """One patch's stable ground, as `fit_errors` needs it."""

    blocks: Array  #: (8, n): the sums of the `TERMS`, and of the differences
    level: Array  #: (n,): a block is 2 to this power cells wide
    cells: int
    moments: Array  #: (3, 3): the summed products of 1, x and y

    @staticmethod
    def of(depth: Array, terms: Array, stable: Array) -> StableSample:
        sums = np.concatenate([terms, depth[None]])
        sums[:, ~stable] = 0
        blocks, size = [], 1
        while True:
            i, j = np.nonzero(sums[COUNT] >= max(LEAST_FILLED * size, 1))
            rng = np.random.default_rng(0)
            drawn = rng.choice(len(i), min(len(i), MOST_BLOCKS), replace=False)
            blocks.append(sums[:, i[drawn], j[drawn]].astype(np.float64))
            if sums[COUNT].size == 1:
                break
            sums = np.pad(sums, [(0, 0), *((0, length % 2) for length in sums.shape[1:])])
            sums = sums[:, ::2] + sums[:, 1::2]
            sums, size = sums[:, :, ::2] + sums[:, :, 1::2], 4 * size
        cells, places = int(stable.sum()), blocks[0][[COUNT, EAST, NORTH]]
        moments = places @ places.T * cells / max(places.shape[1], 1)
        level = np.repeat(np.arange(len(blocks)), [each.shape[1] for each in blocks])
        return StableSample(np.concatenate(blocks, axis=1), level, cells, moments)


@dataclass(frozen=True)
class ErrorModel:
    """Its methods take sums of `TERMS` along the first axis, and answer in metres times cells."""

    weights: Array  #: of the `_components`
    stable_cells: int = 0  #: 0 if the model is assumed, not measured
    centre: Array | None = None  #: of the stable ground
    inverse_spread: Array | None = None  #: (2, 2): the inverse covariance of its x and y
    alignment: Alignment | None = None

    def to_json(self) -> dict[str, Any]:
        saved = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return {**saved, "alignment": self.alignment and self.alignment.to_json()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> ErrorModel:
        own: dict[str, Any] = {
            k: np.array(v) if isinstance(v, list) else v for k, v in saved.items()
        }
        alignment = saved["alignment"] and Alignment.from_json(saved["alignment"])
        return ErrorModel(**{**own, "alignment": alignment})

    def level_of_detection(self, terms: Array) -> Array:
        """The difference that the error of a single cell exceeds one time in twenty."""
        regional, rough, gap, shift = _by_cause(self.weights)
        variance = float(regional.sum()) + LEAST_ERROR**2 + float(gap.sum()) * terms[GAP]
        variance += float(rough.sum()) * terms[ROUGHNESS]
        variance += float(shift[0]) * (terms[ALONG] ** 2 + terms[ACROSS] ** 2)
        return Z95 * np.sqrt(variance)

    def half_width(self, sums: Array) -> Array:
        """Half the 95% interval of the summed differences of each group of cells."""
        variance = _least_variance(sums) + self.weights @ _components(sums)
        return T95 * np.sqrt(variance + sums[COUNT] ** 2 * self._datum_variance(sums))

    def mean_error(self, cells: float) -> float:
        """The standard error, in metres, of the mean of so many cells of smooth, level ground."""
        return float(
            np.sqrt(LEAST_ERROR**2 + self.weights[: len(AREAS)] @ _coherence(cells, AREAS))
        )

    def _datum_variance(self, sums: Array) -> Array | float:
        """That of a plane through the stable ground, or the alignment's if that is greater.

        Alignment fits such a plane, and so hides this error where it is measured. It grows with
        the distance from there.
        """
        if self.alignment is None:
            return 0.0
        xy = (sums[[EAST, NORTH]] / np.maximum(sums[COUNT], 1e-9)).T
        aligned = self.alignment.height_error(xy) ** 2
        if self.centre is None:
            return aligned
        away, finite = xy - self.centre, AREAS[:-1]
        leverage = 1 + row_dots(away @ self.inverse_spread, away)
        mean = self.weights[: len(finite)] @ _coherence(self.stable_cells, finite)
        return np.maximum(leverage * mean, aligned)


def fit_errors(samples: Sequence[StableSample]) -> ErrorModel:
    """Maximum likelihood for the blocks' squared sums, by reweighted non-negative least squares."""
    blocks = np.concatenate([each.blocks for each in samples], axis=1)
    components, least, squares = _components(blocks), _least_variance(blocks), blocks[-1] ** 2
    weights = np.zeros(len(components))
    if (cells := sum(each.cells for each in samples)) < FEWEST_CELLS:
        regional, rough, gap, _ = _by_cause(weights)
        regional[-1], rough[0], gap[2] = ASSUMED_OFFSET**2, 2 * LEAST_ROUGHNESS, LEAST_GAP
        return ErrorModel(weights)
    # A range that the stable ground does not span is an offset, as far as it can show.
    unused = np.flatnonzero(AREAS[:-1] > cells)
    components[unused] = 0
    level = np.concatenate([each.level for each in samples])
    say = np.sqrt(np.minimum(ENOUGH_BLOCKS / np.bincount(level)[level], 1))
    variance = least + blocks[COUNT] * np.mean(squares / blocks[COUNT])
    for step in range(ITERATIONS):
        target = np.minimum(squares, OUTLIER**2 * variance) - least
        fitted = _non_negative_fit(components * (say / variance), target * (say / variance))
        weights = (weights + fitted) / 2 if step else fitted  # undamped, it can swing
        variance = least + weights @ components
    _, rough, gap, _ = _by_cause(weights)
    rough[0] += max(LEAST_ROUGHNESS - rough.sum(), 0)
    gap[2] += max(LEAST_GAP - gap.sum(), 0)
    moments = np.sum([each.moments for each in samples], axis=0) / cells
    centre = moments[0, 1:]
    spread = moments[1:, 1:] - np.outer(centre, centre) + np.eye(2)  # a line still has a width
    return ErrorModel(weights, cells, centre, np.linalg.inv(spread))


def _non_negative_fit(design: Array, target: Array) -> Array:
    """By the normal equations, in `einsum`: BLAS's threads cost more than so small a problem."""
    gram = np.einsum("in,jn->ij", design, design)
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))  # what is absent gets 0
    root = np.linalg.cholesky(gram / np.outer(scale, scale) + RIDGE * np.eye(len(gram)))
    aim = np.linalg.solve(root, np.einsum("in,n->i", design, target) / scale)
    return nnls(root.T, aim, maxiter=1000)[0] / scale


def _by_cause(weights: Array) -> list[Array]:
    """Views of the weights: everywhere alike, of roughness, of gaps, and of a shift."""
    return np.split(weights, np.cumsum([len(AREAS), len(LOCAL_AREAS), len(LOCAL_AREAS)]))


def _coherence(cells: Array | float, areas: Array) -> Array:
    """The mean correlation within a compact group: 1 for one cell, area / cells for very many."""
    return 1 / (1 + np.multiply.outer(1 / areas, np.maximum(cells - 1, 0)))


def _components(sums: Array) -> Array:
    count = sums[COUNT]
    local = count * _coherence(count, LOCAL_AREAS)
    shift = sums[ALONG] ** 2 + sums[ACROSS] ** 2
    regional = count**2 * _coherence(count, AREAS)
    return np.vstack([regional, sums[ROUGHNESS] * local, sums[GAP] * local, shift])


def _least_variance(sums: Array) -> Array:
    return (LEAST_ERROR * sums[COUNT]) ** 2
