"""A block of strips: which of them overlap, and their points under a trial correction."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Array
from ..parallel import run_chunks
from ..points import Points
from ..progress import Progress
from ..rays.given import path_from_trajectory
from ..rays.strips import list_strips, strip_index
from ..spatial.columns import Columns
from ..spatial.keys import rows_by_label
from ..trajectory import Trajectory
from .adjustment import Solution
from .georeference import Poses
from .patches import MARGIN_CELLS, Patches, sample_patches
from .ties import StripPoints

#: Points sampled from all overlaps together, and the least and most from each.
BUDGET, LEAST_BUDGET, MOST_BUDGET = 1_500_000, 20_000, 80_000
#: Strips are sought as far apart as this boresight error, in radians, puts opposite ones...
WIDEST_BORESIGHT = np.radians(0.7)
#: ...within these limits, in cells.
LEAST_REACH, MOST_REACH = MARGIN_CELLS, 6 * MARGIN_CELLS
#: A strip with fewer points has too few surfaces to tie.
FEWEST_POINTS = 500


@dataclass(frozen=True)
class Overlap:
    strips: tuple[int, int]  #: positions in `Block.strips`: the patches' moving side, then target
    rows: tuple[Array, Array]  #: of the points sampled from each
    patches: Patches


class Block:
    """The strips of one survey. Only those that have attitude turn with the boresight."""

    def __init__(self, points: Points, trajectory: Trajectory | None) -> None:
        self.points, self.strips = points, list_strips(points)
        self.index = strip_index(points, self.strips)
        self.counts = np.bincount(self.index, minlength=len(self.strips))
        self.rows = rows_by_label(self.index, len(self.strips))
        self.has_attitude = np.zeros(len(self.strips), bool)
        self.poses: Poses | None = None
        timed = trajectory is not None and trajectory.time is not None and points.time is not None
        if trajectory is not None and timed and trajectory.attitude is not None:
            for k, (strip, rows) in enumerate(zip(self.strips, self.rows)):
                time = self._times(rows[:: len(rows) // 1000 + 1])
                self.has_attitude[k] = path_from_trajectory(trajectory, strip, time) is not None
            self.poses = Poses(trajectory) if self.has_attitude.any() else None

    def overlaps(self, progress: Progress) -> list[Overlap]:
        """A sample of each pair of strips that share ground."""
        large = np.flatnonzero(self.counts >= FEWEST_POINTS).tolist()
        parts = {k: self.points.take(self.rows[k]) for k in large}
        boxes = {k: (p.xyz[:, :2].min(axis=0), p.xyz[:, :2].max(axis=0)) for k, p in parts.items()}
        pairs = [
            (a, b)
            for a, b in combinations(large, 2)
            if (boxes[a][0] < boxes[b][1]).all() and (boxes[b][0] < boxes[a][1]).all()
        ]
        budget = int(np.clip(BUDGET / max(len(pairs), 1), LEAST_BUDGET, MOST_BUDGET))
        reach, found = self._reach(), []
        for done, (a, b) in enumerate(pairs):
            progress.update(done / len(pairs))
            if patches := sample_patches(parts[a], parts[b], budget, reach):
                rows = self.rows[a][patches.rows[0]], self.rows[b][patches.rows[1]]
                found.append(Overlap((a, b), rows, patches))
        return found

    def sides(self, overlap: Overlap, solution: Solution) -> tuple[StripPoints, StripPoints]:
        """Both strips' samples, corrected by `solution`."""
        sides = []
        for strip, rows in zip(overlap.strips, overlap.rows):
            columns = Columns(self._corrected(rows, solution), overlap.patches.target.cell)
            levers = np.zeros((len(rows), 3, 3))
            if self.poses and self.has_attitude[strip]:
                levers = self.poses.levers(columns.xyz, self._times(rows[columns.order]))
            sides.append(StripPoints(strip, columns, levers))
        return sides[0], sides[1]

    def corrected(self, solution: Solution, progress: Progress) -> Array:
        """All points, corrected by `solution`; float64."""
        xyz = np.empty((len(self.points), 3))

        def correct(start: int, stop: int) -> None:
            xyz[start:stop] = self._corrected(np.arange(start, stop), solution)

        run_chunks(correct, len(xyz), progress)
        return xyz

    def _corrected(self, rows: Array, solution: Solution) -> Array:
        xyz, strip = self.points.xyz[rows].astype(float), self.index[rows]
        if self.poses and solution.boresight.any():
            turned = np.flatnonzero(self.has_attitude[strip])
            xyz[turned] += self.poses.shifts(
                xyz[turned], self._times(rows[turned]), solution.boresight
            )
        return xyz + solution.offsets[strip]

    def _reach(self) -> int:
        if not self.poses:
            return LEAST_REACH
        rows = np.flatnonzero(self.has_attitude[self.index[::101]]) * 101
        levers = self.poses.levers(self.points.xyz[rows], self._times(rows))
        metres = 2 * WIDEST_BORESIGHT * np.abs(levers).max(initial=0)
        return int(np.clip(np.ceil(metres / MARGIN_CELLS) * MARGIN_CELLS, LEAST_REACH, MOST_REACH))

    def _times(self, rows: Array) -> Array:
        return np.asarray(self.points.time)[rows]
