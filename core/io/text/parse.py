"""A table of numbers in text, however a program or a spreadsheet has spelled it."""

from __future__ import annotations

import codecs
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..source import opened
from .dialect import COMMENT_MARKS, Dialect, sniff, split
from .headings import find_headings, named_columns
from .table import TrajectoryTable

#: Lines in which the table has to begin, and lines parsed between checks for Cancel.
_PREAMBLE_LINES, _BATCH_LINES = 600, 10_000
_LONGEST_LINE = 20_000
_CONTROL = re.compile(r"[^ -\U0010ffff\t\n\r\f\x1a]")
#: A quoted text that goes on in the next line, and the lines that it may take. A lone quotation
#: mark is a ditto or inches, as is one whose next line has the numbers of a row.
_OPEN_QUOTE = re.compile(r'(?:[^"]|"[^"]*")*(?<![^,;|\t])"[^"]+')
_THREE_NUMBERS = re.compile(r"\d[,;|\t] *-?[\d.,]+[,;|\t] *-?\d")
_QUOTED_LINES = 20
#: Of a column's range: how nearly a spreadsheet's rounded total or mean agrees with it.
_SUMMARY_TOLERANCE = 1e-3
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_text(start: bytes) -> bool:
    text = start.decode(_encoding(start), errors="replace")
    return len(_CONTROL.findall(text)) <= len(text) / 50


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
        lines = (line for line in _records(stripped) if line.strip(',;|\t "'))
        head = list(islice(lines, _PREAMBLE_LINES))
        dialect = sniff(head)
        if dialect is None:
            raise InputError(
                f"{path.name} holds no table of numbers: {expected}. Choose another file."
            )
        preamble = head[: dialect.first]
        rows = _Rows(dialect, preamble)
        blocks = list(rows.blocks(chain(head[dialect.first :], lines), progress))
    for column in dialect.guessed:
        mark = "point" if dialect.decimal_commas[column - 1] else "comma"
        progress.warn(
            f"In column {column} of {path.name}, the {mark} is taken to part thousands, as the "
            "other columns have another decimal mark."
        )
    if rows.left_out:
        progress.warn(
            f"{path.name} has {rows.left_out:,} row(s) without {dialect.width} columns, such as "
            f"'{rows.example[:60]}'. They are left out."
        )
    columns = [np.concatenate([block[:, i] for block in blocks]) for i in range(dialect.width)]
    if _ends_in_summary(columns):
        progress.warn(f"The last row of {path.name} holds totals or means. It is left out.")
        columns = [column[:-1] for column in columns]
    headings = find_headings(preamble, head[dialect.first], dialect, columns)
    if headings.is_guess:
        lacking = "last" if headings.names[0] else "first"
        progress.warn(
            f"{path.name} has fewer headings than columns. The {lacking} column is taken to have "
            "none: if that is wrong, give each column a heading."
        )
    return TrajectoryTable(path.name, dict(named_columns(headings.names, columns)))


def _records(lines: Iterator[str]) -> Iterator[str]:
    """The lines, joined where a spreadsheet has broken one within a quoted text."""
    held: list[str] = []
    for line in lines:
        if held:
            text, quote, _ = line.partition('"')
            if len(held) > _QUOTED_LINES or _THREE_NUMBERS.search(text):
                yield from held
            elif not quote:
                held.append(line)
                continue
            else:
                line = " ".join([*held, line])
            held = []
        is_open = line.count('"') % 2 and _OPEN_QUOTE.fullmatch(line)
        if is_open and not _THREE_NUMBERS.search(line.rpartition('"')[2]):  # or it is a ditto mark
            held = [line]
        else:
            yield line
    yield from held


def _ends_in_summary(columns: Sequence[Array]) -> bool:
    """Whether the last row has the sum or the mean of three columns, however it is labelled."""
    matches = 0
    for column in columns:
        above = column[:-1][np.isfinite(column[:-1])]
        with np.errstate(all="ignore"):
            # A flag that is seldom set has a mean next to its usual value.
            if len(above) > 2 and (spread := np.ptp(above)) and not _is_usual(column[-1], above):
                gaps = np.abs(np.array([above.sum(), above.mean()]) - column[-1])
                matches += bool(gaps.min() < _SUMMARY_TOLERANCE * spread)
    return matches >= 3


def _is_usual(value: float, column: Array) -> bool:
    return bool(np.mean(column == value) > 0.5)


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


class _Rows:
    """Turns lines into rows of numbers, and counts the lines that should have been rows."""

    def __init__(self, dialect: Dialect, preamble: Sequence[str]) -> None:
        self._dialect, self._preamble = dialect, set(preamble)
        self.left_out, self.example = 0, ""
        #: Lines of words since the last row: a footer, unless more rows follow.
        self._words, self._first_words = 0, ""
        self._short_rows, self._last_short = 0, ""

    def blocks(self, lines: Iterator[str], progress: Progress) -> Iterator[Array]:
        """The rows, by numpy's fast parser for as long as they are plain."""
        block = np.empty((0, self._dialect.width))
        while batch := list(islice(lines, _BATCH_LINES)):
            progress.check()
            yield block
            plain, self._last_short = _plain_block(batch, self._dialect), ""
            if plain is None:
                rows = [row for row in map(self._row, batch) if row]
                block = np.array(rows).reshape(-1, self._dialect.width)
            else:
                block = plain
                self._end_of_words()
        if self._last_short and self._short_rows == 1:  # cut short, perhaps within a number
            self._leave_out(self._last_short)
            block = block[:-1]
        yield block

    def _row(self, line: str) -> list[float] | None:
        dialect = self._dialect
        if line in self._preamble or line.startswith(COMMENT_MARKS):  # as where files were joined
            return None
        row, self._last_short = dialect.row(line), ""
        if row and sum(map(math.isfinite, row)) >= 2:
            self._end_of_words()
            if dialect.numbers_end < dialect.width > len(split(line, dialect.separator)):
                self._short_rows, self._last_short = self._short_rows + 1, line
            return row
        if dialect.numbers_in(line) >= 2 or line[0].isdigit():
            self._leave_out(line)
        else:
            self._words, self._first_words = self._words + 1, self._first_words or line
        return None

    def _end_of_words(self) -> None:
        if self._words:
            self._leave_out(self._first_words, self._words)
            self._words, self._first_words = 0, ""

    def _leave_out(self, line: str, count: int = 1) -> None:
        self.left_out, self.example = self.left_out + count, self.example or line


def _plain_block(lines: Sequence[str], dialect: Dialect) -> Array | None:
    if any(dialect.decimal_commas):
        if dialect.separator == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    try:
        block = np.loadtxt(lines, delimiter=dialect.separator, comments=None, ndmin=2)
    except (ValueError, IndexError):
        return None
    return block if block.shape == (len(lines), dialect.width) else None
