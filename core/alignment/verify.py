"""Checks that reject a best fit which the scene does not support."""

from __future__ import annotations

import numpy as np

from .coarse import WEAK_CORRELATION, CoarseAlignment
from .facets import Facets, Matches
from .refine import AGREEMENT, FEWEST_MATCHES, FineAlignment, planes_agree

#: Unless the coarse alignment is certain, steep facets must match this often, against level ones.
#: One town laid over another reaches 0.1.
LEAST_STEEP_RATE = 0.2


class Mismatch(Exception):
    """The surveys cannot be aligned, for the reason given."""


def verify(
    facets: Facets, guess: CoarseAlignment, found: FineAlignment, wide: Matches, reach: float
) -> None:
    """Raise `Mismatch` if the scene contradicts `found`. `wide` are its matches in a wide gate."""
    apart = Mismatch(
        f"their shapes do not match at any shift up to {reach:.0f} m. They are further apart than "
        "that, or too different. Check their coordinate systems and units."
    )
    if guess.has_relief and not guess.distinct and guess.correlation < WEAK_CORRELATION:
        raise apart
    if len(found.matches) < FEWEST_MATCHES or not found.fixed.any():
        raise Mismatch("they share too few flat surfaces, such as ground, roofs or walls.")
    if guess.has_relief and guess.certain:
        return
    gaps, steep = wide.gaps(found.transform), facets.steep
    if not planes_agree(gaps, steep[wide.facet]):
        raise apart
    if guess.has_relief and steep.sum() >= 3 * FEWEST_MATCHES:
        matched = np.isin(np.arange(len(facets)), wide.facet[np.abs(gaps) < AGREEMENT])
        level_rate = matched[~steep].sum() / max((~steep).sum(), 1)
        if matched[steep].mean() < LEAST_STEEP_RATE * level_rate:
            raise apart
