"""What the map has and the survey lacks. Only open ground proves a loss."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..spatial.outlines import fill_holes
from ..spatial.polygons import polygons_of, trace, wide_parts
from .cover import GAP, HIDDEN, OPEN, ROOF, Samples
from .foliage import RoofFilter
from .model import Difference, Kind, Status
from .scene import Scene

#: Demolished: open ground is at least this share of what has returns, and of the whole footprint.
OPEN_OF_RETURNS, OPEN_OF_WHOLE = 0.6, 0.2
#: Standing: a roof is at least this share of what was seen, and of the whole footprint.
ROOF_OF_SEEN, ROOF_OF_WHOLE = 0.15, 0.05
#: Or a solid surface that is not classed as a roof stops this share of the pulses.
SOLID_OF_WHOLE = 0.4
#: Ground counts as open if this many pulses end on it, and this share of what its area should
#: get. A dark or glass roof returns nothing, and a small shed can fall between sparse pulses.
LEAST_PULSES, LEAST_PULSE_SHARE = 3, 0.15


@dataclass(frozen=True)
class LossResult:
    """The status of one polygon of the map, before extensions are taken into account."""

    status: Status
    roof_area: float
    seen_area: float
    has_returns: bool
    differences: list[Difference]


def find_losses(row: int, scene: Scene, raised: RoofFilter | None) -> LossResult:
    """Test one mapped polygon by its core: the rim is within the tolerance of anything.

    `raised` tests the raised returns, whatever class they got. Where the map has a
    building, a solid surface needs no more proof that it is a roof.
    """
    shape, owner = scene.mapped.geometries[row], (int(scene.owner[row]),)
    whole = scene.cover.inside(shape)
    core = shape.buffer(-min(scene.tolerance / 2, shape.area / shape.length), quad_segs=2)
    samples = whole if core.is_empty else scene.cover.inside(core)
    status, differences = _status(samples), []
    if status is Status.DEMOLISHED and not _pulses_reach_ground(samples, core or shape, scene):
        status = Status.UNOBSERVED
    elif status is Status.DEMOLISHED:
        confidence = scene.confidence(shape, samples.share(OPEN))
        height = samples.median_height(OPEN)
        differences = [Difference(Kind.DEMOLISHED, shape, height, confidence, owner)]
    elif status is Status.UNCHANGED and samples.share(OPEN) * shape.area >= scene.least_area / 4:
        differences = [_reduction(part, shape, scene, owner) for part in _open_parts(shape, scene)]
    roof, ground = (whole.share(state) * shape.area for state in (ROOF, OPEN))
    if raised and status is Status.UNOBSERVED:
        solid = raised.solid_share(shape)
        if solid >= SOLID_OF_WHOLE:
            status, roof = Status.UNCHANGED, max(roof, solid * shape.area)
    return LossResult(status, roof, roof + ground, whole.share(GAP) < 1, differences)


def _status(samples: Samples) -> Status:
    roof, ground, hidden = (samples.share(state) for state in (ROOF, OPEN, HIDDEN))
    if roof >= max(ROOF_OF_SEEN * (roof + ground), ROOF_OF_WHOLE):
        return Status.UNCHANGED
    if ground >= max(OPEN_OF_RETURNS * (roof + ground + hidden), OPEN_OF_WHOLE):
        return Status.DEMOLISHED
    return Status.UNOBSERVED


def _pulses_reach_ground(samples: Samples, shape: shapely.Geometry, scene: Scene) -> bool:
    """Whether the pulses in `shape` itself, not only those around it, end on the ground."""
    expected = samples.share(OPEN) * shape.area / scene.spacing**2
    return samples.ground_pulses >= max(
        LEAST_PULSES, LEAST_PULSE_SHARE * expected, samples.stopped_pulses
    )


def _open_parts(shape: shapely.Polygon, scene: Scene) -> list[shapely.Polygon]:
    """The paper's dilation test: the open ground in `shape` that is wider than the tolerance."""
    cell = scene.cover.cell
    low, high = np.reshape(shape.bounds, (2, 2)) // cell
    x, y = ((np.arange(a, b + 1) + 0.5) * cell for a, b in zip(low, high))
    faces = shapely.simplify(trace(scene.cover.window(x, y).state == OPEN), 1.0)
    placed = shapely.make_valid(shapely.transform(faces, lambda ij: (ij + low) * cell))
    ground = fill_holes(shapely.union_all(polygons_of(placed)), scene.least_area)
    bare = shapely.multipolygons(polygons_of(ground.intersection(shape)))
    parts = filter(scene.is_large_enough, wide_parts(bare, scene.tolerance))
    return [part for part in parts if _pulses_reach_ground(scene.cover.inside(part), part, scene)]


def _reduction(
    part: shapely.Polygon, shape: shapely.Polygon, scene: Scene, owner: tuple[int]
) -> Difference:
    samples = scene.cover.inside(part)
    clean = polygons_of(scene.regularised(part).intersection(shape))
    confidence = scene.confidence(part, samples.share(OPEN))
    drawn = shapely.union_all(clean) if len(clean) else part
    return Difference(Kind.REDUCTION, drawn, samples.median_height(OPEN), confidence, owner)
