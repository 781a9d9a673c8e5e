"""Seeds: the surround test, at the spacing that the other scan's rays have at each point."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, row_dots
from ..change.clusters import Seeds
from ..change.point_evidence import PointEvidence
from ..codes import Surface
from ..evidence.beams import Reach
from ..evidence.surround import BLOCKED_METRES, look_around
from ..progress import Progress
from ..spatial.components import search_tree
from ..spatial.keys import rows_by_label
from ..spatial.sampling import thin
from .gates import DECIDED, Gates
from .passing import NearestRays, passing_rays
from .scan import VOXEL, Scan
from .segments import Segments, find_segments, link_distances, linked
from .triangles import triangle_distances

#: Each quadrant's pulse must pass within this many spacings. In a full pattern it is 1.4 at most.
PATTERN_SPACINGS = 2.5
#: A plane is edge-on to a ray below this cosine between the ray and its normal: within 9 degrees.
EDGE_ON = 0.15
#: A thing is wider than its points, so they need span only this share of the other's spacing.
SPANNED = 0.75
#: A segment is not gone if less than this share of its candidate points pass every test.
LEAST_SHARE = 0.15
#: Returns thinned to this many metres give triangles that span a fence from post to post.
SPAN_VOXEL = 0.5


def find_seeds(
    evidence: PointEvidence, own: Scan, other: Scan, gates: Gates, progress: Progress
) -> tuple[Seeds, Segments]:
    """The points that the pulses of `other` clearly went through, and the segments they are in."""
    rows, reach = _candidate_rows(evidence, other, gates), _reach(other)
    points, limits = evidence.take(rows), gates.take(rows)
    surround = look_around(points.xyz, other.beams, reach, reach.radius, progress.part(0, 0.3))
    passing = passing_rays(points.xyz, other, reach, progress.part(0.3, 0.5))
    spacing = np.max([passing.step, passing.gap], axis=0, initial=VOXEL)
    within = PATTERN_SPACINGS * spacing[:, None]
    chosen = surround.seen_through(limits.tolerance[:, None], limits.apart, within)
    chosen &= points.nearest > np.hypot(limits.apart, spacing)
    chosen &= ~_is_edge_on(points, own.inward[rows], passing)
    chosen &= _is_wide(points.xyz, linked(points.xyz, link_distances(own, rows)), chosen, passing)
    segments = find_segments(evidence, rows[chosen], own, gates)

    # False alarms lie on things that stayed, so a seed that touches one gets two more tests: no
    # pulse near it was stopped short, as at a corner, and no triangle spans it, as in a fence.
    tried = np.flatnonzero(chosen & ~segments.stand_free(rows))
    span = _to_wide_triangles(points.xyz[tried], other, progress.part(0.7, 1))
    chosen[tried] = (surround.clearance[tried] > 0) & (span > limits.apart[tried])
    segment = segments.label_of(rows) + 1
    chosen &= (np.bincount(segment, chosen) >= LEAST_SHARE * np.bincount(segment))[segment]
    return _seeds(rows, points, passing, limits, own, other).take(chosen), segments


def _candidate_rows(evidence: PointEvidence, other: Scan, gates: Gates) -> Array:
    """The points in conflict that have no return beside them. Flat rays skim the ground for
    metres, so ground counts only well above the other scan's."""
    rows = np.flatnonzero((evidence.conflict >= DECIDED) & (evidence.nearest > gates.apart))
    xyz = evidence.xyz[rows]
    is_raised = xyz[:, 2] - other.terrain.height_at(xyz) > gates.take(rows).tolerance
    return rows[is_raised | (evidence.surface[rows] != Surface.GROUND)]


def _reach(scan: Scan) -> Reach:
    sizes = [(0, 0, 0, 0), *((*each.step, *each.gap) for each in scan.patterns.values())]
    step, step_angle, gap, gap_angle = np.max(sizes, axis=0).tolist()
    radius, spread = max(step, gap, VOXEL), max(step_angle, gap_angle)
    return Reach(PATTERN_SPACINGS * radius, BLOCKED_METRES, PATTERN_SPACINGS * spread)


def _is_edge_on(points: PointEvidence, normal: Array, passing: NearestRays) -> Array:
    """Pulses that run along a wall pass on both sides of it, if the scans are a little apart."""
    cosine = row_dots(normal, passing.direction)
    return (points.surface == Surface.PLANAR) & (np.abs(cosine) < EDGE_ON)


def _is_wide(xyz: Array, label: Array, among: Array, passing: NearestRays) -> Array:
    """Whether each point's group spans two of the other scan's lines, and two of its pulses. A
    post or a wire that does not may have been between them. Groups count if some are `among`."""
    is_wide = np.zeros(len(xyz), bool)
    for group in rows_by_label(label):
        if len(group) > 1 and among[group].any():
            ray = passing.take(group[among[group]][:1])
            axes = np.vstack([np.cross(ray.direction, ray.across), ray.across])
            extent = np.ptp(xyz[group] @ axes.T, axis=0)
            is_wide[group] = (extent >= SPANNED * np.append(ray.step, ray.gap)).all()
    return is_wide


def _to_wide_triangles(xyz: Array, other: Scan, progress: Progress) -> Array:
    """The distance to triangles large enough to close the gaps in what lets pulses through."""
    if not len(xyz) or not len(other.raised.rows):
        return np.full(len(xyz), np.inf)
    corners = other.xyz[thin(other.xyz, other.surface != Surface.GROUND, SPAN_VOXEL)[0]]
    return triangle_distances(xyz, corners, search_tree(corners), progress)


def _seeds(
    rows: Array, points: PointEvidence, passing: NearestRays, gates: Gates, own: Scan, other: Scan
) -> Seeds:
    area = np.maximum(own.spacing(rows), VOXEL).prod(axis=0)
    pulses = area / np.maximum([passing.step, passing.gap], VOXEL).prod(axis=0)
    return Seeds(
        rows,
        floor=np.minimum(other.terrain.height_at(points.xyz), points.xyz[:, 2]),
        cleared=points.nearest > gates.foliage,
        on_surface=points.surface != Surface.VEGETATION,
        spacing=np.sqrt(area),
        area=area,
        solid_weight=pulses,
        echoes=pulses,
    )
