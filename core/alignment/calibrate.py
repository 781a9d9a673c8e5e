"""Calibration of one survey from its overlapping strips: an offset each, and the boresight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel import run
from ..points import Points
from ..progress import Progress
from ..trajectory import Trajectory
from .adjustment import Solution, adjust, design_matrix
from .block import Block, Overlap
from .georeference import boresight_degrees
from .refine import FEWEST_MATCHES, planes_agree, robust_sigma
from .result import Gaps
from .ties import Ties, ties_by_planes, ties_by_relief

ANGLES = ("roll", "pitch", "yaw")
#: Rounds of ties by relief, then the gates in metres of the rounds of ties by planes.
RELIEF_ROUNDS = 2
GATES = (1.5, 0.8, 0.4, 0.3, 0.3)
#: How far off a strip may be, one sigma in metres: at first, and at least, from GNSS's accuracy.
FIRST_OFFSET_SIGMA, LEAST_OFFSET_SIGMA = 1.0, 0.03
#: An angle with a larger standard error, in degrees, is not fixed by the pattern of the strips.
WORST_ANGLE_ERROR = 0.02


@dataclass(frozen=True)
class StripCorrection:
    number: int
    points: int
    ties: int
    offset: Array  #: metres added to x, y and z


@dataclass(frozen=True)
class Calibration:
    xyz: Array  #: (n, 3) float64, the corrected points
    applied: bool  #: False if no correction improves the fit; `xyz` is then as it came
    strips: Sequence[StripCorrection]
    boresight: dict[str, tuple[float, float]]  #: by `ANGLES`, degrees and standard error; or empty
    before: Gaps  #: between the strips
    after: Gaps


def calibrate_strips(
    points: Points, trajectory: Trajectory | None, progress: Progress
) -> Calibration:
    """Raises `InputError` if no strips overlap or their surfaces cannot be matched."""
    block = Block(points, trajectory)
    overlaps = block.overlaps(progress.part(0, 0.1))
    if not overlaps:
        raise InputError(
            f"{points.name} has no overlapping strips to compare. Strips are told apart by point "
            "source id and GPS time: merge the strips into one file, keeping those attributes."
        )
    _announce_attitude(block, trajectory, progress)
    solution = _solve_by_relief(block, overlaps, progress.part(0.1, 0.35))
    solution, ties = _solve_by_planes(block, overlaps, solution, progress.part(0.35, 0.8))
    _verify(block, _plane_ties(block, overlaps, solution, GATES[0], progress.part(0.8, 0.9)))

    after = Gaps(ties.xyz, ties.gap, ties.steep)
    moved = design_matrix(ties, len(block.strips)) @ solution.values
    before = replace(after, metres=ties.gap - moved)
    applied = after.sigma < before.sigma
    if not applied:
        solution, after = replace(solution, values=np.zeros_like(solution.values)), before
    angles = zip(ANGLES, boresight_degrees(solution.boresight), np.degrees(solution.errors))
    counts = np.bincount(ties.strips.ravel(), minlength=len(block.strips))
    calibration = Calibration(
        block.corrected(solution, progress.part(0.9, 1)),
        applied,
        [
            StripCorrection(strip.number, int(block.counts[k]), int(counts[k]), solution.offsets[k])
            for k, strip in enumerate(block.strips)
        ],
        {name: (float(value), float(error)) for name, value, error in angles if block.poses},
        before,
        after,
    )
    _announce(calibration, progress)
    return calibration


def _solve_by_relief(block: Block, overlaps: Sequence[Overlap], progress: Progress) -> Solution:
    """Near enough for planes to be paired, even where strips start many metres apart."""
    solution = Solution.zero(len(block.strips))

    def tie(overlap: Overlap) -> Ties:
        return ties_by_relief(overlap.patches, *block.sides(overlap, solution))

    for k in range(RELIEF_ROUNDS):
        part = progress.part(k / RELIEF_ROUNDS, (k + 1) / RELIEF_ROUNDS)
        ties = Ties.concatenate(run(tie, overlaps, part))
        if len(ties):
            widest = float(np.abs(ties.gap).max())
            solution = adjust(ties, solution, FIRST_OFFSET_SIGMA, widest, shared=1.0)
    return solution


def _solve_by_planes(
    block: Block, overlaps: Sequence[Overlap], solution: Solution, progress: Progress
) -> tuple[Solution, Ties]:
    """The solution, and the ties with the gaps that it leaves."""
    sigma = FIRST_OFFSET_SIGMA
    for k, gate in enumerate(GATES):
        part = progress.part(k / len(GATES), (k + 1) / len(GATES))
        ties, measured_at = _plane_ties(block, overlaps, solution, gate, part), solution
        solution = adjust(ties, solution, sigma, gate / 2 if gate > GATES[-1] else 0.0)
        # A pitch error and an offset along each strip look alike. The offsets that the angles
        # cannot explain show how much of that to put down to offsets.
        tied = np.unique(ties.strips)
        sigma = max(1.5 * float(np.sqrt(np.mean(solution.offsets[tied] ** 2))), LEAST_OFFSET_SIGMA)
    change = design_matrix(ties, len(block.strips)) @ (solution.values - measured_at.values)
    return solution, replace(ties, gap=ties.gap + change)


def _plane_ties(
    block: Block, overlaps: Sequence[Overlap], solution: Solution, gate: float, progress: Progress
) -> Ties:
    def tie(overlap: Overlap) -> Ties:
        return ties_by_planes(overlap.patches, *block.sides(overlap, solution), gate)

    ties = Ties.concatenate(run(tie, overlaps, progress))
    if len(ties) < FEWEST_MATCHES:
        raise InputError(
            f"The strips of {block.points.name} share too few flat surfaces, such as ground and "
            "roofs, to be calibrated. Choose an area where they overlap on buildings."
        )
    return ties


def _verify(block: Block, ties: Ties) -> None:
    if not planes_agree(ties.gap, ties.steep):
        cause = "Check that the trajectory and its attitude are this survey's."
        if not block.poses:
            cause = "A boresight error does this: give a trajectory with roll, pitch and heading."
        raise InputError(
            f"The strips of {block.points.name} still differ by {robust_sigma(ties.gap):.2f} m "
            f"after the best correction, so it cannot be trusted. {cause}"
        )


def _announce_attitude(block: Block, trajectory: Trajectory | None, progress: Progress) -> None:
    if trajectory is None:
        progress.info("There is no trajectory, so each strip gets an offset and no boresight.")
    elif not block.poses:
        progress.warn(
            f"{trajectory.name} has no roll, pitch and heading for the times of "
            f"{block.points.name}, so each strip gets an offset and no boresight."
        )
    elif not block.has_attitude.all():
        missed = ", ".join(
            str(s.number) for s, ok in zip(block.strips, block.has_attitude) if not ok
        )
        progress.warn(f"{trajectory.name} misses these strips, which get offsets only: {missed}.")


def _announce(calibration: Calibration, progress: Progress) -> None:
    if untied := [str(strip.number) for strip in calibration.strips if not strip.ties]:
        progress.warn(f"These strips share no surface with another: {', '.join(untied)}.")
    if uncertain := [
        a for a, (_, error) in calibration.boresight.items() if error > WORST_ANGLE_ERROR
    ]:
        progress.warn(
            f"These strips hardly fix the boresight's {' and '.join(uncertain)}: do not reuse the "
            "angles elsewhere. That takes opposite and crossing strips over pitched roofs."
        )
    for name, (degrees, error) in calibration.boresight.items():
        progress.info(f"Boresight {name}: {degrees:+.4f}° ± {error:.4f}°.")
    before, after = calibration.before.sigma, calibration.after.sigma
    if calibration.applied:
        progress.info(f"The strips were {before:.3f} m apart and are now {after:.3f} m apart.")
    else:
        progress.info(f"The strips are {before:.3f} m apart, and no correction improves on that.")
