"""What a simulation hands back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Asprs
from ..points import Points
from ..survey import Rays, RaySource, StripRays, Survey
from ..trajectory import Trajectory
from .scanner import Returns
from .scene import Scene
from .things import Thing
from .town import KnownChange
from .truth import true_classes


@dataclass(frozen=True)
class Epoch:
    """One simulated survey, in order of time. The arrays have a row for each point."""

    points: Points
    rays: Rays  #: exact: from the trajectory to the points, both as recorded
    trajectory: Trajectory
    truth: Array  #: uint8, `codes.Truth`
    true_class: Array  #: uint8, ASPRS; cars and lamps are unclassified
    true_xyz: Array  #: where the points would be without noise, boresight error, offsets or drift
    thing: Array  #: int32, an index into `Simulation.things`, or -1 for the ground

    @staticmethod
    def of(
        returns: Returns, trajectory: Trajectory, truth: Array, scene: Scene, classified: bool
    ) -> Epoch:
        """The survey of `scene` that `returns` make, named after its trajectory."""
        true_class = true_classes(returns.thing, scene)
        blank = np.full_like(true_class, Asprs.UNCLASSIFIED)
        points = Points.from_xyz(
            returns.xyz,
            trajectory.name,
            return_number=returns.number,
            return_count=returns.count,
            classification=true_class.copy() if classified else blank,
            source_id=returns.strip.astype(np.uint16),
            time=returns.time,
            scan_angle=returns.scan_angle,
        )
        counts = enumerate(np.bincount(returns.strip).tolist())
        strips = {k: StripRays(RaySource.TRAJECTORY, count, 0.0) for k, count in counts if count}
        rays = Rays(returns.direction, returns.length, returns.strip, strips)
        return Epoch(points, rays, trajectory, truth, true_class, returns.true_xyz, returns.thing)

    @property
    def survey(self) -> Survey:
        return Survey(self.points, self.rays)


@dataclass(frozen=True)
class Simulation:
    before: Epoch
    after: Epoch
    things: Sequence[Thing]  #: everything that either survey could meet
    changes: Sequence[KnownChange]  #: driving vehicles are not listed
    roads: Sequence[shapely.LineString]  #: centre lines

    @property
    def footprints(self) -> list[shapely.Polygon]:
        """The map at the earlier survey: the walls of the houses. Sheds are not mapped."""
        return [thing.outline for thing in self.things if thing.kind == "house" and thing.before]
