"""The object decision: seeds are believed in company, and then win back their object's edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..codes import Surface
from ..points import PerPoint
from ..progress import Progress
from ..spatial.cells import rows_near
from ..spatial.components import link, search_tree
from ..spatial.keys import unique_voxels
from .point_evidence import PointEvidence
from .seeds import Seeds
from .texture import with_textures

#: Crowns are sampled more raggedly than roofs.
FOLIAGE_LINK = 1.5
#: Height counts for less in linking, since walls get few returns.
HEIGHT_WEIGHT = np.array([1, 1, 0.3])
#: A seed's company is this many of its survey's nearest points.
COMPANY = 12
#: So many seeds on planes in one group are not there by chance, whatever their company.
SURE_PLANE = 50
#: An object's edge lies within this many spacings, in plan, of a seed.
EDGE_SPACINGS = 1.5
#: A foot must stand this many metres clear of what the other survey found there.
LEAST_RISE = 0.1


@dataclass(frozen=True)
class ClusterThresholds:
    """What a group of seeds must show to be an object."""

    seeds: int
    pulses: float  #: that should have hit it: all miss by chance once in exp(pulses) times
    area: float  #: m²
    share: float  #: of the seeds' company that are seeds too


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
    """The objects that `seeds` give good enough reason to believe in."""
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
    is_foliage, share = _company(evidence, nearby, strong, seeds, on_large_plane)
    kept = strong.cleared | ~is_foliage
    strong, is_foliage, share = strong.take(kept), is_foliage[kept], share[kept]
    progress.update(0.6)

    label = _link(evidence, strong, is_foliage)
    certainty = _certainty(evidence, strong, label, is_foliage, share, (solid, porous))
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
    """Whether each seed's group is foliage that lies mostly under foliage which is still there:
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
    """Group foliage and solids apart, so that a tree felled beside a house stays a tree."""
    label = np.zeros(len(seeds), np.int64)
    xyz, distance = evidence.xyz[seeds.rows] * HEIGHT_WEIGHT, stretch * seeds.link
    for chosen, factor in ((~is_foliage, 1.0), (is_foliage, FOLIAGE_LINK)):
        label[chosen] = link(xyz[chosen], factor * distance[chosen]) + label.max(initial=0) + 1
    return label


def _company(
    evidence: PointEvidence, nearby: Array, strong: Seeds, seeds: Seeds, is_sure: Array
) -> tuple[Array, Array]:
    """Whether each strong seed stands among foliage, and the share of its company that changed.

    Those that are `is_sure` are solid among changed points, and are spared the search.
    """
    xyz, state = evidence.xyz, np.zeros(len(evidence), np.uint8)
    state[seeds.rows] = 1 + seeds.cleared
    is_foliage, share = np.zeros(len(strong), bool), np.ones(len(strong))
    if not (asked := np.flatnonzero(~is_sure)).size:
        return is_foliage, share

    rows, distance = strong.rows[asked], strong.link[asked]
    nearby = nearby[
        rows_near(xyz[nearby], evidence.usable[nearby], np.searchsorted(nearby, rows), distance)
    ]
    ranks = list(range(1, min(COMPANY, len(nearby)) + 1))
    away, found = search_tree(xyz[nearby]).query(xyz[rows], ranks)
    company = nearby[found]
    surface = evidence.surface[company]
    # A small thing's nearest points are the ground, which says nothing about it.
    counts = (surface != Surface.GROUND) | (surface[:, :1] == Surface.GROUND)
    counts &= away <= 2 * distance[:, None]
    total = counts.sum(axis=1)
    is_foliage[asked] = (counts & (surface == Surface.VEGETATION)).sum(axis=1) > total / 2
    share[asked] = (counts & (state[company] > is_foliage[asked, None])).sum(axis=1) / total
    return is_foliage, share


def _certainty(
    evidence: PointEvidence,
    seeds: Seeds,
    label: Array,
    is_foliage: Array,
    share: Array,
    demands: tuple[ClusterThresholds, ClusterThresholds],
) -> Array:
    """For each label: 0 if its seeds fall short, else how far they exceed what is demanded."""
    count = np.bincount(label)

    def mean(values: Array) -> Array:
        return np.bincount(label, values) / np.maximum(count, 1)

    is_porous = mean(is_foliage | ~evidence.is_last[seeds.rows]) > 0.5

    def demanded(name: str) -> Array:
        return np.array([getattr(demand, name) for demand in demands])[is_porous.astype(int)]

    margin = np.minimum.reduce(
        [
            count / demanded("seeds"),
            np.bincount(label, seeds.pulses) / demanded("pulses"),
            np.bincount(label, seeds.area) / demanded("area"),
        ]
    )
    believed = (margin >= 1) & (mean(share) >= demanded("share"))

    # Rays that are off by more than a thing's width may have passed beside it.
    x, y, z = evidence.xyz[seeds.rows].T.astype(np.float64)
    offset = x - mean(x)[label] + 1j * (y - mean(y)[label])
    stretch = np.hypot(mean((offset**2).real), mean((offset**2).imag))
    width = np.sqrt(6 * np.maximum(mean(abs(offset) ** 2) - stretch, 0)) + mean(seeds.spacing)
    believed &= width > seeds.slant * mean(z - seeds.floor)
    return believed * (1 - 0.5**margin) * np.sqrt(mean(share))


def _absorb_fringes(
    evidence: PointEvidence, seeds: Seeds, label: Array, is_foliage: Array
) -> Array:
    """Give a group to a larger one of the other sort that covers it in plan: a roof's ragged rim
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
    for guest, larger in pairs[votes > 0.6 * count[pairs[:, 0]]]:
        owner[guest] = larger
    return owner[owner[label]]


def _edges(
    evidence: PointEvidence, nearby: Array, seeds: Seeds, is_foliage: Array
) -> tuple[Array, Array]:
    """The other points of the objects, and the seed that each follows.

    They lie beside or under a seed and above its floor, with no return of the other survey nearer
    than that floor: walls, feet, and rims next to something that stayed.
    """
    is_open = evidence.nearest > 0.7 * LEAST_RISE
    is_open[seeds.rows] = False
    rows = nearby[is_open[nearby]]
    if not len(seeds) or not len(rows):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    seed_xyz, distance = evidence.xyz[seeds.rows], seeds.link
    width = np.where(is_foliage, distance, EDGE_SPACINGS * seeds.spacing)
    away, found = search_tree(seed_xyz[:, :2]).query(
        evidence.xyz[rows, :2], [1, 2, 3, 4], distance_upper_bound=width.max()
    )
    near = np.isfinite(away[:, 0])
    rows, away, seed = rows[near], away[near], np.minimum(found[near], len(seeds) - 1)

    point = evidence.take(rows)
    z, surface = point.xyz[:, 2:], point.surface[:, None]
    rise = z - seeds.floor[seed]
    joins = (away <= width[seed]) & (rise > LEAST_RISE) & (z < seed_xyz[seed, 2] + distance[seed])
    joins &= point.nearest[:, None] > np.minimum(0.7 * rise, distance[seed] / 2)
    joins &= ~is_foliage[seed] | (surface == Surface.VEGETATION) | (surface == Surface.OTHER)
    joined = joins.any(axis=1)
    return rows[joined], seed[np.arange(len(rows)), joins.argmax(axis=1)][joined]
