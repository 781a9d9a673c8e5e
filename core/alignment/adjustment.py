"""The least-squares adjustment of strip offsets and boresight angles to the ties."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array
from .refine import robust_sigma, robust_weights
from .ties import Ties

#: How far off a boresight may be before anything is known, in radians.
BORESIGHT_SIGMA = np.radians(1.0)
#: Ties on one roof share their errors. About this many count as one.
TIES_PER_SURFACE = 8.0
STEPS = 5


@dataclass(frozen=True)
class Solution:
    """The boresight's rotation vector, then x, y and z of each strip; and their standard errors."""

    values: Array
    errors: Array

    @staticmethod
    def zero(strips: int) -> Solution:
        return Solution(np.zeros(3 + 3 * strips), np.zeros(3 + 3 * strips))

    @property
    def boresight(self) -> Array:
        return self.values[:3]

    @property
    def offsets(self) -> Array:
        return self.values[3:].reshape(-1, 3)


def adjust(
    ties: Ties,
    current: Solution,
    offset_sigma: float,
    least_width: float,
    shared: float = TIES_PER_SURFACE,
) -> Solution:
    """The robust solution for ties that were measured with `current` applied.

    The prior of `offset_sigma` metres keeps the block where it is, since only differences between
    strips are measured. `shared` ties count as one.
    """
    design = design_matrix(ties, len(current.offsets))
    at_zero = ties.gap - design @ current.values
    prior = np.full(len(current.values), 1 / offset_sigma**2)
    prior[:3] = 1 / BORESIGHT_SIGMA**2
    scale = 1 / np.sqrt(prior)
    values = current.values
    for step in range(STEPS):
        gaps = at_zero + design @ values
        weight = (
            robust_weights(gaps, ties.variance, ties.steep, least_width / 2**step) / ties.variance
        )
        weight /= shared * max(robust_sigma(gaps / np.sqrt(ties.variance)), 1.0) ** 2
        weighted = design.T @ sparse.diags(weight)
        normal = (weighted @ design).toarray() + np.diag(prior)
        covariance = np.linalg.inv(normal * np.outer(scale, scale)) * np.outer(scale, scale)
        values = -covariance @ (weighted @ at_zero)
    return Solution(values, np.sqrt(np.diag(covariance)))


def design_matrix(ties: Ties, strips: int) -> sparse.csr_matrix:
    """How each gap grows with each of the solution's values."""
    first = np.column_stack([np.zeros(len(ties), int), 3 + 3 * ties.strips])
    columns = (first[:, :, None] + np.arange(3)).ravel()
    slopes = np.column_stack([ties.lever, ties.normal, -ties.normal]).ravel()
    starts = 9 * np.arange(len(ties) + 1)
    return sparse.csr_matrix((slopes, columns, starts), shape=(len(ties), 3 + 3 * strips))
