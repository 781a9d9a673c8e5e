"""Seeds of an airborne comparison: points that the other survey's pulses passed on all sides."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..codes import Surface, is_water
from ..evidence.beams import Beams, Reach
from ..evidence.surround import (
    BLOCKED_METRES,
    CROWN_REACH,
    SURROUND_SPACINGS,
    Surround,
    look_around,
)
from ..progress import Progress
from ..spatial.components import link, link_distance
from ..spatial.keys import label_keys, pack
from ..spatial.sampling import highest_in_cells, highest_in_voxels
from ..surfaces import foliage
from .clusters import FOLIAGE_LINK, HEIGHT_WEIGHT, Seeds
from .crowns import CROWN_HEIGHT
from .materials import is_plainly_solid
from .point_evidence import PointEvidence
from .scales import SWAY_ACROSS, Scales
from .signed_distance import may_have_passed, passed_under

#: The least conflict that is tested: that from one pulse which passes two half-widths away.
LEAST_CONFLICT = 1 / 16
#: Half the top of a cubic metre, the smallest change that Hebel found, in m².
SMALLEST_AREA = 0.4
#: The share of pulses that get past a solid thing, at its edges and through its glass.
SOLID_TRANSPARENCY = 0.1
#: A point's four nearest pulses are all that hit its patch of surface, up to this spacing ratio.
COUNTABLE_RATIO = 2.0
#: They count less with distance, as a cone of this radius in spacings whose volume is that patch.
#: A sharp edge could fall between the rows of two regular grids, and count none at all.
PATCH_RADIUS = math.sqrt(3 / math.pi)


def candidate_rows(evidence: PointEvidence, scales: Scales, threshold: float) -> Array:
    """The points in conflict, which are worth a closer look.

    `threshold` applies to the conflict's share of the mass that is not ignorance, so that it
    holds where the other survey is sparser than usual. Water is left out, as its level comes and
    goes, and so is what a return beside it shows to be there still.
    """
    is_alone = evidence.nearest > scales.tolerance
    rows = np.flatnonzero(is_alone & (evidence.conflict > LEAST_CONFLICT))
    point = evidence.take(rows)
    in_conflict = point.conflict >= threshold * (point.conflict + point.support)
    in_crown = (point.surface == Surface.VEGETATION) & (point.height > CROWN_HEIGHT)
    stands = in_crown & (point.nearest <= scales.column)
    return rows[in_conflict & ~stands & ~is_water(point.classification)]


def surround_of(xyz: Array, beams: Beams, scales: Scales, progress: Progress) -> Surround:
    """The other survey's pulses around each of `xyz`."""
    within = max(SURROUND_SPACINGS * scales.half_width, SWAY_ACROSS)
    reach, column = Reach(within, BLOCKED_METRES), scales.column
    found = look_around(xyz, beams, reach, min(column, within), progress)
    if column > within:  # which is costly, and matters only where the narrower one was clear
        rows = np.flatnonzero(found.clearance > CROWN_REACH)
        reach = Reach(column, BLOCKED_METRES)
        found.clearance[rows] = look_around(
            xyz[rows], beams, reach, column, progress.still()
        ).clearance
    return found


def seeds_from(evidence: PointEvidence, rows: Array, surround: Surround, scales: Scales) -> Seeds:
    """Those of `rows` that pulses passed on all four sides. `surround` has a row for each."""
    chosen = np.flatnonzero(may_have_passed(evidence.surface[rows], surround, scales))
    xyz = evidence.xyz[rows[chosen]]
    label = link(xyz * HEIGHT_WEIGHT, FOLIAGE_LINK * float(link_distance(scales.own)))
    kept = _may_form_object(xyz, label, scales.own)
    kept[kept] = passed_under(evidence, rows[chosen[kept]], surround.take(chosen[kept]), scales)
    chosen, label = chosen[kept], label[kept]
    rows, surround, points = rows[chosen], surround.take(chosen), evidence.take(rows[chosen])

    # A pulse passes all the returns that stand above one another, and counts for the highest.
    is_top = np.zeros(len(rows), bool)
    is_top[highest_in_cells(points.xyz, scales.own)[0]] = True
    area = is_top * scales.own**2
    pulses = area * surround.passed
    hits = pulses
    if scales.own <= COUNTABLE_RATIO * scales.other:
        hits = is_top * np.maximum(1 - surround.gap / (PATCH_RADIUS * scales.own), 0).sum(axis=1)
    return Seeds(
        rows,
        floor=np.median(surround.end[..., 2], axis=1),
        cleared=surround.clearance > scales.clearance(points.height),
        on_surface=_on_surface(points, label, scales.own),
        spacing=np.full(len(rows), scales.own),
        area=area,
        solid_weight=hits * -math.log(SOLID_TRANSPARENCY),
        echoes=pulses * -np.log1p(-scales.transparency.echo_share(surround.clearance)),
    )


def _may_form_object(xyz: Array, label: Array, spacing: float) -> Array:
    """Whether each point's cluster is large enough for one. Most are specks, and end here."""
    cell = highest_in_cells(xyz, spacing)[1]
    cells = np.bincount(label[label_keys(pack(label, cell))[0]])
    return cells[label] * spacing**2 >= SMALLEST_AREA


def _on_surface(seeds: PointEvidence, label: Array, spacing: float) -> Array:
    """Among its surroundings a car or a crate is as rough as a bush. Seeds show it by itself."""
    on_surface = is_plainly_solid(seeds, label)
    asked = seeds.take(~on_surface)
    kept, voxel = highest_in_voxels(asked.xyz, foliage.THINNING_METRES)
    is_soil, spacing = asked.surface[kept] == Surface.GROUND, max(spacing, foliage.FINEST_SPACING)
    on_surface[~on_surface] = foliage.lies_on_surface(asked.xyz[kept], spacing, is_soil)[voxel]
    return on_surface
