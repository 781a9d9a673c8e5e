"""Recognise the no-data value of a grid that does not declare it."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ...arrays import Array
from ...progress import Progress

#: No height in any unit is as large. The limits of 32-bit numbers, used for no data, are larger.
_LARGEST = 1e7
_NINES = [10.0**digits - last for digits in range(3, 8) for last in (1, 0.1, 0.01, 0.001)]
_USUAL = [*_NINES, 8888, 10_000, 32_767, 32_768, 65_535, 100_000, 1e6]
#: What programs write into empty cells.
_CODES = np.array([0, 255, -1, -99, -99.9, -99.99, -1000, *_USUAL, *np.negative(_USUAL)], "f4")
#: Metres. Such a value is a height too, unless it lies this far beyond all other heights. Models
#: of canopy or building height, where 0 is the ground, come nearer than this.
_GAP = 10.0
#: Zeros are doubtful in more than this share of the cells, if fewer lie within `_NEAR_ZERO` metres.
_MANY_ZEROS, _NEAR_ZERO = 0.02, 0.25


class HeightTally:
    """The range of a grid's stored values, gathered in parts, with possible no-data codes apart."""

    def __init__(self, metres: float) -> None:
        """`metres` is the length of one stored unit."""
        self._metres = abs(metres)
        self._codes: Counter[float] = Counter()
        self._count = self._near_zero = 0
        self._low, self._high = math.inf, -math.inf

    def add(self, values: Array) -> None:
        values = values[holds_height(values, [])]
        is_code = np.isin(values.astype(np.float32), _CODES)
        codes, counts = np.unique(values[is_code].astype(np.float32), return_counts=True)
        self._codes.update(dict(zip(codes.tolist(), counts.tolist())))
        rest = values[~is_code]
        self._count += len(rest)
        self._near_zero += np.count_nonzero(np.abs(rest) < _NEAR_ZERO / self._metres)
        self._low, self._high = rest.min(initial=self._low), rest.max(initial=self._high)

    def no_data(self, marks_gaps: bool) -> list[float]:
        """The codes that stand for no data. If gaps are marked otherwise, 0 is a height."""
        return [code for code in self._far_codes() if code or not marks_gaps]

    def _far_codes(self) -> list[float]:
        # With nothing but codes, as in a level surface, only the implausible ones are no data.
        low, high = (self._low, self._high) if self._count else (-100.0, 9000.0)
        gap = _GAP / self._metres
        return sorted(code for code in self._codes if not low - gap <= code <= high + gap)

    def heights(self, no_data: list[float]) -> tuple[int, float, float]:
        """How many values are heights, and the lowest and the highest of them."""
        kept = {code: count for code, count in self._codes.items() if code not in no_data}
        return self._count + sum(kept.values()), min([self._low, *kept]), max([self._high, *kept])

    def announce(self, name: str, marks_gaps: bool, progress: Progress) -> None:
        no_data, zeros = self.no_data(marks_gaps), self._codes[0.0]
        for code in no_data:
            progress.warn(
                f"{name} has {self._codes[code]:,} cell(s) of {code:g}, far from all its other "
                "heights. They are taken as no data."
            )
        many = zeros > max(_MANY_ZEROS * self._count, self._near_zero)
        is_doubtful = (many and not (marks_gaps or no_data)) or 0 in self._far_codes()
        if is_doubtful and 0 not in no_data:
            progress.warn(
                f"{name} has {zeros:,} cells of exactly 0, which are taken as heights. If they "
                "are empty, make 0 the raster's no-data value, or remove those rows."
            )


def holds_height(values: Array, no_data: list[float]) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return (np.abs(values) < _LARGEST) & ~np.isin(values.astype(np.float32), no_data)
