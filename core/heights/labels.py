"""What the chosen surface needs to know of a survey as a whole, and of each of its returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..arrays import Array
from ..checks.ground_only import has_ground_class
from ..codes import Surface, is_ground
from ..io.raster_grid import Steps
from ..points import PerPoint, Points, has_building_class
from ..progress import Progress
from ..surfaces.analyse import analyse
from ..surfaces.terrain import Terrain
from .grid import Grid
from .ground import ground_returns
from .normalised import is_normalised
from .resample import resample
from .settings import HeightModel, HeightSettings


@dataclass(frozen=True)
class Labelling:
    """How one survey's returns are labelled. It is decided once, for all its parts."""

    spacing: float
    shapes: bool = False  #: crowns and bare ground are to be told from the rest
    ground: bool = False  #: the returns from the ground are needed
    by_class: bool = False  #: the producer's classes give those
    has_buildings: bool = False  #: for the canopy: the producer has classed some

    @staticmethod
    def of(points: Points, spacing: float, how: HeightSettings, progress: Progress) -> Labelling:
        """`points` are the survey or a sample of it."""
        if how.surface is HeightModel.TOP:
            return Labelling(spacing, shapes=how.set_apart)
        is_canopy = how.surface is HeightModel.CANOPY
        has_buildings = is_canopy and has_building_class(points)
        if is_canopy and is_normalised(points):
            progress.warn(
                f"The heights of {points.name} start at zero, so they are taken to be canopy "
                "heights already. If they are elevations, give a cloud with a ground class."
            )
            return Labelling(spacing, has_buildings=has_buildings)
        by_class = has_ground_class(points, progress)
        return Labelling(spacing, ground=True, by_class=by_class, has_buildings=has_buildings)

    @property
    def needs_terrain(self) -> bool:
        return self.shapes or (self.ground and not self.by_class)

    def label(self, points: Points, progress: Progress, terrain: Terrain | None = None) -> Labelled:
        """Given the whole survey's `terrain`, a part gets the labels that the whole would."""
        if self.shapes:
            found = analyse(points, progress, spacing=self.spacing, terrain=terrain)
            found.surface[is_ground(points.classification)] = Surface.GROUND
            return Labelled(points, self.spacing, None, found.surface, found.height)
        ground = None
        if self.ground:
            ground = ground_returns(points, self.spacing, self.by_class, progress, terrain)
        return Labelled(points, self.spacing, ground, has_buildings=self.has_buildings)


@dataclass(frozen=True)
class Labelled(PerPoint):
    points: Points
    spacing: float
    ground: Array | None = None  #: bool; None for the top, and for heights above the ground
    kind: Array | None = None  #: a `Surface`; None unless crowns are to be set apart
    height: Array | None = None  #: above the ground, with `kind`
    has_buildings: bool = False  #: as in `Labelling`

    def part(self, rows: Array) -> Labelled:
        return replace(self.take(rows), points=self.points.take(rows))

    def on(self, grid: Grid, steps: Steps | None) -> Labelled:
        """A raster resampled in the cells of `grid`; a cloud as it is."""
        if not self.points.raster_cell:
            return self
        samples = resample(self.points, steps, grid)
        part = self.part(samples.row)
        return replace(part, points=replace(part.points, xyz=samples.xyz))
