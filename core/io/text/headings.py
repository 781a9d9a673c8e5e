"""The headings above a table of numbers, and the columns that they name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ...arrays import Array
from .dialect import Dialect, split, trimmed
from .table import is_row_number, meaning

#: Headings of a column that numbers or names the rows.
_ROW_LABEL = re.compile(r"|.*id|n[or]?\.?|num.*|index|name|p(oin)?t", re.IGNORECASE)
#: Inertial Explorer's unit for an angle that takes three columns.
_THREE_PART_ANGLE = re.compile(r"D\W*M\W*S", re.IGNORECASE)


def find_headings(preamble: Sequence[str], dialect: Dialect, first_column: Array) -> list[str]:
    """The line above the table that names the most columns, with the units from the line below."""
    best: list[str] = []
    has_row_names = not dialect.holds_numbers[0] or is_row_number(first_column)
    lines = [line.lstrip("#%/* ") for line in preamble]
    for index, line in enumerate(lines):
        for names in _ways_to_split(line, dialect):
            below = _ways_to_split(lines[index + 1], dialect) if index + 1 < len(lines) else ()
            headings = _with_units(names, next((u for u in below if _are_units(u, names)), []))
            if has_row_names and _lacks_first(headings, dialect, first_column):
                headings = ["", *headings]
            spans = sum(3 if _THREE_PART_ANGLE.search(_unit_of(h)) else 1 for h in headings)
            named = len(trimmed(headings))
            fits = dialect.width in (spans, len(headings)) or named <= dialect.width < len(headings)
            # Headings of several words, or of a description, cannot displace those before them.
            fits |= named >= dialect.numbers_end and _starts_with_position(headings)
            fits |= (
                dialect.separator is not None
                and 3 <= named < dialect.width
                and line.count(dialect.separator) == len(names) - 1
            )
            if fits and _known(headings) >= max(_known(best), 1):
                best = headings
    return best or _unknown_headings(lines[-1:], dialect)


def _starts_with_position(headings: Sequence[str]) -> bool:
    roles = {(meaning(heading) or ("",))[0] for heading in headings[:3]}
    return roles in ({"x", "y", "z"}, {"longitude", "latitude", "z"})


def _lacks_first(headings: Sequence[str], dialect: Dialect, first_column: Array) -> bool:
    """R writes no heading over its row names. Whole seconds are larger than a count of rows."""
    if not headings or len(trimmed(headings)) != dialect.filled - 1:
        return False
    role = (meaning(headings[0]) or ("",))[0]
    is_time = role == "time" and (first_column > 1).all()
    return not (role == "strip" or is_time or _ROW_LABEL.fullmatch(headings[0]))


def _unknown_headings(lines: Sequence[str], dialect: Dialect) -> list[str]:
    """The line just above the table, if it has a word for each column."""
    for names in chain.from_iterable(_ways_to_split(line, dialect) for line in lines):
        if len(names) == dialect.width and not dialect.numbers_in(lines[0]):
            return names
    return []


def _ways_to_split(line: str, dialect: Dialect) -> list[list[str]]:
    """Over columns parted by blanks, the headings may be parted otherwise and hold blanks."""
    if dialect.separator is not None:
        return [
            split(line, dialect.separator),
            *([split(line, ",")] if dialect.separator != "," else []),
        ]
    bracket = r"[(\[][^)\]]*[)\]]"
    word = rf'"[^"]*"|{bracket}|[^\s(\[]+(?: ?{bracket})?'
    return [
        [name.strip('"') for name in re.findall(word, line)],
        re.split(r"\s{2,}|\t", line),
        split(line, ","),
    ]


def _are_units(units: Sequence[str], names: Sequence[str]) -> bool:
    return 2 <= len(units) <= len(names) and _known(units) < 3


def _with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    """Among blanks, a column with no unit leaves no trace, so the rest are matched by kind."""
    if len(units) == len(names):
        return [f"{n} ({u.strip('()[]')})" if u else n for n, u in zip(names, units)]
    in_three_parts = any(_THREE_PART_ANGLE.search(unit) for unit in units)
    places = [(meaning(name) or ("",))[0] in ("latitude", "longitude") for name in names]
    return [f"{n} (DMS)" if place and in_three_parts else n for n, place in zip(names, places)]


def _unit_of(heading: str) -> str:
    return heading.partition("(")[2]


def _known(headings: Sequence[str]) -> int:
    return len({found[0] for found in map(meaning, headings) if found})


def named_columns(headings: Sequence[str], columns: Sequence[Array]) -> Iterator[tuple[str, Array]]:
    """Each column that holds a number, under a heading of its own."""
    spread = len(headings) < len(columns)
    index, used = 0, set()
    for heading in chain(headings, [""] * len(columns)):
        if index >= len(columns):
            return
        values, index = columns[index], index + 1
        if spread and _THREE_PART_ANGLE.search(_unit_of(heading)) and index + 1 < len(columns):
            fraction = columns[index] / 60 + columns[index + 1] / 3600
            values, index = values + np.copysign(fraction, values), index + 2
            heading = f"{heading.partition('(')[0]}(deg)"
        if np.isfinite(values).any():
            yield (
                f"{heading} [{index}]".strip() if not heading or heading in used else heading,
                values,
            )
            used.add(heading)
