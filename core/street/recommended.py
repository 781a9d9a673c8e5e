"""The recommended method: the paper's masses, then the surround test and clustering."""

from __future__ import annotations

import numpy as np

from ..change.clusters import ClusterRules, ClusterThresholds, find_clusters
from ..change.crowns import Transparency
from ..change.point_evidence import PointEvidence
from ..change.verdicts import Judged
from ..progress import Progress
from .feet import at_full_resolution, with_feet
from .gates import Gates
from .joining import joined_along_rays
from .masses import Uncertainty
from .misfit import Misfit
from .occupancy import occupancy
from .scan import VOXEL, Scan
from .seeds import find_seeds
from .segments import with_segments

#: A child's trunk, or a road sign, seen through by several pulses.
SOLID = ClusterThresholds(seeds=5, weight=4.0, area=0.04, share=0.3)
#: A shrub. Pulses slip through foliage and fences, so it takes more to be sure that they are gone.
POROUS = ClusterThresholds(seeds=20, weight=20.0, area=1.0, share=0.6)
#: Transparency is not measured from the side: a pulse weighs 1, and all shrubs are taken as alike.
RULES = ClusterRules(SOLID, POROUS, Transparency(shape=1e6), VOXEL)


def judge(own: Scan, other: Scan, misfit: Misfit, progress: Progress) -> Judged:
    """What `other` says about `own`. It finds the objects that its rays passed through."""
    gates = Gates(misfit.at(own.xyz))
    evidence = _examine(own, other, misfit.uncertainty, gates, progress.part(0, 0.6))
    seeds, segments = find_seeds(evidence, own, other, gates, progress.part(0.6, 0.7))
    found = find_clusters(evidence, seeds, RULES)
    found = joined_along_rays(with_segments(evidence, found, segments), own)

    whole = own.evidence(own.to_whole(evidence.conflict), own.to_whole(evidence.support))
    found = with_feet(whole, at_full_resolution(found, own), own)
    return Judged(whole, found, whole.unflagged())


def _examine(
    own: Scan, other: Scan, uncertainty: Uncertainty, gates: Gates, progress: Progress
) -> PointEvidence:
    """Eq. 11 on the sample, with the ground kept apart: it never matches what stands on it."""
    nearest, farthest = np.zeros(len(own.sample), np.float32), float(gates.foliage.max())
    for ours, theirs in ((own.ground, other.ground), (own.raised, other.raised)):
        rows = ours.rows[own.is_judged[ours.rows]]
        nearest[rows] = theirs.distances(own.xyz[rows], farthest, progress.still())
    rows = np.flatnonzero(nearest > gates.match)
    conflict, support = np.zeros_like(nearest), np.ones_like(nearest)
    masses = occupancy(own.xyz[rows], own.inward[rows], other, uncertainty, progress.part(0.4, 1))
    conflict[rows], support[rows] = masses
    points = own.sample.points
    lying = points.usable, points.is_last, points.classification, own.surface, own.height
    return PointEvidence(points.xyz, *lying, conflict, support, nearest)
