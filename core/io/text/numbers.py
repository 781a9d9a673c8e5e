"""Numbers as people and programs spell them, with either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timezone

_CLOCK = re.compile(r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ])?(\d\d?):(\d\d):(\d\d(?:[.,]\d*)?)Z?")
_DEGREES = re.compile(r"(-?)(\d+)° ?(\d+)' ?([\d.]+)\"? ?([NSEW]?)")
#: Negative numbers as spreadsheets can be set to write them: (1.5) and 1.5-.
_AS_IN_ACCOUNTS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})
#: Marks between thousands, which are only that when groups of three digits follow.
_GROUPED = re.compile(r"[-+]? ?\d{1,3}(?:(?:[,' ]\d{3})*|(?:,\d\d)+,\d{3})(?:\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[^\d.,]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?")
#: A number whose one mark may be either the decimal mark or one between thousands.
_EITHER = re.compile(r"[^\d.,]?[1-9]\d{0,2}[.,]\d{3}")
_ENDS_IN = {mark: re.compile(rf"[^{mark}]*\d\{mark}\d+([eE][-+]?\d+)?°?") for mark in ",."}


def number(field: str, decimal_comma: bool) -> float:
    """The value of a number, a clock time or an angle; NaN for anything else."""
    text = field
    if decimal_comma:
        text = (field.replace(".", "") if _GROUPED_BY_POINTS.fullmatch(field) else field).replace(
            ",", "."
        )
    try:
        return float(text)
    except ValueError:
        if field.isalpha():
            return math.nan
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
        if negative := _AS_IN_ACCOUNTS.fullmatch(field):
            return -number(negative[1] or negative[2], decimal_comma)
        return float(re.sub("[,' ]", "", text) if _GROUPED.fullmatch(text) else text)
    except (ValueError, OverflowError):
        return math.nan


def shows_decimal_commas(fields: Iterable[str]) -> bool | None:
    """By the fields that can be read in one way only; None if there are none, as with 1.186."""
    lead = 0
    for field in fields:
        if not _EITHER.fullmatch(field):
            lead += bool(_ENDS_IN[","].fullmatch(field) or _GROUPED_BY_POINTS.fullmatch(field))
            lead -= bool(
                _ENDS_IN["."].fullmatch(field) or ("," in field and _GROUPED.fullmatch(field))
            )
    return lead > 0 if lead else None


def own_decimal_mark(fields: Sequence[str], usual: bool) -> bool | None:
    """`shows_decimal_commas` for one column of a file whose `usual` mark is the comma or not.

    A few odd values do not turn the usual mark of all the others into one between thousands.
    """
    shown = shows_decimal_commas(fields)
    ending = _ENDS_IN["," if usual else "."]
    if shown not in (None, usual) and 2 * sum(bool(ending.fullmatch(f)) for f in fields) > len(
        fields
    ):
        return usual
    return shown


def has_decimal_commas(fields: list[str]) -> bool:
    """`shows_decimal_commas`, or else whether the commoner of the two marks is the comma."""
    shown = shows_decimal_commas(fields)
    if shown is not None:
        return shown
    marks = [field[-4] for field in fields if _EITHER.fullmatch(field)]
    return marks.count(",") >= max(marks.count("."), 1)
