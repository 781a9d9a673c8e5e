"""From an airborne survey's seeds to whole objects: their clusters, completed and joined."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..codes import Surface, is_water
from ..progress import Progress
from ..spatial.cells import rows_near
from ..spatial.components import connected, link, link_distance, search_tree
from ..surfaces.foliage import FINEST_SPACING, THINNING_METRES
from .clusters import LEVEL_METRES, ClusterRules, ClusterThresholds, Seeds, find_clusters
from .members import Members
from .point_evidence import PointEvidence
from .scales import Scales
from .seeds import SMALLEST_AREA, SOLID_TRANSPARENCY

#: An object leaves a doubt of one in a thousand: three pulses through a solid, just.
WEIGHT = 6.9
#: Fewer seeds than these show no surface.
SOLID = ClusterThresholds(seeds=3, weight=WEIGHT, area=SMALLEST_AREA, share=0.3)
#: A bush. Smaller tufts of foliage come and go with the wind.
POROUS = ClusterThresholds(seeds=8, weight=WEIGHT, area=2.0, share=0.6)
#: An edge is known to within a beam's footprint, in metres, plus half the other survey's spacing.
FOOTPRINT = 0.3
#: A point follows one of this many nearest seeds in plan. A surface is followed for this many of
#: the sparser survey's spacings, and a wall stands within this many of its own.
EDGE_SEEDS, RIM_SPACINGS, WALL_SPACINGS = 4, 2.0, 1.5
#: It is this many metres above that seed's floor, which clears the ranging noise.
LEAST_RISE = 0.1
#: Up to this many tolerances above the floor, the floor's own mass hides a foot. It shows by having
#: no return within this share of its height, as the floor may slope by 45 degrees.
FOOT_TOLERANCES, FLOOR_COSINE = 1.5, 0.7


def group_seeds(
    evidence: PointEvidence, seeds: Seeds, scales: Scales, progress: Progress
) -> Members:
    """The objects that the `seeds` give evidence for, each with all its points."""
    rim = FOOTPRINT + scales.other / 2
    rules = ClusterRules(
        SOLID, POROUS, scales.transparency, THINNING_METRES, rim, scales.tolerance, scales.slant
    )
    found = find_clusters(evidence, seeds, rules)
    progress.update(0.7)
    if not len(found.rows):
        return found
    return _joined_in_plan(evidence, _completed(evidence, found, scales), scales)


def least_areas(scales: Scales) -> tuple[float, float]:
    """The m² of the smallest solid, and of the smallest crown, that can reach the thresholds."""
    pulses = math.ceil(WEIGHT / -math.log(SOLID_TRANSPARENCY))
    solid = max(SOLID.area, SOLID.seeds * scales.own**2, pulses * scales.other**2)
    share = float(scales.transparency.echo_share())  # a pulse weighs a little more than this
    crown = scales.transparency.area_for(WEIGHT, scales.other) * share / -math.log1p(-share)
    return solid, max(POROUS.area, POROUS.seeds * scales.own**2, crown)


def _completed(evidence: PointEvidence, seeds: Members, scales: Scales) -> Members:
    """The `seeds`, and the rest of their objects, which pulses passed on some sides only.

    Twigs and walls join, and a surface goes on from its seeds, for as long as the masses say
    "empty": up to what stayed next to them.
    """
    step = float(link_distance(scales.own))
    for_solids = RIM_SPACINGS * max(scales.own, scales.other)
    width = np.where(seeds.is_foliage, max(step, scales.column), for_solids)
    is_open = evidence.usable & ~is_water(evidence.classification)
    is_open[seeds.rows] = False
    rows = rows_near(evidence.xyz, is_open, seeds.rows, width)
    origin = evidence.take(seeds.rows)
    plan = search_tree(origin.xyz[:, :2])
    away, seed = plan.query(evidence.xyz[rows, :2], EDGE_SEEDS, 0, 2, width.max())
    near = np.isfinite(away[:, 0])
    rows, away, seed = rows[near], away[near], np.minimum(seed[near], len(origin) - 1)

    point = evidence.take(rows)
    z, surface = point.xyz[:, 2:], point.surface[:, None]
    rise, above = z - seeds.floor[seed], z - origin.xyz[seed, 2]
    is_empty = (point.conflict > point.support)[:, None]
    is_foot = rise < FOOT_TOLERANCES * scales.tolerance
    is_foot &= point.nearest[:, None] > FLOOR_COSINE * rise
    is_twig = is_empty & (surface != Surface.GROUND)
    is_wall = (is_empty | is_foot) & (away <= WALL_SPACINGS * scales.own)
    goes_on = (surface == origin.surface[seed]) & (abs(above) < LEVEL_METRES + away)
    is_rim = is_empty & goes_on & (rise > scales.tolerance)

    joins = np.where(seeds.is_foliage[seed], is_twig, is_wall | is_rim)
    joins &= (away <= width[seed]) & (rise > LEAST_RISE) & (above < np.maximum(step, width[seed]))
    joined = joins.any(axis=1)
    return seeds.extended(seed[np.arange(len(rows)), joins.argmax(axis=1)][joined], rows[joined])


def _joined_in_plan(evidence: PointEvidence, found: Members, scales: Scales) -> Members:
    """One event is one object: the clusters of one material that touch in plan are joined."""
    step = float(link_distance(max(scales.own, FINEST_SPACING)))
    apart = found.is_foliage * 4 * step
    touching = link(np.column_stack([evidence.xyz[found.rows, :2], apart]), step)
    clusters = int(found.label.max()) + 1
    label: Array = connected(clusters + touching.max() + 1, found.label, clusters + touching)
    label = np.unique(label[found.label], return_inverse=True)[1]
    best = np.zeros(label.max() + 1)
    rising = np.argsort(found.certainty)
    best[label[rising]] = found.certainty[rising]
    return replace(found, label=label, certainty=best[label])
