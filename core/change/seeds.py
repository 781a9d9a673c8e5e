"""Seeds of an airborne comparison: the points that pass the surround test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..codes import Asprs, Surface
from ..evidence.beams import Beams, Reach
from ..evidence.surround import (
    BLOCKED_METRES,
    CLEARED_SHARE,
    SURROUND_SPACINGS,
    Surround,
    look_around,
)
from ..points import PerPoint
from ..progress import Progress
from ..spatial.components import link_distance
from ..spatial.keys import unique_voxels
from .point_evidence import PointEvidence, Scales

#: Foliage higher than this is surely foliage, and need not be tested as a possible solid.
CROWN_METRES = 4.0
#: The least conflict that is tested: that from one pulse which passes two half-widths away.
LEAST_CONFLICT = 1 / 16


@dataclass(frozen=True)
class Seeds(PerPoint):
    """Points whose place was empty in the other survey."""

    rows: Array  #: in the evidence, ascending
    floor: Array  #: the height down to which the space under the point was empty
    cleared: Array  #: bool, it also passes the stricter test for foliage
    spacing: Array  #: metres between this survey's pulses at the point
    pulses: Array  #: the other survey's pulses that are expected on its `area`
    area: Array  #: m², the cross-section that it stands for
    slant: float = 0.0  #: how far the rays may be off sideways, per metre above their ends

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def link(self) -> Array:
        """Metres within which a seed joins the same cluster as another."""
        return link_distance(self.spacing)


def candidate_rows(
    evidence: PointEvidence, scales: Scales, threshold: float, classes: Array | None = None
) -> Array:
    """The points in conflict that have no return of the other survey beside them.

    `threshold` applies to the conflict's share of the mass that is not ignorance, so that it
    holds where the other survey is sparser than usual. What the producer's `classes` call water
    is left out, as its level comes and goes.
    """
    rows = np.flatnonzero((evidence.conflict > LEAST_CONFLICT) & (evidence.nearest > scales.gate))
    if classes is not None:
        rows = rows[classes[rows] != Asprs.WATER]
    point = evidence.take(rows)
    in_conflict = point.conflict >= threshold * (point.conflict + point.support)
    in_crown = (point.surface == Surface.VEGETATION) & (point.height > CROWN_METRES)
    return rows[in_conflict & ~(in_crown & (point.nearest <= scales.foliage_gate))]


def surround_of(xyz: Array, beams: Beams, scales: Scales, progress: Progress) -> Surround:
    """The other survey's pulses around each of `xyz`."""
    column = scales.foliage_gate
    reach = Reach(max(SURROUND_SPACINGS * scales.half_width, column), max(BLOCKED_METRES, column))
    return look_around(xyz, beams, reach, column, progress)


def seeds_from(evidence: PointEvidence, rows: Array, surround: Surround, scales: Scales) -> Seeds:
    """Those of `rows` that pulses passed on all four sides. `surround` has a row for each."""
    chosen = surround.seen_through(
        scales.tolerance, scales.gate, SURROUND_SPACINGS * scales.half_width
    )
    rows, surround = rows[chosen], surround.take(chosen)

    room = np.maximum(CLEARED_SHARE * evidence.height[rows], scales.foliage_gate)
    # Returns above one another, as on a wall or in a crown, share one cross-section.
    _, cell = unique_voxels(evidence.xyz[rows] * [1, 1, 0], scales.own)
    area = scales.own**2 / np.bincount(cell)[cell]
    return Seeds(
        rows,
        floor=np.median(surround.floor, axis=1),
        cleared=surround.clearance > room,
        spacing=np.full(len(rows), scales.own),
        pulses=area * surround.passed / (np.pi * scales.foliage_gate**2),
        area=area,
        slant=scales.slant,
    )
