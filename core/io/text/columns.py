"""Which columns of a table hold a cloud's coordinates, by their headings and their values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from .table import (
    Column,
    TrajectoryTable,
    columns_by_role,
    decimals,
    is_row_number,
    meaning,
    sample_of,
)

_AXES = (("x", "y", "z"), ("longitude", "latitude", "z"))
#: No height on land is greater, in metres or in feet. Most map coordinates are.
_HIGHEST = 30_000.0
#: Colours and intensities are whole numbers up to this.
_BRIGHTEST = 65_535
#: Headings that stand as often for a residual or a count as for easting and northing.
_LETTER = re.compile(r"[en](?![^\W_])[\W_]*(\(.*|\[.*|[cm]?m|ft)?", re.IGNORECASE)
#: Headings of attributes that are no coordinates.
_ATTRIBUTE = re.compile(
    r"intens.*|i|class.*|[rgb]|red|green|blue|amplitude|reflect.*|n[xyz]|normal.*", re.IGNORECASE
)
#: Headings of the position from which a point was measured.
_SENSOR = re.compile("sensor", re.IGNORECASE)


def coordinate_columns(table: TrajectoryTable, progress: Progress) -> tuple[list[Column], bool]:
    """The columns of x, y and z, and whether their headings say longitude and latitude."""
    roles = _possible_coordinates(columns_by_role(table))
    columns = _by_headings(table, _without_letters(roles)) or _by_headings(table, roles)
    if columns:
        _require_heights(columns[2], table)
        is_guess = _named_positions(roles) > 1 and not any(map(_is_large, columns[:2]))
    else:
        columns, is_guess = _by_values(table, roles)
    x, y, z = (_shown(column.heading) for column in columns)
    choice = f"{table.name} is read with x from column {x}, y from {y} and z from {z}."
    if is_guess:
        progress.warn(
            f"{choice} That is a guess from their values: if it is wrong, name them x, y and z."
        )
    else:
        progress.info(choice)
    return columns, (meaning(columns[0].heading) or ("",))[0] == "longitude"


def _possible_coordinates(roles: Mapping[str, list[Column]]) -> dict[str, list[Column]]:
    """Without the sensor's position, and row numbers, which R heads X and other programs N."""
    kept = {
        role: [c for c in columns if not is_row_number(c.values) and not _SENSOR.match(c.heading)]
        for role, columns in roles.items()
    }
    return {role: columns for role, columns in kept.items() if columns}


def _without_letters(roles: Mapping[str, list[Column]]) -> Mapping[str, list[Column]]:
    """Without columns headed e and n, unless they hold map coordinates."""
    letters = [c for role in "xy" for c in roles.get(role, ()) if _LETTER.fullmatch(c.heading)]
    doubted = set() if any(map(_is_large, letters)) else {column.heading for column in letters}
    kept = {role: [c for c in each if c.heading not in doubted] for role, each in roles.items()}
    return {role: columns for role, columns in kept.items() if columns}


def _named_positions(roles: Mapping[str, list[Column]]) -> int:
    return sum(min(len(roles.get(name, ())) for name in names[:2]) for names in _AXES)


def _require_heights(z: Column, table: TrajectoryTable) -> None:
    if _is_large(z):
        raise InputError(
            f"{table.name} has no heights in column {z.heading}: its values are all beyond "
            f"{_HIGHEST:,.0f}. Put each heading over its own column, with any unit, as in z (mm)."
        )


def _by_headings(table: TrajectoryTable, roles: Mapping[str, list[Column]]) -> list[Column]:
    """Empty unless each axis is named."""
    axes = next((names for names in _AXES if all(name in roles for name in names)), ())
    return [_only(roles[name], name, table) for name in axes]


def _only(columns: Sequence[Column], role: str, table: TrajectoryTable) -> Column:
    """The best-named column for a role, unless one with other values is named as well."""
    # Beside a column in metres, one in cm or mm is a residual or a settlement.
    columns = sorted(columns, key=lambda column: bool(column.to_metres))
    best, rank = columns[0], (meaning(columns[0].heading) or ())[:2]
    for other in columns[1:]:
        is_equal = np.array_equal(other.values, best.values, equal_nan=True)
        if (meaning(other.heading) or ())[:2] == rank and other.unit == best.unit and not is_equal:
            raise InputError(
                f"{table.name} has two columns that could be {role}: {best.heading} and "
                f"{other.heading}. Rename the one that is not."
            )
    return best


