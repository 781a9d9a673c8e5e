"""How transparent crowns are to a survey's pulses, measured on the crowns that both surveys show.

A sparse winter survey misses most of a crown that a summer survey maps in full. So a crown is gone
only if so many pulses crossed its place without an echo that a standing one would have given some.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, group_means
from ..codes import Surface
from ..points import Points
from ..progress import Progress
from ..spatial.cells import in_marked_cells
from ..spatial.keys import cell_keys, label_keys, pack, unpack
from ..spatial.sampling import HASH_RANGE, highest_in_cells, position_hash
from ..surfaces.analyse import analyse

#: Metres under a crown's top at which the share of pulses that have given an echo is measured.
DEPTHS = (1.0, 2.0, 4.0, 8.0, 16.0)
#: The depth that stands for a crown as a whole, in metres.
CROWN_DEPTH = 4.0
#: A crown's top is at least this many metres high. Echoes below half of that are undergrowth.
CROWN_HEIGHT = 4.0
#: The canopy's cells are this many spacings wide, and at least a metre, so that few are empty.
CELL_SPACINGS = 2.0
#: Crowns are compared in squares of this many metres, with this many pulses or more.
CROWN_METRES, CROWN_PULSES = 8.0, 12
#: With fewer first returns than this for each last one, only the last ones were delivered.
FIRST_RETURNS = 0.8
#: So many crowns give a measurement, and more than so many add nothing to it.
FEWEST_CROWNS, ENOUGH_CROWNS = 3, 300
#: No crown is taken to stop more than this share of the pulses, or less than that.
ECHO_SHARES = (0.01, 0.8)
#: The range of `Transparency.shape`: crowns' shares differ by a third at least, and by 70% at most.
SHAPES = (2.0, 10.0)
#: A large pair is measured on this many pulses, at most this many per m², in squares of this side.
SAMPLE_PULSES, SAMPLE_DENSITY, SQUARE_METRES = 300_000, 8.0, 32.0
#: The interquartile range of a normal distribution, in standard deviations.
_IQR_SIGMAS = 1.35
#: The squares are looked up in a table of this side, which repeats in all directions.
_TABLE = 1024


@dataclass(frozen=True)
class Transparency:
    """How one survey's pulses fare in the other's crowns. The defaults are cautious."""

    echo_shares: tuple[float, ...] = (0.1, 0.2, 0.3, 0.4, 0.4)  #: by each of `DEPTHS`
    shape: float = 3.0  #: of the gamma distribution of that share among crowns; low if they differ
    crowns: int = 0  #: how many it was measured on

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "echo_shares": list(self.echo_shares)}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Transparency:
        return Transparency(**{**saved, "echo_shares": tuple(saved["echo_shares"])})

    def echo_share(self, depth: Array | float = CROWN_DEPTH) -> Array:
        """The share of pulses that give an echo within `depth` metres of a standing crown's top."""
        return np.interp(depth, DEPTHS, self.echo_shares)

    def weight(self, echoes: Array) -> Array:
        """The weight of the evidence for "empty" if none came of so many expected `echoes`.

        That is minus the logarithm of the chance of it in a standing crown. As crowns differ, the
        count is negative binomial, and the weight grows ever more slowly.
        """
        return self.shape * np.log1p(echoes / self.shape)

    def area_for(self, weight: float, spacing: float) -> float:
        """The m² of crown in which a survey of that `spacing` gathers that `weight`."""
        echoes = self.shape * math.expm1(weight / self.shape)
        return echoes * spacing**2 / float(self.echo_share())


