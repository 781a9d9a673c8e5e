"""The smallest correction: of a fit's shift, turn, tilt and height, only what the gaps demand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .refine import LeastSquares
from .rigid import Rigid

#: A part of the correction is demanded from this many standard errors.
DEMANDED_SIGMAS = 3.0
#: The parts, as unknowns of `LeastSquares`, in the order in which they are given up: the turn about
#: the vertical, the tilt, the shift on the map, the height.
PARTS = ([5], [3, 4], [0, 1], [2])
#: What is left of the tilt between two adjusted surveys, one sigma in radians.
USUAL_TILT = np.radians(0.02)
#: Strips bend by this many metres within any area, which says nothing of the tilt beyond it.
LOCAL_BEND = 0.01


@dataclass(frozen=True)
class RigidEstimate:
    """A fitted rigid transform, with its uncertainty."""

    transform: Rigid
    centre: Array  #: of the surfaces that it was fitted to
    covariance: Array  #: (6, 6), of the shift there and of the turn

    def height_covariance(self, centre: Array) -> Array:
        """Of the height correction at `centre`, and of its slopes along x and y."""
        x, y = centre[:2] - self.centre[:2]
        terms = np.array([[1, y, -x], [0, 0, -1], [0, 1, 0]])
        return terms @ self.covariance[2:5, 2:5] @ terms.T


def demanded(
    problem: LeastSquares,
    transform: Rigid,
    free_sigma: float,
    harmless: float,
    beyond: Array | None,
) -> RigidEstimate:
    """`transform`, the solution of `problem`, without the parts that may be chance.

    What the problem leaves free is known to `free_sigma` metres. A part that is known to within
    `harmless` metres is always kept. Giving one up adjusts the others, as a new fit would.
    `beyond` are points outside the fit that will be moved too: a turn's error grows out to them.
    """
    values = np.r_[transform.shift_at(problem.centre), transform.turn]
    covariance, metric = problem.covariance(transform, free_sigma), problem.metric.copy()
    if beyond is not None:
        radius = np.sqrt(metric[5, 5])
        reach = np.sqrt(((beyond[:, :2] - problem.centre[:2]) ** 2).sum(axis=1).mean())
        metric[3:, 3:] *= max(reach / radius, 1) ** 2
        covariance[3:, 3:] += (LOCAL_BEND / radius) ** 2 * np.eye(3)
    reported = covariance
    for part in PARTS:
        own = np.ix_(part, part)
        inverse = np.linalg.solve(covariance[own], np.eye(len(part)))
        metres = np.sqrt(np.trace(covariance[own] @ metric[own]) / len(part))
        if metres > harmless and values[part] @ inverse @ values[part] < DEMANDED_SIGMAS**2:
            gain = covariance[:, part] @ inverse
            values, covariance = values - gain @ values[part], covariance - gain @ covariance[part]
            values[part] = 0
            if part == [3, 4]:
                reported = _given_usual_tilt(reported, part)
            covariance[part], covariance[:, part] = 0, 0
    kept = Rigid.about(problem.centre, values[:3], values[3:])
    return RigidEstimate(kept, problem.centre, reported)


def _given_usual_tilt(covariance: Array, tilt: list[int]) -> Array:
    total = covariance[np.ix_(tilt, tilt)] + USUAL_TILT**2 * np.eye(2)
    return covariance - covariance[:, tilt] @ np.linalg.solve(total, covariance[tilt])
