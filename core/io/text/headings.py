"""The headings above a table of numbers, and the columns that they name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .dialect import Dialect, split, trimmed
from .table import decimals, is_row_number, meaning

#: Headings of a column that numbers or names the rows.
_ROW_LABEL = re.compile(r"|.*id|n[or]?\.?|num.*|index|name|p(oin)?t", re.IGNORECASE)
#: Inertial Explorer's unit for an angle that takes three columns.
_THREE_PART_ANGLE = re.compile(r"D\W*M\W*S", re.IGNORECASE)
#: R quotes a row's name, and not the numbers after it.
_QUOTED_NAME = re.compile(r'"[\d.]+"\W\s*[^"\s]')


class Headings(NamedTuple):
    names: list[str]
    is_guess: bool  #: there are too few, and the rows do not show which columns have none


def find_headings(
    preamble: Sequence[str], first_row: str, dialect: Dialect, columns: Sequence[Array]
) -> Headings:
    """The line above the table that names the most columns, with the units from the line below."""
    best = Headings([], False)
    lines = [line.lstrip("#%/* ") for line in preamble]
    for index, line in enumerate(lines):
        for names in _ways_to_split(line, dialect):
            below = _ways_to_split(lines[index + 1], dialect) if index + 1 < len(lines) else ()
            headings = _with_units(names, next((u for u in below if _are_units(u, names)), []))
            is_guess = False
            if headings and len(trimmed(headings)) == dialect.filled - 1:
                headings, is_guess = _with_row_names(headings, first_row, dialect, columns)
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
            if fits and _known(headings) >= max(_known(best.names), 1):
                # A description of several words may have pushed numbers from under their headings.
                is_pushed = bool(dialect.displaceable) and spans < dialect.numbers_end
                best = Headings(headings, is_guess or is_pushed)
    return best if best.names else Headings(_unknown_headings(lines[-1:], dialect), False)


def _starts_with_position(headings: Sequence[str]) -> bool:
    roles = {(meaning(heading) or ("",))[0] for heading in headings[:3]}
    return roles in ({"x", "y", "z"}, {"longitude", "latitude", "z"})


def _with_row_names(
    headings: list[str], first_row: str, dialect: Dialect, columns: Sequence[Array]
) -> Headings:
    """Of headings that are one short, the first is missing if that column names the rows, as in R.

    Otherwise the last is. Whole seconds are larger than a count of rows.
    """
    first, role = columns[0], (meaning(headings[0]) or ("",))[0]
    is_text = not dialect.holds_numbers[0] or bool(_QUOTED_NAME.match(first_row))
    is_time = role == "time" and not is_text and (first > 1).all()
    if not (role == "strip" or is_time or _ROW_LABEL.fullmatch(headings[0])):
        if is_text or is_row_number(first):
            return Headings(["", *headings], False)
        if role != "time" and _may_name_rows(first) and decimals(first) < decimals(columns[1]):
            return Headings(["", *headings], True)
    return Headings(headings, _may_name_rows(first))


def _may_name_rows(values: Array) -> bool:
    """Row numbers in any order: none recurs, and R calls a second copy of row 3 "3.1"."""
    whole = values[np.floor(values) == values]
    if not len(whole) or whole.min() < 0 or len(np.unique(whole)) < len(whole):
        return False
    return bool(np.isin(np.floor(values), whole).all())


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
