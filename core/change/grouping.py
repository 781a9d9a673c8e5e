"""Cluster the seed points, drop small clusters, and add each cluster's edge points."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from ..arrays import Array, group_means
from ..codes import Surface
from ..points import PerPoint
from ..progress import Progress
from ..spatial.cells import rows_near
from ..spatial.components import link, search_tree
from ..spatial.keys import unique_voxels
from .point_evidence import PointEvidence
from .seeds import Seeds
from .texture import with_textures

#: Foliage links over this many times the distance, as crowns are sampled less evenly than roofs.
FOLIAGE_LINK = 1.5
#: Height counts for less in linking, since walls get few returns.
HEIGHT_WEIGHT = np.array([1, 1, 0.3])
#: A seed's neighbours are this many of its survey's nearest points, within this many links.
NEIGHBOURS, NEIGHBOUR_LINKS = 12, 2
#: So many seeds on planes in one cluster are not there by chance, whatever their neighbours.
SURE_PLANE = 50
#: A cluster joins a larger one that covers more than this share of its seeds: a clear majority.
COVERED_SHARE = 0.6
#: An edge point lies within this many spacings, in plan, of one of this many nearest seeds.
EDGE_SPACINGS, EDGE_SEEDS = 1.5, 4
#: It is this many metres above that seed's floor, which clears the ranging noise.
LEAST_RISE = 0.1
#: The other survey's nearest return is at least this share of that height away. The floor itself
#: may slope by 45 degrees.
FLOOR_COSINE = 0.7


@dataclass(frozen=True)
class ClusterThresholds:
    """The least that a cluster of seeds needs to be an object."""

    seeds: int
    pulses: float  #: expected to have hit it: all miss by chance once in exp(pulses) times
    area: float  #: m²
    share: float  #: of the seeds' neighbours that are seeds too


#: Half the top of a cubic metre, the smallest change that Hebel found.
SOLID = ClusterThresholds(seeds=3, pulses=2.0, area=0.4, share=0.3)
#: Pulses slip through foliage, wires and lattices, so it takes more to be sure they are gone.
POROUS = ClusterThresholds(seeds=8, pulses=8.0, area=2.0, share=0.6)


@dataclass(frozen=True)
class Members(PerPoint):
    """The points of the changed objects."""

    rows: Array  #: in the evidence
    label: Array  #: the object, numbered from 0 without gaps
    floor: Array  #: the height down to which the space under the point was empty
    spacing: Array  #: metres between this survey's pulses at the point
    certainty: Array  #: 0 to 1, the same for all of an object's points
    is_foliage: Array


def group_seeds(
    evidence: PointEvidence,
    seeds: Seeds,
    progress: Progress,
    *,
    solid: ClusterThresholds = SOLID,
    porous: ClusterThresholds = POROUS,
) -> Members:
    """The clusters of `seeds` that reach the `solid` or `porous` thresholds, with their edges."""
    evidence = with_textures(evidence, seeds)
    is_foliage = evidence.surface[seeds.rows] == Surface.VEGETATION
    strong = seeds.take(seeds.cleared | ~is_foliage)
    label = _link(evidence, strong, is_foliage=np.zeros(len(strong), bool), stretch=FOLIAGE_LINK)
    is_plane = evidence.surface[strong.rows] == Surface.PLANAR
    on_large_plane = is_plane & (np.bincount(label, is_plane)[label] >= SURE_PLANE)
    kept = np.bincount(label)[label] >= solid.seeds
    strong, on_large_plane = strong.take(kept), on_large_plane[kept]
    progress.update(0.2)

    nearby = rows_near(evidence.xyz, evidence.usable, strong.rows, strong.link)
    is_foliage, share = _neighbour_votes(evidence, nearby, strong, seeds, on_large_plane)
    kept = strong.cleared | ~is_foliage
    strong, is_foliage, share = strong.take(kept), is_foliage[kept], share[kept]
    progress.update(0.6)

    label = _link(evidence, strong, is_foliage)
    certainty = _certainty(evidence, strong, label, is_foliage, share, solid, porous)
    kept = certainty[label] > 0
    kept[kept] = ~_is_overgrown(evidence, nearby, strong.take(kept), label[kept], is_foliage[kept])
    strong, is_foliage, label = strong.take(kept), is_foliage[kept], label[kept]
    label = _absorb_fringes(evidence, strong, label, is_foliage)
    progress.update(0.8)

    edges, seed = _edges(evidence, nearby, strong, is_foliage)
    seed = np.append(np.arange(len(strong)), seed)
    return Members(
        np.append(strong.rows, edges),
        np.unique(label, return_inverse=True)[1][seed],
        strong.floor[seed],
        strong.spacing[seed],
        certainty[label][seed],
        is_foliage[seed],
    )


def _is_overgrown(
    evidence: PointEvidence, nearby: Array, seeds: Seeds, label: Array, is_foliage: Array
) -> Array:
    """Whether each seed's cluster is foliage that lies mostly under foliage which is still there:
    a part of a crown that the other survey happened to miss."""
    if not is_foliage.any():
        return is_foliage
    xyz, rows = evidence.xyz, seeds.rows[is_foliage]
    stayed = nearby[evidence.surface[nearby] == Surface.VEGETATION]
    stayed = stayed[evidence.nearest[stayed] < np.inf]
    width = float(np.median(seeds.link))
    _, column = unique_voxels(xyz[np.append(rows, stayed), :2], width)
    top = np.full(column.max() + 1, -np.inf)
    rising = np.argsort(xyz[stayed, 2])
    top[column[len(rows) :][rising]] = xyz[stayed[rising], 2]
    under = top[column[: len(rows)]] > xyz[rows, 2] + width
    count = np.bincount(label)
    return (np.bincount(label[is_foliage], under, len(count)) > count / 2)[label]


def _link(evidence: PointEvidence, seeds: Seeds, is_foliage: Array, stretch: float = 1.0) -> Array:
    """Cluster foliage and solids apart, so that a tree felled beside a house stays a tree."""
    label = np.zeros(len(seeds), np.int64)
    xyz, distance = evidence.xyz[seeds.rows] * HEIGHT_WEIGHT, stretch * seeds.link
    for chosen, factor in ((~is_foliage, 1.0), (is_foliage, FOLIAGE_LINK)):
        label[chosen] = link(xyz[chosen], factor * distance[chosen]) + label.max(initial=0) + 1
    return label


def _neighbour_votes(
    evidence: PointEvidence, nearby: Array, strong: Seeds, seeds: Seeds, is_sure: Array
) -> tuple[Array, Array]:
    """Whether each strong seed stands among foliage, and the share of seeds in its neighbours.

    Those that are `is_sure` count as solid with a share of 1, which saves the search.
    """
    xyz, state = evidence.xyz, np.zeros(len(evidence), np.uint8)
    state[seeds.rows] = 1 + seeds.cleared  # among foliage, only 2 counts as a seed
    is_foliage, share = np.zeros(len(strong), bool), np.ones(len(strong))
    if not (asked := np.flatnonzero(~is_sure)).size:
        return is_foliage, share

    rows, distance = strong.rows[asked], strong.link[asked]
    nearby = nearby[
        rows_near(xyz[nearby], evidence.usable[nearby], np.searchsorted(nearby, rows), distance)
    ]
    ranks = list(range(1, min(NEIGHBOURS, len(nearby)) + 1))
    away, found = search_tree(xyz[nearby]).query(xyz[rows], ranks)
    neighbours = nearby[found]
    surface = evidence.surface[neighbours]
    # A small thing's nearest points are the ground, which says nothing about it.
    counts = (surface != Surface.GROUND) | (surface[:, :1] == Surface.GROUND)
    counts &= away <= NEIGHBOUR_LINKS * distance[:, None]
    total = counts.sum(axis=1)
    is_foliage[asked] = (counts & (surface == Surface.VEGETATION)).sum(axis=1) > total / 2
    share[asked] = (counts & (state[neighbours] > is_foliage[asked, None])).sum(axis=1) / total
    return is_foliage, share


def _certainty(
    evidence: PointEvidence,
    seeds: Seeds,
    label: Array,
    is_foliage: Array,
    share: Array,
    solid: ClusterThresholds,
    porous: ClusterThresholds,
) -> Array:
    """For each label: 0 if it misses a threshold, else from 0 to 1 as it exceeds them."""
    mean = partial(group_means, label)
    is_porous = mean(is_foliage | ~evidence.is_last[seeds.rows]) > 0.5
    least = np.where(is_porous[:, None], astuple(porous), astuple(solid)).T
    totals = [np.bincount(label, weights) for weights in (None, seeds.pulses, seeds.area)]
    margin = (totals / least[:3]).min(axis=0)
    accepted = (margin >= 1) & (mean(share) >= least[3])

    # Rays that are off by more than a thing's width may have passed beside it. Points spread
    # evenly over a width w have the variance w² / 12, here along their minor axis in plan.
    x, y, z = evidence.xyz[seeds.rows].T.astype(np.float64)
    offset = x - mean(x)[label] + 1j * (y - mean(y)[label])
    stretch = np.hypot(mean((offset**2).real), mean((offset**2).imag))
    width = np.sqrt(6 * np.maximum(mean(abs(offset) ** 2) - stretch, 0)) + mean(seeds.spacing)
    accepted &= width > seeds.slant * mean(z - seeds.floor)
    return accepted * (1 - 0.5**margin) * np.sqrt(mean(share))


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
        away, found = search_tree(xyz[others, :2]).query(xyz[own, :2])
        host[own] = np.where(away <= seeds.link[own], label[others[found]], label[own])
    is_plane = ~is_foliage & (evidence.surface[seeds.rows] == Surface.PLANAR)
    offered = (count[host] > count[label]) & ~is_plane
    pairs, votes = np.unique(np.column_stack([label, host])[offered], axis=0, return_counts=True)
    owner = np.arange(len(count))
    covered, larger = pairs[votes > COVERED_SHARE * count[pairs[:, 0]]].T
    owner[covered] = larger
    return owner[owner[label]]


def _edges(
    evidence: PointEvidence, nearby: Array, seeds: Seeds, is_foliage: Array
) -> tuple[Array, Array]:
    """The other points of the objects, and the seed that each follows.

    They lie beside or under a seed and above its floor, with no return of the other survey nearer
    than that floor: walls, feet, and rims next to something that stayed.
    """
    is_open = evidence.nearest > FLOOR_COSINE * LEAST_RISE
    is_open[seeds.rows] = False
    rows = nearby[is_open[nearby]]
    if not len(seeds) or not len(rows):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    seed_xyz, distance = evidence.xyz[seeds.rows], seeds.link
    width = np.where(is_foliage, distance, EDGE_SPACINGS * seeds.spacing)
    away, found = search_tree(seed_xyz[:, :2]).query(
        evidence.xyz[rows, :2], EDGE_SEEDS, distance_upper_bound=width.max()
    )
    near = np.isfinite(away[:, 0])
    rows, away, seed = rows[near], away[near], np.minimum(found[near], len(seeds) - 1)

    point = evidence.take(rows)
    z, surface = point.xyz[:, 2:], point.surface[:, None]
    rise = z - seeds.floor[seed]
    joins = (away <= width[seed]) & (rise > LEAST_RISE) & (z < seed_xyz[seed, 2] + distance[seed])
    joins &= point.nearest[:, None] > np.minimum(FLOOR_COSINE * rise, distance[seed] / 2)
    joins &= ~is_foliage[seed] | (surface == Surface.VEGETATION) | (surface == Surface.OTHER)
    joined = joins.any(axis=1)
    return rows[joined], seed[np.arange(len(rows)), joins.argmax(axis=1)][joined]
