"""ASPRS classes from geometry, echoes and colour (Vosselman 2004, sections 3 and 4)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .. import parallel
from ..arrays import Array
from ..codes import Asprs, Surface
from ..memory import require_memory
from ..points import Points
from ..progress import Progress
from ..spatial.patches import Patch, split
from ..spatial.voxels import voxelise
from . import shape
from .analyse import Surfaces, find_ground
from .attributes import Segmented, echo_depths, segment_patch
from .buildings import find_buildings, find_hard_objects, score_segments
from .ground import GroundFilter
from .spacing import pulse_spacing
from .terrain import find_terrain
from .training import NearestNeighbours, examples_of

Result = TypeVar("Result")

#: Where medium and high vegetation begin, in metres above the ground.
VEGETATION_HEIGHTS = (0.5, 1.5)
#: Pulses along a patch, and the metres around it that show enough of any roof face to score it.
PATCH_PULSES, MARGIN = 500, 6.0
#: High noise has at most one other point within about this many metres, or four spacings.
ISOLATION = 4.0
#: With more metres between pulses, a house's roof face has too few points to be a plane.
SPARSEST = 2.0
#: Working memory for each point, beyond the points themselves.
POINT_BYTES = 60


def classify(
    points: Points,
    progress: Progress,
    training: Points | None = None,
    *,
    ground_filter: GroundFilter = GroundFilter.COMBINED,
) -> Array:
    """Classes 1 to 7 as uint8. The points' own classes are not used; those of `training` are."""
    require_memory(
        POINT_BYTES * len(points), f"Classifying {points.name}", "Run it on smaller tiles."
    )
    scorer = score_segments
    if training is not None:
        points, training = _common_attributes(points, training, progress)
        learning = progress.part(0.0, len(training) / max(len(training) + len(points), 1))
        scorer = _train(training, ground_filter, learning).score_segments
        progress = replace(progress, start=learning.end)

    # Withheld and stray points stay out. What the producer called noise is judged afresh.
    called_noise = np.isin(points.classification, (Asprs.LOW_NOISE, Asprs.HIGH_NOISE))
    points = replace(points, usable=points.usable | called_noise)
    ground = _ground(points, ground_filter, progress.part(0.0, 0.2, "Finding the ground"))
    if ground.spacing > SPARSEST:
        progress.warn(
            f"The pulses of {points.name} are {ground.spacing:.1f} m apart, too far to show small "
            "roofs. Rely on the ground class only."
        )
    is_ground = ground.surface == Surface.GROUND
    classes = np.where(is_ground, np.uint8(Asprs.GROUND), np.uint8(Asprs.LOW_NOISE))

    def label(patch: Segmented, rows: Array, count: int) -> None:
        scores = scorer(patch.attributes)
        building = find_buildings(patch, scores.roof)
        found = np.digitize(patch.height, VEGETATION_HEIGHTS) + int(Asprs.LOW_VEGETATION)
        found[find_hard_objects(patch, scores.hard, ~building)] = Asprs.UNCLASSIFIED
        found[building] = Asprs.BUILDING
        found[_isolated(patch, ground.spacing)] = Asprs.LOW_NOISE
        classes[rows[:count]] = found[:count]

    _each_patch(label, points, ground, progress.part(0.2, 1.0, "Classifying segments"))
    return classes


def _ground(points: Points, method: GroundFilter, progress: Progress) -> Surfaces:
    spacing = pulse_spacing(points)
    terrain = find_terrain(points, spacing, progress.part(0.0, 0.7), False, method)
    return find_ground(points, terrain, spacing, progress.part(0.7, 1.0))


def _each_patch(
    task: Callable[[Segmented, Array, int], Result],
    points: Points,
    ground: Surfaces,
    progress: Progress,
) -> list[Result]:
    """`task(segments, rows, count)` over what stands on the ground; `rows[count:]` are margin."""
    depth = echo_depths(points, ground.height)

    def run(patch: Patch) -> Result:
        rows = patch.rows()
        colour = None if points.colour is None else points.colour[rows]
        xyz, height = points.xyz.take(rows, axis=0), ground.height[rows]
        segmented = segment_patch(xyz, height, depth[rows], colour, ground.spacing)
        return task(segmented, rows, patch.count)

    size = shape.voxel_size(ground.spacing)
    margin = max(round(MARGIN / size), 12)
    side = max(round(PATCH_PULSES * ground.spacing / size), 4 * margin)
    raised = points.usable & (ground.surface != Surface.GROUND) & (ground.height > 0)
    return parallel.run(
        run, split(points.xyz, size, side, margin, progress.still(), raised), progress
    )


def _isolated(patch: Segmented, spacing: float) -> Array:
    size = max(ISOLATION, 4 * spacing)
    voxels = voxelise(patch.xyz, size)
    return (voxels.spread(voxels.count()) <= 2)[voxels.of_point] & (patch.height > 3 * size)


def _train(training: Points, method: GroundFilter, progress: Progress) -> NearestNeighbours:
    ground = _ground(training, method, progress.part(0.0, 0.2, f"Learning from {training.name}"))
    parts = _each_patch(
        lambda patch, rows, count: examples_of(
            patch, training.classification[rows], np.arange(len(rows)) < count
        ),
        training,
        ground,
        progress.part(0.2, 1.0),
    )
    model = NearestNeighbours(parts, training.name)
    if not model.has_vegetation:
        progress.warn(
            f"{training.name} has no vegetation classes (3 to 5), so it teaches buildings only. "
            "Vegetation is told from other objects by the untrained rules."
        )
    return model


def _common_attributes(
    points: Points, training: Points, progress: Progress
) -> tuple[Points, Points]:
    """Both clouds without what only one of them has, which would mislead the comparison."""
    pair = [points, training]
    if (points.colour is None) != (training.colour is None):
        progress.warn(f"Only one of {points.name} and {training.name} has colour: it is not used.")
        pair = [replace(each, colour=None) for each in pair]
    if points.is_last.all() != training.is_last.all():
        progress.warn(
            f"Only one of {points.name} and {training.name} has multiple returns: "
            "they are not used."
        )
        pair = [replace(each, return_number=each.return_count) for each in pair]
    return pair[0], pair[1]
