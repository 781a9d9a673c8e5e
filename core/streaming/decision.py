"""What both directions of time share: the object decision on a part of a survey."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..change.grouping import Members, group_seeds
from ..change.pair_statistics import beam_model
from ..change.point_evidence import PointEvidence, Scales
from ..change.seeds import candidate_rows, seeds_from, surround_of
from ..change.settings import Settings
from ..evidence.beams import Beams, Reach
from ..evidence.hebel import BeamModel
from ..evidence.surround import Surround
from ..progress import Progress
from .buffer import Buffer

#: A part is judged with this many pulse spacings around it, or this many metres if that is more:
#: farther than a surface's shape, the surround test or a link between seeds looks.
MARGIN_SPACINGS, LEAST_MARGIN = 10.0, 3.0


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
        return max(MARGIN_SPACINGS * max(self.scales.own, self.scales.half_width), LEAST_MARGIN)

    @property
    def reach(self) -> Reach:
        """The masses' reach, and the margin beside it."""
        reach = self.model.reach
        return Reach(reach.radius + self.margin, reach.beyond)


@dataclass(frozen=True)
class Candidates:
    """The few points of a table that were put to the surround test."""

    rows: Array  #: ascending
    surround: Surround

    @staticmethod
    def none() -> Candidates:
        return Candidates(np.empty(0, np.int64), Surround.empty(0))

    @staticmethod
    def of(evidence: PointEvidence, classes: Array, beams: Beams, rules: Rules) -> Candidates:
        """Put the doubtful points to the test against `beams`. `classes` are the producer's."""
        rows = candidate_rows(evidence, rules.scales, rules.settings.threshold, classes)
        return Candidates(rows, surround_of(evidence.xyz[rows], beams, rules.scales, Progress()))

    @staticmethod
    def joined(parts: Sequence[Candidates], lengths: Sequence[int] | Array) -> Candidates:
        """Those of tables of these `lengths`, put end to end."""
        starts = np.cumsum(lengths, dtype=np.int64) - lengths
        rows = np.concatenate([part.rows + start for part, start in zip(parts, starts)])
        return Candidates(rows, Surround.concatenate([part.surround for part in parts]))

    def between(self, start: int, stop: int) -> Candidates:
        """Those of a slice of the table."""
        own = np.arange(*np.searchsorted(self.rows, [start, stop]))
        return Candidates(self.rows[own] - start, self.surround.take(own))

    def among(self, rows: Array) -> Candidates:
        """Those of the ascending `rows` of the table."""
        if not len(rows):
            return Candidates.none()
        place = np.minimum(np.searchsorted(rows, self.rows), len(rows) - 1)
        kept = rows[place] == self.rows
        return Candidates(place[kept], self.surround.take(kept))

    def at(self, rows: Array) -> Surround:
        """A row for each of `rows`, in which no pulse was seen if the point was not tested."""
        place = np.searchsorted(self.rows, rows)
        place[np.append(self.rows, -1)[place] != rows] = len(self.rows)
        return Surround.concatenate([self.surround, Surround.empty(1)]).take(place)

    def merged(self, other: Candidates) -> Candidates:
        """What two sets of rays show together."""
        rows = np.union1d(self.rows, other.rows)
        return Candidates(rows, self.at(rows).merged(other.at(rows)))


def find_members(
    evidence: PointEvidence, candidates: Candidates, buffer: Buffer, rules: Rules
) -> tuple[Members, Array]:
    """The points of the changed objects in `buffer`, and whether each is a seed."""
    near = evidence.take(candidates.rows)
    still = candidate_rows(near, rules.scales, rules.settings.threshold)
    still = still[buffer.contains(near.xyz[still])]
    seeds = seeds_from(
        evidence, candidates.rows[still], candidates.surround.take(still), rules.scales
    )
    found = group_seeds(evidence, seeds, Progress())
    return found, np.isin(found.rows, seeds.rows)
