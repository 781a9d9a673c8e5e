"""The survey's side of the comparison: where its roofs are, whatever the map says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..codes import Asprs
from ..points import Points
from ..progress import Progress
from ..surfaces.classify import classify
from ..surfaces.spacing import pulse_spacing
from ..surfaces.terrain import find_terrain
from .cover import CLUTTER_HEIGHT, Cover, map_cover
from .foliage import RoofTest


@dataclass(frozen=True)
class SurveyedRoofs:
    spacing: float
    cover: Cover
    test: RoofTest  #: of the returns classed as building
    overlooked: RoofTest | None  #: of all raised returns; None where the producer's classes decide


def find_roofs(points: Points, use_classes: bool, progress: Progress) -> SurveyedRoofs:
    """From the survey's building class if it has one and may be used, or else from `classify`."""
    spacing = pulse_spacing(points)
    height = _heights(points, spacing, use_classes, progress.part(0.0, 0.15))
    is_roof, overlooked = points.usable & (points.classification == Asprs.BUILDING), None
    if not (use_classes and is_roof.any()):
        if use_classes:
            progress.warn(f"{points.name} has no building class, so it was classified here.")
        raised = points.usable & (height >= CLUTTER_HEIGHT)  # no hedges beside the walls
        is_roof = raised & (classify(points, progress.part(0.15, 0.6)) == Asprs.BUILDING)
        overlooked = RoofTest(points, raised, spacing, progress.still())
    cover = map_cover(points, is_roof, height, spacing, progress.part(0.6, 1.0))
    return SurveyedRoofs(
        spacing, cover, RoofTest(points, is_roof, spacing, progress.still()), overlooked
    )


def _heights(points: Points, spacing: float, use_classes: bool, progress: Progress) -> Array:
    terrain = find_terrain(points, spacing, progress.part(0.0, 0.7), hints=use_classes)

    def above_ground(start: int, stop: int) -> Array:
        return points.xyz[start:stop, 2] - terrain.height_at(points.xyz[start:stop])

    return np.concatenate(parallel.run_chunks(above_ground, len(points), progress.part(0.7, 1.0)))
