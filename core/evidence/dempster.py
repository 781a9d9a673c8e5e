"""Dempster's rule on {empty, occupied}, kept as products so that evidence merges in any order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import parallel
from ..arrays import Array
from ..points import PerPoint
from ..progress import Progress
from .beams import Beams, Reach
from .traversal import Leaves, traverse

#: Masses are rounded to this many steps. Finer digits are noise, and would not compress.
MASS_STEPS = 4096


@dataclass(frozen=True)
class Evidence(PerPoint):
    """What the rays weighed so far say about each point (Hebel 2013, eq. 3.5 to 3.10).

    The rule multiplies commonalities. For masses e (empty) and o (occupied) of single rays,
    `logs` holds the logarithms of prod(1 - o), prod(1 - e) and prod(1 - e - o): they cannot
    underflow, however many rays disagree.
    """

    logs: Array  #: (n, 3) float32
    nearest: Array  #: float32, metres to the nearest return; infinite if none is within reach

    @staticmethod
    def ignorance(count: int) -> Evidence:
        """No evidence yet (eq. 3.9)."""
        return Evidence(np.zeros((count, 3), np.float32), np.full(count, np.inf, np.float32))

    def merged(self, other: Evidence) -> Evidence:
        """The joint evidence of two sets of rays on the same points (eq. 3.6)."""
        return Evidence(self.logs + other.logs, np.minimum(self.nearest, other.nearest))

    def masses(self) -> tuple[Array, Array]:
        """The combined masses for empty and for occupied: `conflict` and `support`."""
        conflict, support = np.empty((2, len(self.logs)), np.float32)

        def normalise(start: int, stop: int) -> None:
            logs = self.logs[start:stop].T
            largest = np.maximum(logs[0], logs[1])
            empty, occupied, unknown = (np.exp(log - largest) for log in logs)
            total = empty + occupied - unknown
            for mass, commonality in ((conflict, empty), (support, occupied)):
                steps = np.rint((commonality - unknown) / total * MASS_STEPS)
                mass[start:stop] = np.abs(steps) / MASS_STEPS

        parallel.run_chunks(normalise, len(self.logs), Progress())
        return conflict, support


class MassModel(Protocol):
    """The engine's variable part: the masses that one ray gives to the space around it."""

    @property
    def reach(self) -> Reach:
        """Where the masses become negligible."""

    def accumulate(self, leaves: Leaves, evidence: Evidence) -> None:
        """Add each leaf's rays to `evidence`, at `leaves.rows`."""


def weigh(
    xyz: Array,
    beams: Beams,
    model: MassModel,
    progress: Progress,
    *,
    among: Array | None = None,
    cell_size: float | None = None,
) -> Evidence:
    """What `beams` say about the exact positions `xyz` (those where the mask `among` is set).

    This is both of Hebel's conflict types: A with the earlier survey's beams, B with the later's.
    """
    evidence = Evidence.ignorance(len(xyz))

    def accumulate(leaves: Leaves) -> None:
        model.accumulate(leaves, evidence)

    traverse(xyz, beams, model.reach, accumulate, progress, among=among, cell_size=cell_size)
    return evidence
