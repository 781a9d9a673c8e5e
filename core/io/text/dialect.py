"""How a text file parts its rows into fields, and where its table begins."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby

from .descriptions import NumberColumn, ways_to_line_up
from .numbers import has_decimal_commas, number, own_decimal_mark

#: None stands for runs of blanks. The comma comes last: it may be the decimal mark.
_SEPARATORS = (";", "\t", "|", None, ",")
#: The rows, at the end of the first lines, by which separators are compared.
_SAMPLE_ROWS = 50
#: What a comment starts with. A spreadsheet's #N/A is a missing value.
COMMENT_MARKS = ("# ", "%", "//")


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    decimal_commas: tuple[bool, ...]  #: for each column
    holds_numbers: tuple[bool, ...]  #: for each column
    filled: int  #: the columns without the empty ones that a separator leaves at a row's end
    #: The columns, from 1, whose one mark is only taken to part thousands, as in 1.186.
    guessed: tuple[int, ...]
    displaceable: tuple[NumberColumn, ...]  #: the columns of numbers after one of text
    first: int = 0  #: the index of the first row

    @property
    def width(self) -> int:
        return len(self.holds_numbers)

    @property
    def numbers_end(self) -> int:
        """The columns up to the last that holds numbers. What follows is free text, or nothing."""
        return self.width - self.holds_numbers[::-1].index(True)

    def row(self, line: str) -> list[float] | None:
        """A number or NaN for each column; None if the fields of `line` do not line up with them.

        A description may be missing at the end of a row, and may hold the separator anywhere.
        """
        fields: list[str] | None = split(line, self.separator)
        if fields and self.displaceable:
            fields = self._lined_up(fields)
        elif fields and not self._can_end(fields[self.numbers_end :]):
            return None
        if not fields or len(fields) < self.numbers_end:
            return None
        if len(trimmed(fields)) > self.width:
            fields = fields[: self.numbers_end]
        row = [number(field, comma) for field, comma in zip(fields, self.decimal_commas)]
        return row + [math.nan] * (self.width - len(row))

    def numbers_in(self, line: str) -> int:
        return sum(map(self._is_number, split(line, self.separator)))

    def _is_number(self, field: str) -> bool:
        return math.isfinite(number(field, any(self.decimal_commas)))

    def _can_end(self, rest: Sequence[str]) -> bool:
        """Whether `rest` may follow the last column of numbers: one number more may not."""
        return self.numbers_end < self.width or not self._is_number(next(filter(None, rest), ""))

    def _lined_up(self, fields: list[str]) -> list[str] | None:
        """With each number in its column; None unless one way fits better than all others."""
        by_blanks = self.separator is None
        is_counted = len(fields) == self.width if by_blanks else len(trimmed(fields)) <= self.width
        ways = ways_to_line_up(
            fields, self.displaceable, is_counted=is_counted, by_blanks=by_blanks
        )
        ways = [way for way in ways if self._can_end(fields[way[1][-1] + 1 :])]
        if not ways or (len(ways) > 1 and ways[0][0] == ways[1][0]):
            return None
        moves = {column.index: place for column, place in zip(self.displaceable, ways[0][1])}
        if all(index == place for index, place in moves.items()):
            return fields
        return [
            fields[moves.get(index, index)] if holds_numbers else ""
            for index, holds_numbers in enumerate(self.holds_numbers)
        ]


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        fields = re.findall(r'"[^"]*"(?!\S)|\S+', line) if '"' in line else line.split()
        return [field.strip('"') for field in fields]
    quoted = '"' in line and "\0" not in line
    fields = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if quoted
        else line.split(separator)
    )
    return [field.strip() for field in fields]


def trimmed(fields: Sequence[str]) -> Sequence[str]:
    return fields[: max((index + 1 for index, field in enumerate(fields) if field), default=0)]


def sniff(lines: Sequence[str]) -> Dialect | None:
    """The separator that splits the most `lines` into as many numbers, three or more."""
    best, most = None, 0
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in lines if separator is None or separator in line]
        if len(rows) <= 1.5 * most:
            continue
        comma = has_decimal_commas([field for row in rows[-_SAMPLE_ROWS:] for field in row])
        shapes = [_shape(row, comma) for row in rows]
        common = Counter(sum(shape) for shape in shapes if shape).most_common(1)
        # Decimal commas in a file that is not comma-separated also split into numbers.
        if common and common[0][1] > 1.5 * most:
            count, most = common[0]
            shape = Counter(s for s in shapes if s and sum(s) == count).most_common(1)[0][0]
            best = _dialect(
                separator, [row for row in rows if len(row) == len(shape)], shape, comma
            )
    return best and replace(best, first=_first_row(lines, best))


def _shape(row: Sequence[str], decimal_comma: bool) -> tuple[bool, ...]:
    """Which fields of a row of the table are numbers; empty for any other line."""
    shape = tuple(math.isfinite(number(field, decimal_comma)) for field in row)
    phrases = sum(not key for key, _ in groupby(kind for kind, field in zip(shape, row) if field))
    glued = any(field[-1:] in (",", ";") and field[-2:-1].isdigit() for field in row[:3])
    return shape if sum(shape) >= max(3, phrases) and not glued else ()


def _dialect(
    separator: str | None, rows: Sequence[Sequence[str]], shape: tuple[bool, ...], comma: bool
) -> Dialect:
    """A column whose own numbers show their decimal mark keeps it, whatever the others have."""
    shown = [own_decimal_mark(column, comma) for column in zip(*rows)]
    guessed = tuple(
        index + 1
        for index, (own, field) in enumerate(zip(shown, rows[-1]))
        if own is None and shape[index] and ("." if comma else ",") in field
    )
    commas = tuple(comma if own is None else own for own in shown)
    filled = max(len(trimmed(row)) for row in rows)
    plain = (row for row in rows if _shape(row, comma) == shape)
    return Dialect(separator, commas, shape, filled, guessed, _displaceable(plain, shape, commas))


def _displaceable(
    plain_rows: Iterable[Sequence[str]], shape: tuple[bool, ...], commas: Sequence[bool]
) -> tuple[NumberColumn, ...]:
    numbers = list(compress(range(len(shape)), shape))
    moved = [(before, at) for before, at in zip([-1, *numbers], numbers) if not all(shape[:at])]
    fields = list(zip(*plain_rows)) if moved else []
    return tuple(
        NumberColumn.of(at, at - before - 1, commas[at], fields[at]) for before, at in moved
    )


def _first_row(lines: Sequence[str], dialect: Dialect) -> int:
    """The first line of the usual shape, or a row above it that is unusual or broken."""

    def is_usual(line: str) -> bool:
        row = dialect.row(line) if len(split(line, dialect.separator)) == dialect.width else None
        return bool(row) and all(map(math.isfinite, compress(row or (), dialect.holds_numbers)))

    first = next((index for index, line in enumerate(lines) if is_usual(line)), 0)
    while first and _is_meant_as_row(lines[first - 1], dialect):
        first -= 1
    return first


def _is_meant_as_row(line: str, dialect: Dialect) -> bool:
    """Such a line must be read or reported, and not taken for a heading."""
    numbers, row = dialect.numbers_in(line), dialect.row(line)
    usual = sum(dialect.holds_numbers)
    is_read = row is not None and sum(map(math.isfinite, row)) >= max(2, usual / 2)
    if is_read or (dialect.displaceable and numbers >= usual):
        return not line.startswith(COMMENT_MARKS)
    return numbers >= 2 and not re.search(r"[^\W\d]{2}", line)
