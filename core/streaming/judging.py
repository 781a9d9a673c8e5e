"""What both directions of time share: the object decision on a part of a survey."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..change.calibration import beam_model
from ..change.findings import Findings, Scales
from ..change.grouping import Members, group_seeds
from ..change.seeds import doubtful_rows, seeds_from, surround_of
from ..change.settings import Settings
from ..evidence.beams import Beams, Reach
from ..evidence.hebel import BeamModel
from ..evidence.surround import Surround
from ..kernels import kernel
from ..progress import Progress

#: A part is judged with this many pulse spacings around it, or this many metres if that is more:
#: farther than a surface's shape, the surround test or a link between seeds looks.
MARGIN_SPACINGS, LEAST_MARGIN = 10.0, 3.0

#: Cells along a `Cover`'s grid, which wraps round: a power of two, and wider than any swath.
_COVER_CELLS = 1024
_AROUND = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]


@dataclass(frozen=True)
class Rules:
    """How one survey's points are judged by the other's rays."""

    scales: Scales
    settings: Settings

    @property
    def model(self) -> BeamModel:
        return beam_model(self.scales, self.settings)

    @property
    def margin(self) -> float:
        return max(MARGIN_SPACINGS * max(self.scales.own, self.scales.blur), LEAST_MARGIN)

    @property
    def reach(self) -> Reach:
        """The masses' reach, and the margin beside it."""
        reach = self.model.reach
        return Reach(reach.radius + self.margin, reach.beyond)


@dataclass(frozen=True)
class Doubts:
    """The few points of a table that were put to the surround test."""

    rows: Array  #: ascending
    surround: Surround

    @staticmethod
    def none() -> Doubts:
        return Doubts(np.empty(0, np.int64), Surround.empty(0))

    @staticmethod
    def of(findings: Findings, beams: Beams, rules: Rules) -> Doubts:
        """Put the doubtful points to the test against `beams`."""
        rows = doubtful_rows(findings, rules.scales, rules.settings.threshold)
        return Doubts(rows, surround_of(findings.xyz[rows], beams, rules.scales, Progress()))

    @staticmethod
    def joined(parts: Sequence[Doubts], lengths: Sequence[int] | Array) -> Doubts:
        """Those of tables of these `lengths`, put end to end."""
        starts = np.cumsum(lengths, dtype=np.int64) - lengths
        rows = np.concatenate([part.rows + start for part, start in zip(parts, starts)])
        return Doubts(rows, Surround.concatenate([part.surround for part in parts]))

    def between(self, start: int, stop: int) -> Doubts:
        """Those of a slice of the table."""
        own = np.arange(*np.searchsorted(self.rows, [start, stop]))
        return Doubts(self.rows[own] - start, self.surround.take(own))

    def among(self, rows: Array) -> Doubts:
        """Those of the ascending `rows` of the table."""
        if not len(rows):
            return Doubts.none()
        place = np.minimum(np.searchsorted(rows, self.rows), len(rows) - 1)
        kept = rows[place] == self.rows
        return Doubts(place[kept], self.surround.take(kept))

    def at(self, rows: Array) -> Surround:
        """A row for each of `rows`, in which no pulse was seen if the point was not tested."""
        place = np.searchsorted(self.rows, rows)
        place[np.append(self.rows, -1)[place] != rows] = len(self.rows)
        return Surround.concatenate([self.surround, Surround.empty(1)]).take(place)

    def merged(self, other: Doubts) -> Doubts:
        """What two sets of rays show together."""
        rows = np.union1d(self.rows, other.rows)
        return Doubts(rows, self.at(rows).merged(other.at(rows)))


class Cover:
    """The ground within one to two `margin`s of some points, and a little that is far away."""

    def __init__(self, xyz: Array, margin: float) -> None:
        self._margin = margin
        # A cell holds a hundred pulses or more, so a few of them are enough to mark it.
        some = xyz[:: 1 + min(len(xyz) // 2000, 12), :2]
        self._some = some[np.unique(cell_keys(some, margin), return_index=True)[1]]
        i, j = np.floor(self._some / margin).astype(np.int64).T
        self._marked = np.zeros((_COVER_CELLS, _COVER_CELLS), bool)
        for di, dj in _AROUND:
            self._marked[(i + di) % _COVER_CELLS, (j + dj) % _COVER_CELLS] = True

    def holds(self, xyz: Array) -> Array:
        held = np.empty(len(xyz), bool)
        _look_up(xyz, 1 / self._margin, self._marked, held)
        return held

    def cells(self, size: float) -> list[int]:
        """The `cell_keys` of the squares of `size` metres that it may touch."""
        steps = np.linspace(-2, 2, int(4 * self._margin / size) + 2) * self._margin
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
        return np.unique(cell_keys((self._some + offsets).reshape(-1, 2), size)).tolist()


@kernel
def _look_up(xyz: Array, per_metre: float, marked: Array, held: Array) -> None:
    for row in range(len(xyz)):
        i, j = int(np.floor(xyz[row, 0] * per_metre)), int(np.floor(xyz[row, 1] * per_metre))
        held[row] = marked[i & (_COVER_CELLS - 1), j & (_COVER_CELLS - 1)]


def cell_keys(xyz: Array, size: float) -> Array:
    """A number for the square of `size` metres that each point lies in."""
    i, j = (np.floor(xyz[:, axis] / size).astype(np.int64) for axis in (0, 1))
    return (i << 32) + j


def find_members(
    findings: Findings, doubts: Doubts, cover: Cover, rules: Rules
) -> tuple[Members, Array]:
    """The points of the changed objects in `cover`, and whether each is a seed."""
    near = findings.take(doubts.rows)
    still = doubtful_rows(near, rules.scales, rules.settings.threshold)
    still = still[cover.holds(near.xyz[still])]
    seeds = seeds_from(findings, doubts.rows[still], doubts.surround.take(still), rules.scales)
    found = group_seeds(findings, seeds, Progress())
    return found, np.isin(found.rows, seeds.rows)
