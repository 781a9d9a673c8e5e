"""ASPRS classes from geometry, echoes and colour (Vosselman 2004, sections 3 and 4)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .. import parallel
from ..arrays import Array
from ..codes import Asprs, Surface
from ..memory import require_memory
from ..points import Points, with_noise
from ..progress import Progress
from ..spatial.patches import Patch, split
from ..spatial.voxels import voxelise
from . import shape
from .analyse import Surfaces, find_ground
from .attributes import Attributes, Segmented, echo_depths, segment_patch
from .buildings import SegmentScores, find_buildings, find_hard_objects, score_segments
from .ground import GroundFilter
from .spacing import pulse_spacing
from .terrain import Terrain, find_terrain
from .training import Examples, NearestNeighbours, examples_of

Result = TypeVar("Result")

#: Where medium and high vegetation begin, in metres above the ground.
VEGETATION_HEIGHTS = (0.5, 1.5)
#: Pulses along a patch, and the metres around it that show enough of any roof face to score it.
PATCH_PULSES, MARGIN = 500, 6.0
#: The margin is at least this many voxels, and a patch this many margins.
MARGIN_VOXELS, PATCH_MARGINS = 12, 4
#: A patch's side is a multiple of this many metres, so that a block can be made of whole patches.
PATCH_STEP = 32
#: High noise has at most one other point within about this many metres, or four spacings.
ISOLATION = 4.0
#: With more metres between pulses, a house's roof face has too few points to be a plane.
SPARSEST = 2.0
#: Working memory for each point, beyond the points themselves.
POINT_BYTES = 60


@dataclass(frozen=True)
class Recorded:
    """Which of the attributes that help to classify a survey has."""

    colour: bool = True
    returns: bool = True

    @staticmethod
    def of(points: Points) -> Recorded:
        return Recorded(points.colour is not None, not points.is_last.all())

    def shared(self, other: Recorded, names: Sequence[str], progress: Progress) -> Recorded:
        """What a survey and its training cloud both have. The rest would mislead the comparison."""
        only = f"Only one of {names[0]} and {names[1]} has"
        if self.colour != other.colour:
            progress.warn(f"{only} colour: it is not used.")
        if self.returns != other.returns:
            progress.warn(f"{only} multiple returns: they are not used.")
        return Recorded(self.colour and other.colour, self.returns and other.returns)

    def kept(self, points: Points) -> Points:
        """`points` with no other attributes than these."""
        points = points if self.colour else replace(points, colour=None)
        return points if self.returns else replace(points, return_number=points.return_count)


@dataclass(frozen=True)
class Classifier:
    """The untrained rules, unless it is `trained`."""

    scorer: Callable[[Attributes], SegmentScores] = score_segments
    uses: Recorded = Recorded()

    @staticmethod
    def trained(
        examples: list[Examples], uses: Recorded, name: str, progress: Progress
    ) -> Classifier:
        model = NearestNeighbours(examples, name)
        if not model.has_vegetation:
            progress.warn(
                f"{name} has no vegetation classes (3 to 5), so it teaches buildings only. "
                "Vegetation is told from other objects by the untrained rules."
            )
        return Classifier(model.score_segments, uses)

    def label(
        self,
        points: Points,
        terrain: Terrain,
        spacing: float,
        progress: Progress,
        is_core: Array | None = None,
    ) -> Array:
        """The classes of a survey, or of a part of it where the mask `is_core` is set.

        A part gets exactly the classes of the whole if it keeps its order, and holds the core's
        patches whole, with their margins.
        """
        if spacing > SPARSEST:
            progress.warn(
                f"The pulses of {points.name} are {spacing:.1f} m apart, too far to show small "
                "roofs. Rely on the ground class only."
            )
        ground = find_ground(points, terrain, spacing, progress.part(0.0, 0.07))
        is_ground = ground.surface == Surface.GROUND
        classes = np.where(is_ground, np.uint8(Asprs.GROUND), np.uint8(Asprs.LOW_NOISE))

        def label(patch: Segmented, rows: Array, count: int) -> None:
            scores = self.scorer(patch.attributes)
            building = find_buildings(patch, scores.roof)
            found = np.digitize(patch.height, VEGETATION_HEIGHTS) + int(Asprs.LOW_VEGETATION)
            found[find_hard_objects(patch, scores.hard, ~building)] = Asprs.UNCLASSIFIED
            found[building] = Asprs.BUILDING
            found[_isolated(patch, spacing)] = Asprs.LOW_NOISE
            classes[rows[:count]] = found[:count]

        _each_patch(label, self.uses.kept(points), ground, is_core, progress.part(0.07, 1.0))
        return classes


def classify(
    points: Points,
    progress: Progress,
    training: Points | None = None,
    *,
    ground_filter: GroundFilter = GroundFilter.COMBINED,
    classifier: Classifier = Classifier(),
) -> Array:
    """Classes 1 to 7 as uint8. The points' own classes are not used; those of `training` are."""
    require_memory(
        POINT_BYTES * len(points), f"Classifying {points.name}", "Run it on smaller tiles."
    )
    if training is not None:
        learning = progress.part(0.0, len(training) / max(len(training) + len(points), 1))
        classifier = train(training, points.name, Recorded.of(points), learning, ground_filter)
        progress = replace(progress, start=learning.end)
    points = classifier.uses.kept(with_noise(points))
    spacing, step = pulse_spacing(points), progress.part(0.0, 0.15, "Finding the ground")
    terrain = find_terrain(points, spacing, step, False, ground_filter)
    step = progress.part(0.15, 1.0, "Classifying segments")
    return classifier.label(points, terrain, spacing, step)


