"""Whether each seed is foliage or solid, by the votes of the returns around it."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, group_means, row_dots
from ..codes import Surface, is_vegetation
from ..spatial.components import search_tree
from ..spatial.sampling import highest_in_voxels
from ..surfaces import foliage
from .point_evidence import PointEvidence

#: So many returns vote, from within this many spacings: a branch of a crown, or a roof face.
VOTERS, VOTER_SPACINGS = 24, 6.0
#: The nearest of them show whether a seed's surroundings changed with it.
NEIGHBOURS = 12
#: Unchanged returns under this many metres are the ground that a thing stands on, and do not vote.
LOWEST_VOTER = 0.5
#: Things lower than this many metres are often too narrow for a facet, as a car's roof is. Between
#: these spacings in metres, it shrinks from five returns across to two.
LOW_METRES, RESOLVED_SPACINGS = 2.5, (0.35, 0.7)
#: So many seeds on planes are a roof, if at most this share of their cluster has a sign of leaves.
PLAIN_POINTS, PLAIN_LEAFY = 50, 0.02
#: What a seed's `Surface` adds to its vote. It has seen more of the surroundings, and breaks ties.
_SURFACE_VOTES = np.array([0, -1, -1, 1], np.float32) / 8


def is_plainly_solid(seeds: PointEvidence, label: Array) -> Array:
    """Whether each seed's cluster is so clearly a roof that no vote is needed."""
    is_leafy = (seeds.surface == Surface.VEGETATION) | ~seeds.is_last
    is_leafy |= is_vegetation(seeds.classification)
    is_plain = np.bincount(label, seeds.surface == Surface.PLANAR) >= PLAIN_POINTS
    return (is_plain & (group_means(label, is_leafy) <= PLAIN_LEAFY))[label]


def voter_reach(spacing: Array) -> Array:
    """The metres from a seed within which returns vote."""
    return VOTER_SPACINGS * np.maximum(spacing, foliage.FINEST_SPACING)


def find_materials(
    evidence: PointEvidence,
    rows: Array,
    on_surface: Array,
    cleared: Array,
    spacing: Array,
    nearby: Array,
    voxel: float,
) -> tuple[Array, Array]:
    """For each of the seeds `rows`: whether it is foliage, and the share of seeds around it.

    Around foliage only the `cleared` seeds count. `nearby` are the other points near them. One
    return in each `voxel` of that many metres takes part, so that density does not matter.
    """
    kept, of_seed = highest_in_voxels(evidence.xyz[rows], voxel)
    is_raised = (evidence.surface[nearby] != Surface.GROUND) & (
        evidence.height[nearby] > LOWEST_VOTER
    )
    others = nearby[is_raised][highest_in_voxels(evidence.xyz[nearby[is_raised]], voxel)[0]]
    count, voters = len(kept), evidence.take(np.append(rows[kept], others))

    on_surface = np.append(on_surface[kept], voters.surface[count:] == Surface.PLANAR)
    typical = float(np.median(spacing))
    votes = foliage.votes_with_classes(on_surface, voters.is_last, voters.classification, typical)
    is_low = (voters.height > LOWEST_VOTER) & (voters.height < LOW_METRES)
    votes[is_low & voters.is_last & ~on_surface] -= _unresolved_vote(typical)
    votes[:count] += _SURFACE_VOTES[voters.surface[:count]]
    votes[count:] *= voters.surface[count:] != Surface.OTHER

    reach = voter_reach(spacing[kept])
    away, found = search_tree(voters.xyz).query(voters.xyz[:count], VOTERS, 0, 2, reach.max())
    is_near = away <= reach[:, None]
    found[~is_near] = 0
    # Pooled a second time among the seeds, the votes reach across a crown.
    pooled = row_dots(votes[found], is_near) / is_near.sum(axis=1)
    is_seed = is_near & (found < count)
    seed = np.where(is_seed, found, 0)
    is_foliage = row_dots(pooled[seed], is_seed) > 0

    changed = (is_seed & (cleared[kept][seed] | ~is_foliage[:, None]))[:, :NEIGHBOURS]
    share = changed.sum(axis=1) / is_near[:, :NEIGHBOURS].sum(axis=1)
    return is_foliage[of_seed], share[of_seed]


def _unresolved_vote(spacing: float) -> float:
    """The part of a low return's vote for scatter that the spacing explains, in eighths."""
    return round(8 * float(np.interp(spacing, RESOLVED_SPACINGS, (0, foliage.SCATTER_VOTE)))) / 8
