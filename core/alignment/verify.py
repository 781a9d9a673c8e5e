"""Checks that reject a position which the scene contradicts. Crowns and noise have no say."""

from __future__ import annotations

import numpy as np

from .coarse import UNRELATED_CORRELATION, CoarseAlignment
from .ground import FEWEST_ROOFS, GroundGaps
from .levels import Level
from .refine import robust_sigma

#: Fewer squares of ground or roof than this give no height.
FEWEST_SQUARES = 5
#: Roofs can contradict a position if each survey has this many cells of them.
FEWEST_ROOF_CELLS = 30
#: A roof is in both surveys if its gap is under this many metres. At least the second share of one
#: survey's roofs are: one town laid over another reaches a third.
ROOF_METRES, LEAST_ROOF_AGREEMENT = 0.5, 0.45
#: Where the reliefs do not match at all, nearly all must be: flat roofs of one height overlap by
#: chance up to this share.
SURE_AGREEMENT = 0.8
#: Ground whose slopes correlate this well is the same ground. Unrelated ground reaches 0.05.
LEAST_LIKENESS = 0.15
#: No level stayed if the widest holds less of the area than this share, or if the usual square's
#: gap is less certain than this many metres.
LEAST_STABLE_SHARE, MOST_SIGMA = 0.2, 0.5
#: Lowest points whose gaps vary by this many metres from cell to cell are crowns. Scrub has half.
CROWN_SCATTER = 1.2
#: A survey is bent if no level holds the first share of the area, nor the second of the roofs.
BENT_SHARE, BENT_ROOF_SHARE = 0.6, 0.7


class Mismatch(Exception):
    """The surveys cannot be aligned, for the reason given."""


class NoGround(Mismatch):
    """There is nothing to align on, which does not show that the surveys disagree."""


def require_ground(gaps: GroundGaps, guess: CoarseAlignment) -> None:
    if len(gaps.squares) < FEWEST_SQUARES:
        raise NoGround("they share too little ground, and too few roofs.")
    is_placed = guess.correlation > UNRELATED_CORRELATION
    is_rough = gaps.scatter > CROWN_SCATTER and not gaps.has_roofs
    if is_placed and is_rough and gaps.likeness < LEAST_LIKENESS:
        raise NoGround("they show the same crowns, but not the ground under them.")


def verify(gaps: GroundGaps, levels: list[Level], guess: CoarseAlignment, reach: float) -> None:
    """Raise `Mismatch` if the roofs or the ground contradict the position of the `gaps`."""
    if guess.has_relief and guess.certain:
        return
    shares = [roof_agreement(gaps, level) for level in levels]
    least = LEAST_ROOF_AGREEMENT if guess.correlation > UNRELATED_CORRELATION else SURE_AGREEMENT
    roofs_differ = all(share is not None and share < least for share in shares)
    if roofs_differ and gaps.likeness < LEAST_LIKENESS:
        differing = "roofs"
    elif _has_no_level(gaps, levels) and not guess.distinct:
        differing = "ground"
    else:
        return
    raise Mismatch(
        f"they differ in their {differing} at every shift up to {reach:.0f} m. They are further "
        "apart than that, or too different. If most of the area changed, give what did not as the "
        "stable area (STABLE_AREA); if not, check their coordinate systems and units."
    )


def is_bent(gaps: GroundGaps, levels: list[Level]) -> bool:
    """Whether the gaps vary in a way that no change of the ground explains."""
    on_roof = gaps.squares.on_roof
    roofs_vary = on_roof.sum() >= 2 * FEWEST_ROOFS and all(
        each.share < BENT_SHARE and each.stable[on_roof].mean() < BENT_ROOF_SHARE for each in levels
    )
    return bool(roofs_vary or _has_no_level(gaps, levels))


def roof_agreement(gaps: GroundGaps, level: Level) -> float | None:
    """The larger share of either survey's roofs that the other has too; None without roofs."""
    if min(map(len, gaps.roofs)) < FEWEST_ROOF_CELLS:
        return None
    return max(float(np.mean(abs(own[:, 2] - level.at(own)) < ROOF_METRES)) for own in gaps.roofs)


def disagreement(gaps: GroundGaps) -> float:
    """Metres, a sigma of which three cover the gaps of the ground and of most roofs."""
    roofs = 0.0
    if min(map(len, gaps.roofs)) >= FEWEST_ROOF_CELLS:
        roofs = min(float(np.quantile(np.abs(own[:, 2]), 0.9)) for own in gaps.roofs) / 3
    return max(robust_sigma(gaps.squares.gap), roofs)


def _has_no_level(gaps: GroundGaps, levels: list[Level]) -> bool:
    widest = max(each.share for each in levels)
    return bool(widest < LEAST_STABLE_SHARE or np.median(gaps.squares.sigma) > MOST_SIGMA)
