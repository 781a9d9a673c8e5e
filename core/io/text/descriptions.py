"""Which fields of a row are its numbers, where a description of any length stands before some.

A description may hold numbers too ("pole 12"), so a row is lined up by what each column of
numbers holds in the file's plain rows.
"""

from __future__ import annotations

import heapq
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from .numbers import number

#: How much it speaks against a column that a field is missing or far from its values, lacks the
#: decimals that all of them have, or is a word.
_FAR, _NO_DECIMALS, _WORD = 1, 2, 5
#: A row with one field for each column is taken as it stands, unless more speaks against that.
_BENEFIT = 1.5
#: Bounds on the search: the words of one description, and the ways that are followed up.
_MOST_WORDS, _MOST_WAYS = 100, 20
_MISSING = re.compile(r"|nan|#?n/?a|null", re.IGNORECASE)


@dataclass(frozen=True)
class NumberColumn:
    """A column of numbers that a description can displace."""

    index: int
    words: int  #: the columns of text just before it
    decimal_comma: bool
    low: float
    high: float
    has_decimals: bool  #: in every plain row

    @staticmethod
    def of(index: int, words: int, decimal_comma: bool, fields: Sequence[str]) -> NumberColumn:
        """The plain rows' `fields` are a sample, so their range is widened to three times."""
        values = [number(field, decimal_comma) for field in fields]
        values = [*filter(math.isfinite, values)] or [0.0]
        low, high = min(values), max(values)
        spread, mark = max(high - low, 1.0), "," if decimal_comma else "."
        has_decimals = all(mark in field for field in fields)
        return NumberColumn(index, words, decimal_comma, low - spread, high + spread, has_decimals)

    def misfit(self, field: str) -> int:
        value = number(field, self.decimal_comma)
        if not math.isfinite(value):
            return _FAR if _MISSING.fullmatch(field) else _WORD
        is_bare = self.has_decimals and field.lstrip("+-").isdigit()
        return _FAR * (not self.low <= value <= self.high) + _NO_DECIMALS * is_bare


def ways_to_line_up(
    fields: Sequence[str], columns: Sequence[NumberColumn], *, is_counted: bool, by_blanks: bool
) -> list[tuple[float, tuple[int, ...]]]:
    """The misfit of each way, and its field for each of `columns`, the best first.

    `is_counted` says that the row has as many fields as usual. Among blanks, a description may
    also be shorter than usual, but a row that then fits badly has lost a number instead.
    """
    usual = tuple(column.index for column in columns)
    ways: list[tuple[float, tuple[int, ...]]] = []
    if is_counted and usual[-1] < len(fields):
        misfit = sum(column.misfit(fields[column.index]) for column in columns)
        ways.append((misfit - _BENEFIT, usual))
        if misfit < _BENEFIT:
            return ways
    found: list[tuple[int, tuple[int, ...]]] = [(0, (usual[0] - columns[0].words - 1,))]
    for column in columns:
        gaps = range(0 if by_blanks else column.words, _MOST_WORDS) if column.words else range(1)
        longer = (
            (misfit + column.misfit(fields[place]), (*places, place))
            for misfit, places in found
            for place in range(places[-1] + 1, len(fields))[gaps.start : gaps.stop]
        )
        found = heapq.nsmallest(_MOST_WAYS, longer)
    ways += [
        (misfit, places[1:])
        for misfit, places in found
        if (misfit < _WORD or places[-1] >= usual[-1]) and not (ways and places[1:] == usual)
    ]
    return sorted(ways)
