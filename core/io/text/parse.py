"""A table of numbers in text, however a program or a spreadsheet has spelled it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..source import opened
from .table import TrajectoryTable, meaning

#: None stands for runs of blanks. The comma comes last: it may be the decimal mark.
_SEPARATORS = (";", "\t", "|", None, ",")
#: Lines in which the table has to begin, and lines parsed between checks for Cancel.
_PREAMBLE_LINES, _BATCH_LINES = 600, 10_000
_LONGEST_LINE = 20_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CLOCK = re.compile(r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ])?(\d\d?):(\d\d):(\d\d(?:[.,]\d*)?)Z?")
_DEGREES = re.compile(r"(-?)(\d+)° ?(\d+)' ?([\d.]+)\"? ?([NSEW]?)")
#: Inertial Explorer's unit for an angle that takes three columns.
_THREE_PART_ANGLE = re.compile(r"D\W*M\W*S", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": "", "\u202f": "", " ": "", "’": ""})


@dataclass(frozen=True)
class _Dialect:
    separator: str | None
    width: int  #: fields in a row
    first: int  #: the index of the first row
    decimal_comma: bool


def is_text(start: bytes) -> bool:
    text = start.decode(_encoding(start), errors="replace")
    return sum(letter < " " and letter not in "\t\n\r\f\x1a" for letter in text) <= len(text) / 50


def read_text(path: Path, progress: Progress, expected: str) -> TrajectoryTable:
    """The table in `path`. Columns with no heading are named by their number.

    `expected` says what rows the file should have, for the message if it has none.
    """
    with opened(path) as file:
        encoding = _encoding(file.read(4096))
        file.seek(0)
        stream = io.TextIOWrapper(file, encoding, errors="replace")
        stripped = (
            line.strip(" \n\0\x1a\ufeff")
            for line in iter(lambda: stream.readline(_LONGEST_LINE), "")
        )
        lines = (line for line in stripped if line.strip(',;|\t "'))
        head = list(islice(lines, _PREAMBLE_LINES))
        dialect = _sniff(head)
        if dialect is None:
            raise InputError(
                f"{path.name} holds no table of numbers: {expected}. Choose another file."
            )
        headings = _headings(head[: dialect.first], dialect)
        blocks = list(_blocks(chain(head[dialect.first :], lines), dialect, path.name, progress))
    columns = [np.concatenate([block[:, i] for block in blocks]) for i in range(dialect.width)]
    return TrajectoryTable(path.name, dict(_named(headings, columns)))


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # only headings can be affected
    return "utf-8"


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [field.strip('"') for field in line.split()]
    quoted = '"' in line and "\0" not in line
    fields = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if quoted
        else line.split(separator)
    )
    return [field.strip() for field in fields]


def _number(field: str, decimal_comma: bool) -> float:
    """The value of a number, a clock time or an angle; NaN for anything else."""
    text = field.replace(".", "").replace(",", ".") if decimal_comma and "," in field else field
    try:
        return float(text)
    except ValueError:
        pass
    try:
        if clock := _CLOCK.fullmatch(field):
            year, month, day, hour, minute, second = clock.groups()
            date = datetime(int(year), int(month), int(day), tzinfo=timezone.utc) if year else None
            seconds = int(hour) * 3600 + int(minute) * 60 + float(second.replace(",", "."))
            return seconds + (date.timestamp() if date else 0)
        if angle := _DEGREES.fullmatch(text):
            sign = -1 if angle[1] or angle[5] in ("S", "W") else 1
            return sign * (int(angle[2]) + int(angle[3]) / 60 + float(angle[4]) / 3600)
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).rstrip("°")
        # Marks between thousands, which are only that when groups of three digits follow.
        grouped = re.fullmatch(r"[-+]?\d{1,3}([,']\d{3})+(\.\d*)?", text)
        return float(re.sub("[,']", "", text) if grouped else text)
    except ValueError:
        return math.nan


def _sniff(lines: Sequence[str]) -> _Dialect | None:
    """The separator that splits the most lines into the same three or more numbers."""
    best, most = None, 0.0
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        comma = _has_decimal_commas(rows[-50:])
        shapes = [_shape(row, comma) for row in rows]
        common = Counter(shape for shape in shapes if shape).most_common(1)
        # Decimal commas in a file that is not comma-separated also split into numbers.
        if common and common[0][1] > 1.5 * most:
            (width, _), most = common[0]
            first = next(i for i, shape in enumerate(shapes) if shape and shape[0] == width)
            while first and _is_broken_row(rows[first - 1], width, comma):
                first -= 1
            best = _Dialect(separator, width, first, comma)
    return best


def _is_broken_row(row: Sequence[str], width: int, decimal_comma: bool) -> bool:
    """A row with values missing, which must be reported and not taken for a heading."""
    numbers = sum(math.isfinite(_number(field, decimal_comma)) for field in row)
    return len(row) == width and numbers >= max(2, width / 2)


def _has_decimal_commas(rows: Sequence[Sequence[str]]) -> bool:
    fields = [field for row in rows for field in row]
    commas = sum(bool(re.fullmatch(r"[^,]*\d,\d+([eE][-+]?\d+)?°?", field)) for field in fields)
    return commas > sum(bool(re.fullmatch(r"[^.]*\d\.\d+([eE][-+]?\d+)?°?", f)) for f in fields)


def _shape(row: Sequence[str], decimal_comma: bool) -> tuple[int, int] | None:
    """The fields and the numbers in a row of the table; None for any other line."""
    numbers = sum(math.isfinite(_number(field, decimal_comma)) for field in row)
    words = sum(map(bool, row)) - numbers
    glued = any(field.endswith((",", ";")) for field in row)
    return (len(row), numbers) if numbers >= max(3, words) and not glued else None


def _headings(preamble: Sequence[str], dialect: _Dialect) -> list[str]:
    """The line above the table that names the most columns, with the units from the line below."""
    best: list[str] = []
    lines = [line.lstrip("#%/* ") for line in preamble]
    for index, line in enumerate(lines):
        for names in _ways_to_split(line, dialect):
            below = _ways_to_split(lines[index + 1], dialect) if index + 1 < len(lines) else ()
            headings = _with_units(names, next((u for u in below if _are_units(u, names)), []))
            spans = sum(3 if _THREE_PART_ANGLE.search(_unit_of(h)) else 1 for h in headings)
            named = len(_trimmed(headings))
            fits = dialect.width in (spans, len(headings)) or named <= dialect.width < len(headings)
            fits |= (
                dialect.separator is not None
                and 3 <= named < dialect.width
                and line.count(dialect.separator) == len(names) - 1
            )
            if fits and _known(headings) >= max(_known(best), 1):
                best = headings
    return best


def _ways_to_split(line: str, dialect: _Dialect) -> list[list[str]]:
    """Over columns parted by blanks, the headings may be parted otherwise and hold blanks."""
    if dialect.separator is not None:
        return [
            _split(line, dialect.separator),
            *([_split(line, ",")] if dialect.separator != "," else []),
        ]
    bracket = r"[(\[][^)\]]*[)\]]"
    return [
        re.findall(rf'"[^"]*"|{bracket}|[^\s(\[]+(?: ?{bracket})?', line),
        re.split(r"\s{2,}|\t", line),
        _split(line, ","),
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


def _trimmed(fields: Sequence[str]) -> Sequence[str]:
    return fields[: max((index + 1 for index, field in enumerate(fields) if field), default=0)]


def _known(headings: Sequence[str]) -> int:
    return len({found[0] for found in map(meaning, headings) if found})


def _blocks(
    lines: Iterator[str], dialect: _Dialect, name: str, progress: Progress
) -> Iterator[Array]:
    """The rows, by numpy's fast parser for as long as they are plain."""
    skipped = []
    while batch := list(islice(lines, _BATCH_LINES)):
        progress.check()
        block = _plain_block(batch, dialect)
        if block is None:
            rows = []
            for line in batch:
                fields = _split(line, dialect.separator)
                row = [_number(field, dialect.decimal_comma) for field in fields]
                # A row that is cut short may end in half a number.
                whole = len(_trimmed(fields)) <= dialect.width <= len(fields)
                if sum(map(math.isfinite, row)) >= 2:
                    rows.append(row[: dialect.width]) if whole else skipped.append(line)
            block = np.array(rows).reshape(-1, dialect.width)
        yield block
    if skipped:
        progress.warn(
            f"{name} has {len(skipped):,} row(s) without {dialect.width} columns, such as "
            f"'{skipped[0][:60]}'. They are left out."
        )


def _plain_block(lines: Sequence[str], dialect: _Dialect) -> Array | None:
    if dialect.decimal_comma and dialect.separator != ",":
        lines = [line.replace(",", ".") for line in lines]
    try:
        block = np.loadtxt(lines, delimiter=dialect.separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return block if block.shape[1] == dialect.width else None


def _named(headings: Sequence[str], columns: Sequence[Array]) -> Iterator[tuple[str, Array]]:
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
