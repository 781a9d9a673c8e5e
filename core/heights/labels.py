"""What the chosen surface needs to know of a survey as a whole, and of each of its returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..arrays import Array
from ..checks.ground_only import has_ground_class
from ..codes import Surface, is_ground
from ..io.raster_grid import Steps
from ..points import PerPoint, Points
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

    @staticmethod
    def of(points: Points, spacing: float, how: HeightSettings, progress: Progress) -> Labelling:
        """`points` are the survey or a sample of it."""
        if how.surface is HeightModel.TOP:
            return Labelling(spacing, shapes=how.set_apart)
        if how.surface is HeightModel.CANOPY and is_normalised(points):
            progress.warn(
                f"The heights of {points.name} start at zero, so they are taken to be canopy "
                "heights already. If they are elevations, give a cloud with a ground class."
            )
            return Labelling(spacing)
        return Labelling(spacing, ground=True, by_class=has_ground_class(points, progress))

    @property
    def needs_terrain(self) -> bool:
        return self.shapes or (self.ground and not self.by_class)

    def label(self, points: Points, progress: Progress, terrain: Terrain | None = None) -> Labelled:
        """Given the whole survey's `terrain`, a part gets the labels that the whole would."""
        if self.shapes:
            found = analyse(points, progress, spacing=self.spacing, terrain=terrain)
            found.surface[is_ground(points.classification)] = Surface.GROUND
            return Labelled(points, self.spacing, None, found.surface, found.height)
        if not self.ground:
            return Labelled(points, self.spacing)
        ground = ground_returns(points, self.spacing, self.by_class, progress, terrain)
        return Labelled(points, self.spacing, ground)


@dataclass(frozen=True)
class Labelled(PerPoint):
    points: Points
    spacing: float
    ground: Array | None = None  #: bool; None for the top, and for heights above the ground
    kind: Array | None = None  #: a `Surface`; None unless crowns are to be set apart
    height: Array | None = None  #: above the ground, with `kind`

    def part(self, rows: Array) -> Labelled:
        return replace(self.take(rows), points=self.points.take(rows))

    def on(self, grid: Grid, steps: Steps | None) -> Labelled:
        """A raster resampled in the cells of `grid`; a cloud as it is."""
        if not self.points.raster_cell:
            return self
        samples = resample(self.points, steps, grid)
        part = self.part(samples.row)
        return replace(part, points=replace(part.points, xyz=samples.xyz))
