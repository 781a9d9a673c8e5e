"""Where on the map the moving survey roughly belongs, before any height is decided."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..spatial.keys import pack
from .coarse import UNRELATED_CORRELATION, CoarseAlignment
from .ground import GroundGaps, Squares, ground_gaps
from .levels import middle_level
from .patches import Patches
from .refine import robust_sigma
from .rigid import Rigid
from .verify import roof_agreement

#: An indistinct peak is followed if ground or roofs are this much more alike there.
CLEARLY_MORE_ALIKE = 0.15
#: It is also if the ground fits better there and the relief's correlation gains this much.
CLEAR_GAIN = 0.2
#: Slopes call for a shift if it leaves no more than this share of the gaps' unevenness.
MOST_UNEVENNESS_LEFT = 0.8
#: They are asked this often, and need this many pairs of squares.
MOST_SLIDES, FEWEST_PAIRS = 4, 100
#: The squares are this many apart: gentle hills change their slope only over a distance.
LAGS = (1, 3)
#: The peak of the relief's correlation may be off by this many cells.
PEAK_CELLS = 0.5
#: Differences in slope below this are noise.
LEAST_SLOPE = 0.005


@dataclass(frozen=True)
class Placement:
    gaps: GroundGaps  #: measured there
    by_relief: bool  #: the top surfaces match there, and not where the survey lay
    by_slopes: bool  #: the ground's slopes called for it

    @property
    def is_known(self) -> bool:
        return self.by_relief or self.by_slopes


def place(patches: Patches, guess: CoarseAlignment, centre: Array) -> Placement:
    """The best position that the relief and the slopes of the ground give."""
    by_relief, by_slopes = guess.has_relief and guess.distinct, False
    if by_relief:
        found = ground_gaps(patches, guess.transform)
    else:
        found, slid = (ground_gaps(patches, each) for each in (Rigid(), guess.transform))
        is_better = guess.has_relief and guess.gain > CLEAR_GAIN and slid.scatter < found.scatter
        by_relief = is_better and guess.correlation > UNRELATED_CORRELATION
        gains = _alikeness(slid, centre) - _alikeness(found, centre)
        if by_relief or gains.max() > CLEARLY_MORE_ALIKE:
            found = slid
    for lag in LAGS:
        for _ in range(MOST_SLIDES):
            if (shift := _shift_by_slopes(found.squares, lag)) is None:
                break
            slid = ground_gaps(patches, Rigid(translation=np.r_[shift, 0]).after(found.transform))
            was, now = (_unevenness(each.squares, lag) for each in (found, slid))
            if not now < MOST_UNEVENNESS_LEFT * was:
                break
            found, by_slopes = slid, True
    return Placement(found, by_relief, by_slopes)


def settle(patches: Patches, placed: Placement) -> GroundGaps:
    """The gaps in these `patches`, with the move of `placed` only if it is demanded.

    It is if it makes the ground fit better, or if the relief gave it and it exceeds that error.
    """
    transform = placed.gaps.transform
    moved = ground_gaps(patches, transform)
    slide = np.hypot(*transform.shift_at(patches.target.xyz[::64]).T[:2]).mean()
    is_far = placed.by_relief and slide > PEAK_CELLS * patches.cell
    if transform.is_identity or placed.by_slopes or is_far:
        return moved
    still = ground_gaps(patches, Rigid())
    was, now = (np.array([each.scatter, _unevenness(each.squares, 1)]) for each in (still, moved))
    return moved if (now < MOST_UNEVENNESS_LEFT * was).any() else still


def _alikeness(gaps: GroundGaps, centre: Array) -> Array:
    if not len(gaps.squares):
        return np.zeros(2)
    return np.array([gaps.likeness, roof_agreement(gaps, middle_level(gaps.squares, centre)) or 0])


def _shift_by_slopes(squares: Squares, lag: int) -> Array | None:
    """A hill that is displaced shows gaps in proportion to its slope (Nuth and Kääb 2011).

    Differences between nearby squares are fitted, so that a wide change counts only along
    its rim, as outliers. None if no shift explains much.
    """
    slopes, gaps = _differences(squares, lag)
    if len(gaps) < FEWEST_PAIRS:
        return None
    shift = np.zeros(2)
    for _ in range(6):
        left = gaps - slopes @ shift
        weight = 1 / (1 + (left / (3 * robust_sigma(left) + 1e-4)) ** 2) ** 2
        normal = slopes.T * weight @ slopes + LEAST_SLOPE**2 * weight.sum() * np.eye(2)
        shift = np.linalg.solve(normal, slopes.T * weight @ gaps)
    explains = robust_sigma(gaps - slopes @ shift) < MOST_UNEVENNESS_LEFT * robust_sigma(gaps)
    return -shift if explains else None


def _unevenness(squares: Squares, lag: int) -> float:
    gaps = _differences(squares, lag)[1]
    return robust_sigma(gaps) if len(gaps) >= FEWEST_PAIRS else np.inf


def _differences(squares: Squares, lag: int) -> tuple[Array, Array]:
    """Of slope and of gap, between squares of ground and those `lag` further east and north."""
    ground = squares.take(~squares.on_roof)
    values, parts = np.column_stack([ground.slope, ground.gap]), [np.empty((0, 3))]
    for step in pack(np.array([lag, 0]), np.array([0, lag])):
        _, one, other = np.intersect1d(ground.key + step, ground.key, return_indices=True)
        if len(one):
            part = values[other] - values[one]
            parts.append(part - np.median(part, axis=0))  # which takes out a tilt
    both = np.concatenate(parts)
    return both[:, :2], both[:, 2]
