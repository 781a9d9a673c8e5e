"""The survey's side of the comparison: where its roofs are, whatever the map says."""

from __future__ import annotations

from dataclasses import dataclass

from ..codes import Asprs
from ..points import Points
from ..progress import Progress
from ..surfaces.analyse import find_ground
from ..surfaces.classify import classify
from ..surfaces.spacing import pulse_spacing
from ..surfaces.terrain import find_terrain
from .cover import CLUTTER_HEIGHT, Cover, map_cover
from .foliage import RoofFilter


@dataclass(frozen=True)
class SurveyedRoofs:
    spacing: float
    cover: Cover
    test: RoofFilter  #: of the returns classed as building
    raised: RoofFilter | None  #: of all raised returns; None where the producer's classes decide


def find_roofs(points: Points, use_classes: bool, progress: Progress) -> SurveyedRoofs:
    """From the survey's building class if it has one and may be used, or else from `classify`."""
    spacing = pulse_spacing(points)
    terrain = find_terrain(points, spacing, progress.part(0.0, 0.1), hints=use_classes)
    height = find_ground(points, terrain, spacing, progress.part(0.1, 0.15)).height
    is_roof, raised = points.usable & (points.classification == Asprs.BUILDING), None
    if not (use_classes and is_roof.any()):
        if use_classes:
            progress.warn(f"{points.name} has no building class, so it was classified here.")
        is_raised = points.usable & (height >= CLUTTER_HEIGHT)  # no hedges beside the walls
        is_roof = is_raised & (classify(points, progress.part(0.15, 0.6)) == Asprs.BUILDING)
        raised = RoofFilter(points, is_raised, spacing, progress.still())
    cover = map_cover(points, is_roof, height, spacing, progress.part(0.6, 1.0))
    return SurveyedRoofs(
        spacing, cover, RoofFilter(points, is_roof, spacing, progress.still()), raised
    )
