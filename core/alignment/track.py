"""Following drift: each window of a stream is matched to the reference, from the last result."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..spatial.columns import Columns
from ..spatial.keys import cell_keys
from .facets import Facets, find_facets, match_facets
from .refine import planes_agree, refine, robust_sigma
from .result import Alignment, describe_motion
from .rigid import Rigid

#: Points per m² that are used of the reference and of a window.
DENSITY = 6.0
#: The most facets that one window is matched to.
MOST_FACETS = 3000
#: Facets are used in the cells of this many metres that hold points of the window.
COVER_CELL = 16
#: The gates in metres: for the first window, which may be far off, and for those that follow.
FIRST_GATES = (3.0, 2.0, 1.2, 0.6, 0.35, 0.35)
NEXT_GATES = (1.0, 0.5, 0.35)
#: How far attitude may drift from one window to the next, one sigma. A window is a narrow band.
TURN_SIGMA = np.radians(0.003)


def reference_facets(xyz: Array, spacing: float) -> Facets:
    """Facets all over `xyz`, whose pulses are `spacing` metres apart. They may be joined."""
    columns, density = _thinned(xyz, spacing)
    return find_facets(columns, density, quota_factor=np.inf)


def track(xyz: Array, spacing: float, facets: Facets, last: Alignment | None = None) -> Alignment:
    """The correction of the window `xyz`, as recorded, given the result for the window before.

    Directions that this window cannot fix keep their last values. So does everything if the window
    matches nothing, and the result is then not `reliable`.
    """
    prior = last.transform if last else Rigid()
    residual = last.residual if last else 0.0
    summary = "The window does not match the reference; the last correction is kept."
    kept = Alignment(prior, not prior.is_identity, residual, summary, reliable=False)
    if not len(xyz) or not len(facets):
        return kept
    columns, _ = _thinned(xyz, spacing)
    # A window is a slanting band, and most of its bounding box is empty.
    occupied = np.unique(cell_keys(prior.apply(columns.xyz[::8]), COVER_CELL))
    rows = np.flatnonzero(np.isin(cell_keys(facets.centre, COVER_CELL), occupied))
    facets = facets.take(rows[:: len(rows) // MOST_FACETS + 1])
    gates = NEXT_GATES if last and last.reliable else FIRST_GATES
    found = refine(facets, columns, prior, prior, gates, turn_sigma=TURN_SIGMA)
    if not found.fixed.any():
        return kept
    wide = match_facets(facets, columns, found.transform, NEXT_GATES[0])
    if not planes_agree(wide.gaps(found.transform), facets.steep[wide.facet]):
        return kept
    centre = found.matches.centre.mean(axis=0)
    summary = f"The window was moved by {describe_motion(found.transform, centre)}."
    residual = robust_sigma(found.matches.gaps(found.transform))
    return Alignment(found.transform, True, residual, summary, centre=centre, left_alone=found.free)


def _thinned(xyz: Array, spacing: float) -> tuple[Columns, float]:
    share = min(DENSITY * spacing**2, 1.0)
    kept = xyz[np.random.default_rng(0).random(len(xyz), np.float32) < share]
    return Columns(kept, max(1.0, 2 * spacing)), share / spacing**2