class CrownSample:
    """The `Transparency` of a place that is shown to it in parts."""

    def __init__(self) -> None:
        self._pulses = np.empty(0, np.int64)
        self._shares = np.empty((0, len(DEPTHS)))

    @property
    def is_full(self) -> bool:
        return len(self._pulses) >= ENOUGH_CROWNS

    def add(self, xyz: Array, surface: Array, height: Array, spacing: float, other: Points) -> None:
        """Follow the pulses of `other` into the crowns of a survey with these points."""
        cell = max(CELL_SPACINGS * spacing, 1.0)
        keys, tops = _inner_canopy(xyz, surface, height, cell)
        if not len(keys):
            return
        is_first, is_last = other.usable & (other.return_number == 1), other.usable & other.is_last
        has_firsts = np.count_nonzero(is_first) >= FIRST_RETURNS * np.count_nonzero(is_last)
        first = other.xyz[is_first if has_firsts else is_last]
        wanted = cell_keys(first, cell)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        first, top = first[keys[at] == wanted], tops[at[keys[at] == wanted]]
        depth = xyz[top, 2] - first[:, 2]
        depth[depth > height[top] - CROWN_HEIGHT / 2] = np.inf

        crown = label_keys(cell_keys(first, CROWN_METRES))[1]
        shares = np.column_stack([group_means(crown, depth < each) for each in DEPTHS])
        pulses = np.bincount(crown)
        in_both = (pulses >= CROWN_PULSES) & (shares[:, -1] > 0)
        self._pulses = np.append(self._pulses, pulses[in_both])
        self._shares = np.vstack([self._shares, shares[in_both]])

    def transparency(self) -> Transparency:
        """By medians and quartiles, which the crowns that were partly felled do not move."""
        if len(self._pulses) < FEWEST_CROWNS:
            return Transparency()
        typical = np.clip(np.median(self._shares, axis=0), *ECHO_SHARES)
        shares = self._shares[:, DEPTHS.index(CROWN_DEPTH)]
        low, middle, high = np.quantile(shares, [0.25, 0.5, 0.75])
        sampling = np.mean(shares * (1 - shares) / (self._pulses - 1))
        variance = max(((high - low) / _IQR_SIGMAS) ** 2 - sampling, 1e-9)
        # The crowns that gave no echo at all are not in the sample, so the tail is longer.
        shape = float(np.clip(middle**2 / variance - 1, *SHAPES))
        return Transparency(tuple(typical.round(3).tolist()), round(shape, 2), len(shares))


def sample_squares(
    before: Points, after: Points, spacings: tuple[float, float]
) -> tuple[Points, Points]:
    """Both surveys in some squares that they share, drawn by position to `SAMPLE_DENSITY`."""
    count = math.ceil(SAMPLE_PULSES / min(min(spacings) ** -2, SAMPLE_DENSITY) / SQUARE_METRES**2)
    shared = np.intersect1d(_squares(before), _squares(after))
    corners = np.pad(unpack(shared), ((0, 0), (0, 1)))
    i, j, _ = corners[np.argsort(position_hash(corners))[:count]].T % _TABLE
    marked = np.zeros((_TABLE, _TABLE), bool)
    marked[i, j] = True

    def drawn(points: Points, spacing: float) -> Points:
        rows = np.flatnonzero(in_marked_cells(points.xyz, marked, SQUARE_METRES) & points.usable)
        hashes = position_hash(points.xyz.take(rows, axis=0))
        return points.take(rows[hashes < SAMPLE_DENSITY * spacing**2 * HASH_RANGE])

    return drawn(before, spacings[0]), drawn(after, spacings[1])


def measure_transparency(crowns: Points, spacing: float, pulses: Points) -> Transparency:
    """Of the crowns in one of `sample_squares` to the other's pulses. `spacing` is its survey's."""
    spacing = max(spacing, SAMPLE_DENSITY**-0.5)
    sample = CrownSample()
    if len(crowns):
        surfaces = analyse(crowns, Progress(), spacing=spacing)
        sample.add(crowns.xyz, surfaces.surface, surfaces.height, spacing, pulses)
    return sample.transparency()


def _squares(points: Points) -> Array:
    """The keys of the squares that hold more than a few points."""
    share = min(SAMPLE_PULSES / 10 / max(len(points), 1), 1.0)
    drawn = points.xyz[np.flatnonzero(position_hash(points.xyz) < share * HASH_RANGE)]
    return np.unique(cell_keys(drawn, SQUARE_METRES))


def _inner_canopy(xyz: Array, surface: Array, height: Array, cell: float) -> tuple[Array, Array]:
    """The sorted keys of the canopy's cells, and the row of each one's top.

    Its rim is left out, as a slanting pulse may end there without having crossed a crown.
    """
    rows = np.flatnonzero((surface == Surface.VEGETATION) & (height > CROWN_HEIGHT))
    tops = rows[highest_in_cells(xyz[rows], cell)[0]]
    keys = cell_keys(xyz[tops], cell)
    beside = keys[:, None] + pack(np.array([1, -1, 0, 0]), np.array([0, 0, 1, -1]))
    inner = np.flatnonzero(np.isin(beside, keys).all(axis=1))
    inner = inner[np.argsort(keys[inner])]
    return keys[inner], tops[inner]
