"""Robust plane-to-plane registration that moves only in the directions the scene can fix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..rays.path import MAD_TO_SIGMA
from .columns import Columns
from .facets import Facets, Matches, match_facets
from .rigid import Rigid

#: How far along its normal a facet looks for its twin in each round, in metres.
GATES = (1.2, 0.6, 0.35, 0.35)
#: Reweighted solutions in each round.
STEPS = 3
#: The width of the Geman-McClure loss, in robust sigmas.
LOSS_WIDTH = 3.0
#: On flat land the noise in the normals looks like relief. A direction counts as fixed only by
#: what exceeds this many times that noise...
NOISE_MARGIN = 4.0
#: ...and only if its standard error is below this, in metres.
LARGEST_ERROR = 0.025
#: Normals are never trusted beyond this, in radians: ruts and camber differ between surveys.
LEAST_WOBBLE = 0.01
FEWEST_MATCHES = 12

#: The six directions, in the order of the unknowns.
DIRECTIONS = ("x", "y", "height", "tilt about x", "tilt about y", "turn about the vertical")


@dataclass(frozen=True)
class Refined:
    transform: Rigid
    matches: Matches
    fixed: Array  #: for each of `DIRECTIONS`, from 0 (free) to 1 (fixed by the scene)


def refine(
    facets: Facets,
    moving: Columns,
    start: Rigid,
    prior: Rigid,
    gates: Sequence[float] = GATES,
    turn_sigma: float = np.inf,
) -> Refined:
    """Bring `moving` onto `facets` from `start`. Free directions keep the values of `prior`.

    Rotations stay within about `turn_sigma` radians of the prior's, unless the data insist.
    """
    transform, fixed = start, np.zeros(6)
    for gate in gates:
        matches = match_facets(facets, moving, transform, gate)
        if len(matches) < FEWEST_MATCHES:
            return Refined(prior, matches, np.zeros(6))
        problem = _Problem(facets.take(matches.facet), matches, prior, turn_sigma)
        for step in range(STEPS):
            # A wide gate starts with a wide loss, or the level ground would outvote every roof.
            least_width = gate / 2 ** (step + 1) if gate > gates[-1] else 0.0
            transform, fixed = problem.solve(transform, least_width)
    return Refined(transform, matches, fixed)


def robust_sigma(gaps: Array) -> float:
    """The standard deviation about zero that outliers do not disturb."""
    return MAD_TO_SIGMA * float(np.median(np.abs(gaps))) if len(gaps) else 0.0


def robust_weights(gaps: Array, variance: Array, steep: Array, least_width: float) -> Array:
    """Inverse variances, marked down for outliers. Level and steep facets each have their scale."""
    scale = np.ones(len(gaps))
    for kind in (steep, ~steep):
        scale[kind] = max(robust_sigma(gaps[kind] / np.sqrt(variance[kind])), 1.0)
    width = np.maximum(LOSS_WIDTH * scale * np.sqrt(variance), least_width)
    return 1 / (variance * (1 + (gaps / width) ** 2) ** 2)


class _Problem:
    """The unknowns are a shift and a small turn about the matches' centre, on top of the prior."""

    def __init__(self, facets: Facets, matches: Matches, prior: Rigid, turn_sigma: float) -> None:
        self.matches, self.prior, self.steep = matches, prior, facets.steep
        self.centre = facets.centre.mean(axis=0, dtype=float)
        self.arms = facets.centre - self.centre
        self.design = np.column_stack([matches.normal, np.cross(self.arms, matches.normal)])
        self.wobble = np.maximum(facets.wobble, LEAST_WOBBLE).astype(float) ** 2
        self.stiffness = np.diag([0, 0, 0, 1, 1, 1]) / turn_sigma**2
        # In these units every unknown is the RMS distance that it moves the facets.
        metric = self._motion(np.full(len(facets), 1 / len(facets))) + 1e-6 * np.eye(6)
        values, vectors = np.linalg.eigh(metric / np.sqrt(np.outer(*[np.diag(metric)] * 2)))
        self.units = vectors / np.sqrt(values) @ vectors.T / np.sqrt(np.diag(metric))[:, None]

    def solve(self, transform: Rigid, least_width: float) -> tuple[Rigid, Array]:
        gaps = self.matches.gaps(transform)
        weight = robust_weights(gaps, self.matches.variance, self.steep, least_width)
        weighted = self.design.T * weight
        normal = weighted @ self.design
        signal = normal - NOISE_MARGIN * self._motion(weight * self.wobble)
        values, vectors = np.linalg.eigh(self.units.T @ signal @ self.units)
        vectors = vectors[:, values > 1 / LARGEST_ERROR**2]
        basis = self.units @ vectors

        so_far = transform.after(self.prior.inverse())
        current = np.r_[so_far.shift_at(self.centre), so_far.turn]
        right = basis.T @ (normal @ current - weighted @ gaps)
        found = basis @ np.linalg.solve(basis.T @ (normal + self.stiffness) @ basis, right)
        correction = Rigid.about(self.centre, found[:3], found[3:])
        return correction.after(self.prior), (vectors**2).sum(axis=1)

    def _motion(self, weight: Array) -> Array:
        """The quadratic form of the weighted sum of the facets' squared displacements."""
        second = self.arms.T * weight @ self.arms
        coupling = np.cross(weight @ self.arms, np.eye(3))
        inertia = np.trace(second) * np.eye(3) - second
        return np.block([[weight.sum() * np.eye(3), coupling], [coupling.T, inertia]])
