"""Robust plane-to-plane registration that moves only in the directions the scene can fix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, row_dots
from ..rays.path import MAD_TO_SIGMA
from ..spatial.columns import Columns
from .facets import Facets, Matches, match_facets
from .rigid import Rigid, cross_matrix

#: How far along its normal a facet seeks its correspondence in each round, in metres.
GATES = (1.2, 0.6, 0.3)
#: The last round is repeated, this often at most, until its step is under CONVERGED metres.
MOST_REPEATS, CONVERGED = 6, 0.002
#: Reweighted solutions in each round.
STEPS = 3
#: The width of the Geman-McClure loss, in robust sigmas.
LOSS_WIDTH = 3.0
#: On flat land the noise in the normals looks like relief. A direction counts as fixed only by
#: what exceeds this many times that noise...
NOISE_MARGIN = 4.0
#: ...and only with the support of this many facets square to it: a few may be a moved van.
LEAST_SUPPORT = 4.0
#: The cap on a facet's leverage, which grows with its distance from the others.
MOST_LEVERAGE = 6.0
#: Normals are never trusted beyond this, in radians: ruts and camber differ between surveys.
LEAST_NORMAL_ERROR = 0.01
FEWEST_MATCHES = 12
#: A correspondence with a gap under this many metres is an inlier.
AGREEMENT = 0.2
#: The least share of inliers. By chance it is AGREEMENT over the widest gate, a sixth.
LEAST_AGREEMENT = 0.55
#: For its standard errors, a fit's area is divided into this many regions each way.
REGIONS = 4

#: A direction counts as fixed if this share of it is.
FIXED = 0.75
#: The six directions, in the order of the unknowns.
DIRECTIONS = ("x", "y", "height", "tilt about x", "tilt about y", "turn about the vertical")


@dataclass(frozen=True)
class FineAlignment:
    transform: Rigid
    matches: Matches
    fixed: Array  #: for each of `DIRECTIONS`, from 0 (free) to 1 (fixed by the scene)

    @property
    def free(self) -> tuple[str, ...]:
        """The `DIRECTIONS` that kept the prior's values, wholly or in good part."""
        return tuple(name for name, share in zip(DIRECTIONS, self.fixed) if share < FIXED)


def refine(
    facets: Facets,
    moving: Columns,
    start: Rigid,
    prior: Rigid,
    gates: Sequence[float] = GATES,
    *,
    turn_sigma: float = np.inf,
    support: float = LEAST_SUPPORT,
) -> FineAlignment:
    """Bring `moving` onto `facets` from `start`. Free directions keep the values of `prior`.

    Rotations stay within about `turn_sigma` radians of the prior's, unless the data outweigh that.
    """
    transform, fixed = start, np.zeros(6)
    for gate in [*gates, *[gates[-1]] * MOST_REPEATS]:
        matches = match_facets(facets, moving, transform, gate)
        if len(matches) < FEWEST_MATCHES:
            return FineAlignment(prior, matches, np.zeros(6))
        problem = LeastSquares(facets.take(matches.facet), matches, prior, turn_sigma, support)
        # A wide gate starts with a wide loss, or the level ground would outweigh every roof.
        transform, fixed, moved = problem.solve(transform, gate / 2 if gate > gates[-1] else 0.0)
        if gate == gates[-1] and moved < CONVERGED:
            break
    return FineAlignment(transform, matches, fixed)


def robust_sigma(gaps: Array) -> float:
    """The standard deviation about zero that outliers do not disturb."""
    return MAD_TO_SIGMA * float(np.median(np.abs(gaps))) if len(gaps) else 0.0


def planes_agree(gaps: Array, steep: Array) -> bool:
    """Whether most gaps in a wide gate are inliers, among level and steep facets separately too."""
    agree = np.abs(gaps) < AGREEMENT
    kinds = [agree[kind] for kind in (steep, ~steep) if kind.sum() >= 3 * FEWEST_MATCHES]
    return len(gaps) > 0 and all(kind.mean() >= LEAST_AGREEMENT for kind in [agree, *kinds])


def robust_weights(gaps: Array, variance: Array, steep: Array, least_width: float) -> Array:
    """Geman-McClure: 1 for a gap that fits, 0 for an outlier. Level and steep are scaled apart."""
    scale = np.ones(len(gaps))
    for kind in (steep, ~steep):
        scale[kind] = max(robust_sigma(gaps[kind] / np.sqrt(variance[kind])), 1.0)
    width = np.maximum(LOSS_WIDTH * scale * np.sqrt(variance), least_width)
    return 1 / (1 + (gaps / width) ** 2) ** 2


