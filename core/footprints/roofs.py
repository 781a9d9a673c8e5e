"""The survey's side of the comparison: where its roofs are, and how they bear on a map."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import shapely

from .. import parallel
from ..arrays import Array
from ..codes import Asprs
from ..points import Points, has_building_class
from ..progress import Progress
from ..spatial.extents import extent
from ..surfaces.analyse import find_ground
from ..surfaces.classify import Classifier
from ..surfaces.terrain import Terrain, find_terrain
from .cover import Cover, Place, joined_roofs, trace_roofs
from .foliage import RoofFilter, binned_returns
from .gains import Roof, find_gains
from .losses import LossResult, find_losses
from .rasterise import CLUTTER_HEIGHT, cell_for, cover_tile, tally_returns
from .scene import Scene
from .shifts import score_shifts

Item = TypeVar("Item")
Result = TypeVar("Result")
Findings = tuple[list[LossResult], list[Roof]]


@dataclass(frozen=True)
class About:
    """What holds for the whole survey."""

    name: str
    bounds: Array  #: (2, 2): the south-west and north-east corners of its usable points
    spacing: float
    own_classes: bool  #: roofs are classified here, not read from the cloud
    has_echoes: bool


class Roofs(Protocol):
    """All that a comparison asks of a survey, which may be in memory or on disk."""

    @property
    def about(self) -> About: ...
    @property
    def cover(self) -> Cover: ...

    def scores(self, parts: Array, max_shift: float, progress: Progress) -> Array:
        """`score_shifts` of the map's polygons."""

    def differences(
        self, scene: Scene, rows: Array, area: shapely.Geometry | None, progress: Progress
    ) -> Findings:
        """The losses of those `rows` of the mapped polygons, and the gains of every roof."""


@dataclass(frozen=True)
class SurveyedRoofs:
    about: About
    cover: Cover
    outlines: Array
    on_roofs: Callable[[Place], Array | None]  #: the `binned_returns` classed as building
    raised: Callable[[Place], Array | None]  #: all raised ones, where the classes are our own

    def scores(self, parts: Array, max_shift: float, progress: Progress) -> Array:
        return score_shifts(parts, self.cover, max_shift, progress)

    def differences(
        self, scene: Scene, rows: Array, area: shapely.Geometry | None, progress: Progress
    ) -> Findings:
        pulses = self.about.spacing, self.about.has_echoes
        test = RoofFilter(self.on_roofs, *pulses)
        raised = RoofFilter(self.raised, *pulses) if self.about.own_classes else None
        losses = in_turn(lambda row: find_losses(row, scene, raised), rows, progress.part(0, 0.25))
        shapely.prepare(area)
        step = progress.part(0.25, 1)
        return losses, in_turn(lambda r: find_gains(r, scene, test, area), self.outlines, step)


@dataclass(frozen=True)
class Returns:
    """What is kept of the points of a survey, or of a part of it, by square."""

    tallies: dict[Place, Array]
    on_roofs: dict[Place, Array]
    raised: dict[Place, Array]


def find_roofs(
    points: Points, use_classes: bool, spacing: float, progress: Progress
) -> SurveyedRoofs:
    """From the survey's building class if it has one and may be used, or else from `classify`."""
    own_classes = needs_classes(points.name, use_classes, has_building_class(points), progress)
    terrain = find_terrain(points, spacing, progress.part(0.0, 0.1), hints=use_classes)
    found = sort_returns(
        points, points.usable, terrain, spacing, own_classes, progress.part(0.1, 0.7)
    )

    def tallies(place: Place) -> list[Array]:
        return [found.tallies[place]] if place in found.tallies else []

    cell, step = cell_for(spacing), progress.part(0.7, 0.95)
    tiles = dict(
        parallel.run(lambda at: (at, cover_tile(at, tallies, spacing)), found.tallies, step)
    )
    traced = parallel.run(
        lambda at: trace_roofs(at, tiles[at], cell), tiles, progress.part(0.95, 1)
    )
    about = About(points.name, extent(points), spacing, own_classes, has_echoes(points))
    outlines = joined_roofs(traced, cell, progress)
    return SurveyedRoofs(
        about, Cover(cell, tiles.get), outlines, found.on_roofs.get, found.raised.get
    )


def sort_returns(
    points: Points,
    is_core: Array,
    terrain: Terrain,
    spacing: float,
    own_classes: bool,
    progress: Progress,
) -> Returns:
    """Of the usable points in the mask `is_core`. The others only help to classify them."""
    height = find_ground(points, terrain, spacing, progress.part(0.0, 0.05)).height
    classes, among, raised = points.classification, is_core, {}
    if own_classes:
        classes = Classifier().label(points, terrain, spacing, progress.part(0.05, 0.8), is_core)
        among = is_core & (height >= CLUTTER_HEIGHT)  # no hedges beside the walls
        raised = binned_returns(points, among, spacing, progress.still())
    is_roof = among & (classes == Asprs.BUILDING)
    wanted = is_roof | (is_core & points.is_last)
    tallies = tally_returns(points.xyz, wanted, is_roof, height, spacing, progress.part(0.8, 1.0))
    return Returns(tallies, binned_returns(points, is_roof, spacing, progress.still()), raised)


def needs_classes(name: str, use_classes: bool, has_class: bool, progress: Progress) -> bool:
    """Whether the roofs have to be classified here."""
    if use_classes and not has_class:
        progress.warn(f"{name} has no building class, so it was classified here.")
    return not (use_classes and has_class)


def has_echoes(points: Points) -> bool:
    return bool((points.usable & (points.return_count > 1)).any())


def in_turn(
    task: Callable[[Item], Result], items: Iterable[Item], progress: Progress
) -> list[Result]:
    """`task` of each item, on one thread: the steps are short and share prepared geometries."""
    with parallel.threads(1):
        return parallel.run(task, items, progress)