def _by_values(
    table: TrajectoryTable, roles: Mapping[str, list[Column]]
) -> tuple[list[Column], bool]:
    """Three columns side by side that can be x, y and z, and whether that is only a guess."""
    named = {column.heading: column for columns in roles.values() for column in columns}
    columns = [named.get(h, Column(h, values, None)) for h, values in table.columns.items()]
    fitting: list[tuple[Column, ...]] = [
        triple
        for triple in zip(columns, columns[1:], columns[2:])
        if _headings_allow(triple, roles) and _values_allow(triple)
    ]
    if not fitting:
        # A profile with a point on each metre looks like numbered rows.
        if as_named := _by_headings(table, columns_by_role(table)):
            return as_named, True
        raise InputError(
            f"{table.name} lacks a column of numbers for x, y or z. Its columns are: "
            f"{', '.join(table.columns)}. Name them x, y and z."
        )
    likely = [triple for triple in fitting if _is_on_map(*triple[:2])]
    if not likely or (likely[0] is not fitting[0] and _is_rounded_alike(*fitting[0][:2])):
        likely = [*_likeliest(fitting), *likely]
    chosen = list(likely[0])
    is_customary = chosen[0] is columns[0]
    if len(likely) > 1 and not (is_customary and all(map(_may_be_attributes, likely[1:]))):
        ways = " or ".join(", ".join(_shown(c.heading) for c in triple) for triple in likely[:2])
        raise InputError(
            f"{table.name} does not show which columns are x, y and z: {ways}. Add a first line "
            "that names the columns, with x, y and z among them."
        )
    is_unnamed = [_shown(column.heading) for column in chosen] == ["1", "2", "3"]
    return chosen, len(likely) > 1 or not is_unnamed or not _is_plain(fitting, table)


def _is_plain(fitting: Sequence[tuple[Column, ...]], table: TrajectoryTable) -> bool:
    """Whether nothing suggests that the first three columns hold a code, an id or a time.

    Where other columns fit too, x and y must have the same decimals. If the fourth could be z, it
    must be in whole numbers, and x out of order.
    """
    (x, y, z), *others = fitting
    if _may_be_code((x, y, z), table):
        return False
    if not others:
        return True
    is_shifted = others[0][0] is y and (decimals(others[0][2].values) or _is_sorted(x.values))
    return _is_rounded_alike(x, y) and not is_shifted


def _is_rounded_alike(x: Column, y: Column) -> bool:
    return decimals(x.values) == decimals(y.values) > 0


def _may_be_attributes(triple: Sequence[Column]) -> bool:
    """A second place on the map, as of the sensor, or fractions, as of a normal or an intensity."""
    return _is_on_map(*triple[:2]) or bool(np.abs(sample_of(triple[2].values)).max() <= 1)


def _headings_allow(triple: Sequence[Column], roles: Mapping[str, list[Column]]) -> bool:
    for place, column in enumerate(triple):
        own = {names[place] for names in _AXES}
        stated = (meaning(column.heading) or (None,))[0]
        if stated not in own and (
            stated or own & roles.keys() or _ATTRIBUTE.fullmatch(column.heading)
        ):
            return False
    return True


def _values_allow(triple: Sequence[Column]) -> bool:
    return not any(is_row_number(column.values) for column in triple) and not _is_large(triple[2])


def _is_large(column: Column) -> bool:
    """Too large for heights throughout."""
    metres = column.to_metres or 1.0
    return bool(np.abs(sample_of(column.values)).min() * metres > _HIGHEST)


def _is_on_map(x: Column, y: Column) -> bool:
    """Both are too large for heights, the first is no time, and they are no colours."""
    is_time = decimals(x.values) > decimals(y.values) + 1
    are_colours = all(
        not decimals(c.values) and sample_of(c.values).max() <= _BRIGHTEST for c in (x, y)
    )
    return _is_large(x) and _is_large(y) and not is_time and not are_colours


def _may_be_code(columns: Sequence[Column], table: TrajectoryTable) -> bool:
    """True if z is in whole numbers, unlike x and unlike a column that was not chosen."""
    x, _, z = (decimals(column.values) for column in columns)
    return x > 0 == z and any(map(decimals, list(table.columns.values())[3:]))


def _is_sorted(values: Array) -> bool:
    sample = sample_of(values)
    return bool((sample[1:] >= sample[:-1]).all())


def _likeliest(fitting: Sequence[tuple[Column, ...]]) -> Sequence[tuple[Column, ...]]:
    """The first, as is the custom, unless it starts with what may be a code or a time.

    Coordinates have decimals, and x has as many as y.
    """
    places = [[decimals(column.values) for column in triple] for triple in fitting]
    rivals = [t for t, (x, y, z) in zip(fitting[1:], places[1:]) if x == y > 0 and z]
    (x, y, _), is_sorted = places[0], _is_sorted(fitting[0][0].values)
    if not rivals or (x == y > 0 and not is_sorted):
        return fitting[:1]
    return rivals[:1] if x != y and (is_sorted or not x) else [fitting[0], rivals[0]]


def _shown(heading: str) -> str:
    return re.sub(r"^\[(\d+)\]$", r"\1", heading)