def _eigen(symmetric: Array) -> tuple[Array, Array]:
    """`numpy.linalg.eigh`, largest first. That and `inv` wake OpenBLAS's threads however small the
    matrix is, and they then spin for a twentieth of a second on cores that a stream needs."""
    lift = np.abs(symmetric).sum()
    vectors, values, _ = np.linalg.svd(symmetric + lift * np.eye(len(symmetric)))
    return values - lift, vectors


class LeastSquares:
    """The unknowns are a shift and a small turn about the matches' centre, on top of the prior."""

    def __init__(
        self, facets: Facets, matches: Matches, prior: Rigid, turn_sigma: float, support: float
    ) -> None:
        self.support = support
        self.matches, self.prior, self.steep = matches, prior, facets.steep
        self.centre = facets.centre.mean(axis=0, dtype=float)
        self.arms = facets.centre - self.centre
        self.design = np.column_stack([matches.normal, np.cross(self.arms, matches.normal)])
        self.tilt_variance = np.maximum(facets.normal_error, LEAST_NORMAL_ERROR).astype(float) ** 2
        self.stiffness = np.diag([0, 0, 0, 1, 1, 1]) / turn_sigma**2
        # In these units every unknown is the RMS distance that it moves the facets.
        self.metric = self._motion(np.full(len(facets), 1 / len(facets))) + 1e-6 * np.eye(6)
        factor = np.linalg.cholesky(self.metric)
        self.units = np.array([np.linalg.solve(factor, axis) for axis in np.eye(6)])

    def solve(self, transform: Rigid, least_width: float) -> tuple[Rigid, Array, float]:
        """The better transform, how fixed each direction is, and the RMS metres of the step."""
        so_far = transform.after(self.prior.inverse())
        start = found = np.r_[so_far.shift_at(self.centre), so_far.turn]
        at_prior = self.matches.gaps(transform) - self.design @ start
        for step in range(STEPS):
            gaps = at_prior + self.design @ found
            weights = robust_weights(gaps, self.matches.variance, self.steep, least_width / 2**step)
            if step == 0:
                vectors = self._fixed_directions(weights)
                basis = self.units @ vectors
                design = self.design @ basis
            weighted = design.T * (weights / self.matches.variance)
            normal = weighted @ design + basis.T @ self.stiffness @ basis
            found = -basis @ np.linalg.solve(normal, weighted @ at_prior)
        correction = Rigid.about(self.centre, found[:3], found[3:])
        moved = np.sqrt((found - start) @ self.metric @ (found - start))
        return correction.after(self.prior), (vectors**2).sum(axis=1), float(moved)

    def covariance(self, transform: Rigid, free_sigma: float) -> Array:
        """Of the unknowns at the solution `transform`. Free ones get `free_sigma` metres RMS.

        Neighbouring gaps share their errors, so whole regions are left out in turn (a jackknife).
        """
        gaps, variance = self.matches.gaps(transform), self.matches.variance
        weights = robust_weights(gaps, variance, self.steep, 0.0)
        fixed = self._fixed_directions(weights)
        basis = self.units @ fixed
        design = self.design @ basis
        weighted = design.T * (weights / variance)
        normal = weighted @ design + basis.T @ self.stiffness @ basis
        identity = np.eye(len(normal))
        spread = np.linalg.solve(normal, identity)
        columns = np.array_split(np.argsort(self.arms[:, 0], kind="stable"), REGIONS)
        for column in columns:
            for rows in np.array_split(column[np.argsort(self.arms[column, 1])], REGIONS):
                others = normal - 0.99 * weighted[:, rows] @ design[rows]
                step = np.linalg.solve(others, weighted[:, rows] @ gaps[rows])
                spread += np.outer(step, step)
        free = self.units @ (np.eye(6) - fixed @ fixed.T) @ self.units.T
        return basis @ spread @ basis.T + free_sigma**2 * free

    def _fixed_directions(self, weights: Array) -> Array:
        scaled = self.design @ self.units
        leverage = row_dots(scaled, scaled)
        weight = weights * np.minimum(MOST_LEVERAGE / leverage, 1)
        noise = self.units.T @ self._motion(weight * self.tilt_variance) @ self.units
        values, vectors = _eigen(scaled.T * weight @ scaled - NOISE_MARGIN * noise)
        return vectors[:, values > self.support]

    def _motion(self, weight: Array) -> Array:
        """The quadratic form of the weighted sum of the facets' squared displacements."""
        second = self.arms.T * weight @ self.arms
        coupling = -cross_matrix(weight @ self.arms)
        inertia = np.trace(second) * np.eye(3) - second
        return np.block([[weight.sum() * np.eye(3), coupling], [coupling.T, inertia]])