def train(
    training: Points,
    name: str,
    recorded: Recorded,
    progress: Progress,
    ground_filter: GroundFilter = GroundFilter.COMBINED,
) -> Classifier:
    """A classifier for the survey `name`, which has those attributes."""
    uses = recorded.shared(Recorded.of(training), (name, training.name), progress)
    training = uses.kept(training)
    spacing, step = (
        pulse_spacing(training),
        progress.part(0, 0.15, f"Learning from {training.name}"),
    )
    terrain = find_terrain(training, spacing, step, False, ground_filter)
    examples = find_examples(training, terrain, spacing, progress.part(0.15, 1))
    return Classifier.trained(examples, uses, training.name, progress)


def find_examples(
    training: Points,
    terrain: Terrain,
    spacing: float,
    progress: Progress,
    is_core: Array | None = None,
) -> list[Examples]:
    """The segments of a classified cloud. `is_core` is as for `Classifier.label`."""

    def examples(patch: Segmented, rows: Array, count: int) -> Examples:
        return examples_of(patch, training.classification[rows], np.arange(len(rows)) < count)

    ground = find_ground(training, terrain, spacing, progress.part(0.0, 0.07))
    return _each_patch(examples, training, ground, is_core, progress.part(0.07, 1.0))


def patch_metres(spacing: float) -> int:
    wanted = max(PATCH_PULSES * spacing, PATCH_MARGINS * margin_metres(spacing))
    return PATCH_STEP * max(round(wanted / PATCH_STEP), 1)


def margin_metres(spacing: float) -> int:
    return math.ceil(max(MARGIN, MARGIN_VOXELS * shape.voxel_size(spacing)))


def _each_patch(
    task: Callable[[Segmented, Array, int], Result],
    points: Points,
    ground: Surfaces,
    is_core: Array | None,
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

    side, margin = patch_metres(ground.spacing), margin_metres(ground.spacing)
    raised = points.usable & (ground.surface != Surface.GROUND) & (ground.height > 0)
    patches = split(points.xyz, 1.0, side, margin, progress.still(), raised)
    if is_core is not None:
        patches = [each for each in patches if any(is_core[rows].any() for rows in each.inside)]
    return parallel.run(run, patches, progress)


def _isolated(patch: Segmented, spacing: float) -> Array:
    size = max(ISOLATION, 4 * spacing)
    voxels = voxelise(patch.xyz, size)
    return (voxels.spread(voxels.count()) <= 2)[voxels.of_point] & (patch.height > 3 * size)
