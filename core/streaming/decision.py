"""The object decision on a part of a survey, for gains and losses alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from ..arrays import Array
from ..change.grouping import group_seeds
from ..change.members import Members
from ..change.pair_statistics import beam_model
from ..change.point_evidence import PointEvidence
from ..change.scales import Scales
from ..change.seeds import candidate_rows, seeds_from, surround_of
from ..change.settings import Settings
from ..evidence.beams import Beams, Reach
from ..evidence.hebel import BeamModel
from ..evidence.surround import Surround
from ..points import PerPoint, Table
from ..progress import Progress
from .buffer import Buffer

#: A part is decided with this many pulse spacings around it, or this many metres if that is more:
#: farther than a surface's shape, the surround test or a link between seeds looks.
MARGIN_SPACINGS, LEAST_MARGIN = 10.0, 3.0


@dataclass(frozen=True)
class Rules:
    """The lengths and settings for comparing one survey's points with the other's rays."""

    scales: Scales
    settings: Settings

    @property
    def model(self) -> BeamModel:
        return beam_model(self.scales, self.settings)

    @property
    def margin(self) -> float:
        spacing = max(self.scales.own, self.scales.half_width)
        return max(MARGIN_SPACINGS * spacing, 2 * self.scales.column, LEAST_MARGIN)

    @property
    def reach(self) -> Reach:
        """The masses' reach, and the margin beside it."""
        reach = self.model.reach
        return Reach(reach.radius + self.margin, reach.beyond)


@dataclass(frozen=True)
class Candidates:
    """The few points of a table that the surround test was applied to."""

    rows: Array  #: ascending
    surround: Surround

    @staticmethod
    def none() -> Candidates:
        return Candidates(np.empty(0, np.int64), Surround.empty(0))

    @staticmethod
    def of(evidence: PointEvidence, beams: Beams, rules: Rules) -> Candidates:
        """Apply the test to the candidates, against `beams`."""
        rows = candidate_rows(evidence, rules.scales, rules.settings.threshold)
        return Candidates(rows, surround_of(evidence.xyz[rows], beams, rules.scales, Progress()))

    def at(self, rows: Array) -> Surround:
        """A row for each of `rows`, in which no pulse was seen if the point was not tested."""
        place = np.searchsorted(self.rows, rows)
        place[np.append(self.rows, -1)[place] != rows] = len(self.rows)
        return Surround.concatenate([self.surround, Surround.empty(1)]).take(place)

    def merged(self, other: Candidates) -> Candidates:
        """What two sets of rays show together."""
        rows = np.union1d(self.rows, other.rows)
        return Candidates(rows, self.at(rows).merged(other.at(rows)))


@dataclass(frozen=True)
class Weighed(Generic[Table]):
    """Points at which the other survey's rays have been weighed."""

    evidence: Table  #: a `PointEvidence`, or only the masses while rays are still added to them
    candidates: Candidates
    object_id: Array  #: final once the points are decided, and a first guess until then

    def __len__(self) -> int:
        return len(self.object_id)

    def take(self, rows: Array | slice) -> Weighed[Table]:
        """`rows` ascend."""
        index = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        position = np.searchsorted(index, self.candidates.rows)
        kept = np.append(index, -1)[position] == self.candidates.rows
        candidates = Candidates(position[kept], self.candidates.surround.take(kept))
        return Weighed(self.evidence.take(rows), candidates, self.object_id[rows])

    @staticmethod
    def joined(parts: Sequence[Weighed[Table]]) -> Weighed[Table]:
        starts = np.cumsum([0, *map(len, parts)], dtype=np.int64)
        rows = np.concatenate([part.candidates.rows + at for part, at in zip(parts, starts)])
        return Weighed(
            PerPoint.concatenate([part.evidence for part in parts]),
            Candidates(rows, Surround.concatenate([part.candidates.surround for part in parts])),
            np.concatenate([part.object_id for part in parts]),
        )


def find_members(
    evidence: PointEvidence, candidates: Candidates, buffer: Buffer, rules: Rules
) -> tuple[Members, Array]:
    """The points of the changed objects in `buffer`, and whether each is a seed."""
    near = evidence.take(candidates.rows)
    still = candidate_rows(near, rules.scales, rules.settings.threshold)
    still = still[buffer.contains(near.xyz[still])]
    rows, surround = candidates.rows[still], candidates.surround.take(still)
    seeds = seeds_from(evidence, rows, surround, rules.scales)
    found = group_seeds(evidence, seeds, rules.scales, Progress())
    return found, np.isin(found.rows, seeds.rows)
