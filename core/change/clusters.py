"""Link seeds into clusters, and keep those whose pulses together give enough evidence.

A pulse that crossed a thing without an echo gives the mass 1 - T to "empty", where T is the chance
of that if the thing were still there. Dempster's rule leaves a doubt of T to the power of the
pulses. Minus its logarithm is Shafer's weight of evidence, which adds up over a cluster.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array, group_means
from ..codes import Asprs, Surface
from ..points import PerPoint
from ..spatial.cells import rows_near
from ..spatial.components import link, link_distance, search_tree
from ..spatial.keys import unique_voxels
from ..spatial.sampling import highest_in_cells
from .crowns import Transparency
from .materials import find_materials, is_plainly_solid, voter_reach
from .members import Members
from .point_evidence import PointEvidence

#: Foliage links over this many times the distance, as crowns are sampled less evenly than roofs.
FOLIAGE_LINK = 1.5
#: Height counts for less in linking, since walls get few returns.
HEIGHT_WEIGHT = np.array([1, 1, 0.3])
#: A surface that stayed is as high as a seed if it is no more than this many metres lower.
LEVEL_METRES = 0.15
#: Herbs and brambles are up to this many metres high, and show a mat for this many rims around.
HERB_METRES, HERB_RIMS = 2.0, 2.0
#: A cluster is such a mat if herbs explain this share of it. A pit among bushes shows more.
HERB_SHARE = 0.9
HERB_CLASSES = (Asprs.LOW_VEGETATION, Asprs.MEDIUM_VEGETATION)
#: So many half cells hold all that lies within two cells of a point.
_CELLS_AROUND = 21
#: A cluster joins a larger one that covers more than this share of its seeds: a clear majority.
COVERED_SHARE = 0.6


@dataclass(frozen=True)
class Seeds(PerPoint):
    """Points whose place was empty in the other survey."""

    rows: Array  #: in the evidence, ascending
    floor: Array  #: the height down to which the space under the point was empty
    cleared: Array  #: bool, it also passes the stricter test for foliage
    on_surface: Array  #: bool, it lies on something smooth
    spacing: Array  #: metres between this survey's pulses at the point
    area: Array  #: m², the cross-section that it stands for
    solid_weight: Array  #: of the evidence that its `area` is empty, if it was solid
    echoes: Array  #: that the other survey should have had from its `area`, if it was foliage

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def link(self) -> Array:
        """Metres within which a seed joins the same cluster as another."""
        return link_distance(self.spacing)


@dataclass(frozen=True)
class ClusterThresholds:
    """The least that a cluster of seeds needs to be an object."""

    seeds: int
    weight: float  #: of its evidence: a thing that stayed gets as much once in exp(weight) times
    area: float  #: m²
    share: float  #: of the seeds' neighbours that are seeds too


@dataclass(frozen=True)
class ClusterRules:
    solid: ClusterThresholds
    porous: ClusterThresholds  #: for foliage, wires and lattices
    transparency: Transparency
    voxel: float  #: metres: one return in each such voxel votes on the material
    rim: float = 0.0  #: metres by which an unchanged thing's edge may differ between the surveys
    tolerance: float = 0.0  #: metres within which a return shows that a surface stayed
    slant: float = 0.0  #: how far the rays may be off sideways, per metre above their ends


def find_clusters(evidence: PointEvidence, seeds: Seeds, rules: ClusterRules) -> Members:
    """The `seeds` of the clusters that reach the thresholds."""
    label = _link(evidence, seeds, FOLIAGE_LINK)
    kept = np.bincount(label)[label] >= rules.solid.seeds
    seeds, label = seeds.take(kept), label[kept]
    if not len(seeds):
        return Members.none()
    asked = ~is_plainly_solid(evidence.take(seeds.rows), label)
    reach = np.where(asked, voter_reach(seeds.spacing) + rules.voxel, 0.0)
    is_ground = evidence.surface[seeds.rows] == Surface.GROUND
    reach = np.maximum(reach, np.where(is_ground, HERB_RIMS, 1) * rules.rim + rules.voxel)
    stray = asked * rules.slant * (evidence.xyz[seeds.rows, 2] - seeds.floor)
    nearby = rows_near(evidence.xyz, evidence.usable, seeds.rows, np.maximum(reach, stray))
    others = np.setdiff1d(nearby, seeds.rows, assume_unique=True)
    is_foliage, share = np.zeros(len(seeds), bool), np.ones(len(seeds))
    if len(unsure := seeds.take(asked)):
        texture = unsure.on_surface, unsure.cleared, unsure.spacing
        found = find_materials(evidence, unsure.rows, *texture, others, rules.voxel)
        is_foliage[asked], share[asked] = found
    asked = is_foliage & (stray > rules.rim)
    share[asked] *= ~_is_beside_unseen(evidence, others, seeds.rows[asked], stray[asked])
    kept = seeds.cleared | ~is_foliage
    seeds, is_foliage, share = seeds.take(kept), is_foliage[kept], share[kept]

    own = evidence.take(seeds.rows)
    counts = is_foliage | (seeds.area == 0)  # which have no evidence to lose
    counts[~counts] = ~_is_on_rim(evidence.take(others), own.xyz[~counts], rules)
    seeds = replace(seeds, area=seeds.area * counts, solid_weight=seeds.solid_weight * counts)
    # Foliage and solids are linked apart, so that a tree felled beside a house stays a tree.
    label = np.zeros(len(seeds), np.int64)
    for chosen, stretch in ((~is_foliage, 1.0), (is_foliage, FOLIAGE_LINK)):
        label[chosen] = _link(evidence, seeds.take(chosen), stretch) + label.max(initial=0) + 1
    certainty = _certainty(evidence, seeds, label, is_foliage, share, rules)

    in_herbs = ~is_foliage & _is_in_herbs(evidence.take(nearby), seeds, own, rules)
    kept = (certainty[label] > 0) & (group_means(label, in_herbs)[label] < HERB_SHARE)
    leaves = np.flatnonzero(kept & is_foliage)
    kept[leaves] &= ~_is_overgrown(evidence, nearby, seeds.take(leaves), label[leaves])
    seeds, is_foliage = seeds.take(kept), is_foliage[kept]
    label = _absorb_fringes(evidence, seeds, label[kept], is_foliage)
    numbers = np.unique(label, return_inverse=True)[1]
    is_foliage = (group_means(label, is_foliage) > 0.5)[label]
    return Members(seeds.rows, numbers, seeds.floor, seeds.spacing, certainty[label], is_foliage)


def _link(evidence: PointEvidence, seeds: Seeds, stretch: float) -> Array:
    return link(evidence.xyz[seeds.rows] * HEIGHT_WEIGHT, stretch * seeds.link)


def _is_on_rim(around: PointEvidence, xyz: Array, rules: ClusterRules) -> Array:
    """Whether a solid that stayed stands as high, close beside each of `xyz`.

    Eaves, walls and ridges are passed by pulses that merely missed them, which is no evidence.
    """
    stayed = (around.support > around.conflict) | (around.nearest < rules.tolerance)
    solids = around.xyz[stayed & (around.surface != Surface.VEGETATION)]
    return _highest_beside(solids, xyz, rules.rim) > xyz[:, 2] - LEVEL_METRES


def _is_beside_unseen(evidence: PointEvidence, others: Array, rows: Array, stray: Array) -> Array:
    """Whether ground that the other survey did not see lies within `stray` of each of `rows`.

    At a swath's edge, rays that are taken as vertical seem to cross a crown that slanting ones
    passed under. None gets under a roof, and the ground around one may merely have been covered.
    """
    is_unseen = (evidence.conflict[others] == 0) & np.isinf(evidence.nearest[others])
    unseen = others[is_unseen & (evidence.surface[others] == Surface.GROUND)]
    if not (len(rows) and len(unseen)):
        return np.zeros(len(rows), bool)
    return search_tree(evidence.xyz[unseen, :2]).query(evidence.xyz[rows, :2])[0] < stray


def _is_in_herbs(
    around: PointEvidence, seeds: Seeds, own: PointEvidence, rules: ClusterRules
) -> Array:
    """Whether each seed is a herb, or ground whose rise the herbs on it can explain.

    Summer grass and brambles stop pulses, and their lowest returns pass for the ground.
    """
    is_plant = np.isin(around.classification, HERB_CLASSES) | (around.surface == Surface.VEGETATION)
    is_ground = own.surface == Surface.GROUND
    xyz, herbs = own.xyz[is_ground], around.xyz[is_plant & (around.height < HERB_METRES)]
    cover = _highest_beside(herbs, xyz, HERB_RIMS * rules.rim) - xyz[:, 2]
    is_ground[is_ground] = xyz[:, 2] - seeds.floor[is_ground] < rules.tolerance + cover
    return is_ground | (np.isin(own.classification, HERB_CLASSES) & ~seeds.on_surface)


def _highest_beside(points: Array, xyz: Array, radius: float) -> Array:
    """The greatest z of `points` within `radius` of each of `xyz` in plan, or minus infinity."""
    if not (radius and len(points) and len(xyz)):
        return np.full(len(xyz), -np.inf)
    tops = points[highest_in_cells(points, radius / 2)[0]]
    _, found = search_tree(tops[:, :2]).query(xyz[:, :2], _CELLS_AROUND, 0, 2, radius)
    return np.append(tops[:, 2], -np.inf)[found].max(axis=1)


def _certainty(
    evidence: PointEvidence,
    seeds: Seeds,
    label: Array,
    is_foliage: Array,
    share: Array,
    rules: ClusterRules,
) -> Array:
    """For each label: 0 if it misses a threshold, else up to 1 as it exceeds them."""
    mean, total = partial(group_means, label), partial(np.bincount, label)
    is_porous = mean(is_foliage | ~evidence.is_last[seeds.rows]) > 0.5
    porous_weight = rules.transparency.weight(total(seeds.echoes))
    weight = np.where(is_porous, porous_weight, total(seeds.solid_weight))
    least = np.where(is_porous[:, None], astuple(rules.porous), astuple(rules.solid)).T
    margin = ([total(), weight, total(seeds.area)] / least[:3]).min(axis=0)
    accepted = (margin >= 1) & (mean(share) >= least[3])

    # Rays that are off by more than a thing's width may have passed beside it. Points spread
    # evenly over a width w have the variance w² / 12, here along their minor axis in plan.
    x, y, z = evidence.xyz[seeds.rows].T.astype(np.float64)
    offset = x - mean(x)[label] + 1j * (y - mean(y)[label])
    stretch = np.hypot(mean((offset**2).real), mean((offset**2).imag))
    width = np.sqrt(6 * np.maximum(mean(abs(offset) ** 2) - stretch, 0)) + mean(seeds.spacing)
    accepted &= width > rules.slant * mean(z - seeds.floor)
    return accepted * margin / (margin + 1) * np.sqrt(mean(share))


def _is_overgrown(evidence: PointEvidence, nearby: Array, leaves: Seeds, label: Array) -> Array:
    """Whether each seed's cluster lies mostly under foliage which is still there: it is a part of
    a crown that the other survey happened to miss."""
    if not len(leaves):
        return np.zeros(0, bool)
    xyz, rows = evidence.xyz, leaves.rows
    stayed = nearby[evidence.surface[nearby] == Surface.VEGETATION]
    stayed = stayed[evidence.nearest[stayed] < np.inf]  # a return is within the masses' reach
    width = float(np.median(leaves.link))
    _, column = unique_voxels(xyz[np.append(rows, stayed), :2], width)
    top = np.full(column.max() + 1, -np.inf)
    rising = np.argsort(xyz[stayed, 2])
    top[column[len(rows) :][rising]] = xyz[stayed[rising], 2]
    return (group_means(label, top[column[: len(rows)]] > xyz[rows, 2] + width) > 0.5)[label]


def _absorb_fringes(
    evidence: PointEvidence, seeds: Seeds, label: Array, is_foliage: Array
) -> Array:
    """Give a cluster to a larger one of the other sort that covers it in plan: a roof's ragged rim
    looks like foliage, and a trunk or a dense crown top looks solid. A plane is never a tree's."""
    if is_foliage.all() or not is_foliage.any():
        return label
    xyz, count = evidence.xyz[seeds.rows], np.bincount(label)
    host = np.empty(len(seeds), np.int64)
    for side in (is_foliage, ~is_foliage):
        own, others = np.flatnonzero(side), np.flatnonzero(~side)
        reach = seeds.link[own]
        away, found = search_tree(xyz[others, :2]).query(xyz[own, :2], 1, 0, 2, reach.max())
        host[own] = np.where(away <= reach, label[others.take(found, mode="clip")], label[own])
    is_plane = ~is_foliage & (evidence.surface[seeds.rows] == Surface.PLANAR)
    offered = (count[host] > count[label]) & ~is_plane
    pairs, votes = np.unique(np.column_stack([label, host])[offered], axis=0, return_counts=True)
    owner = np.arange(len(count))
    covered, larger = pairs[votes > COVERED_SHARE * count[pairs[:, 0]]].T
    owner[covered] = larger
    return owner[owner[label]]
