"""A table of numbers, and the role and unit that each column heading stands for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..crs.geokeys import FOOT, US_FOOT

#: Words that go with an axis's letter, as in POINT_X and X_UTM32.
_BEFORE_AXIS = r"(pos(ition)?|sensor|map|grid|utm\d*|point|pt|geom|[ck]oo?rd[^\W\d]*)"
_AFTER_AXIS = r"(pos|map|utm\d*n?|rd|l(ambert)?93|lv\d\d|[ck]oo?rd[^\W\d]*|val(ue)?)"
#: What each heading may be called, without case, punctuation or unit; the earlier wins.
_NAMES = {
    "time": (
        "(gps|gnss|corr|adjusted|adj|standard)*(week)?time(stamp)?(sec|s|seconds|ofweek|sow|hms)?",
        "(gps)?(sow|tow|secs?|seconds?|weeksec(ond)?s?|sec(ond)?sofweek)|gpst|t|zeit|temps|tijd",
        "utc(time)?(sec|hms)?|timeutc|timeofday|(unix|date)time",
    ),
    "x": (
        "x",
        "east(ing)?|e|rechts(wert)?|ost(wert)?|[eøö]st|[el]e?ste|oost|itä|abscisse|х|东坐标",
        f"{_BEFORE_AXIS}[xe]|[xe]{_AFTER_AXIS}",
    ),
    "y": (
        "y",
        "north(ing)?|n|hoch(wert)?|nord(wert)?|norte|noord|norr|pohjoinen|ordonn[eé]e|у|北坐标",
        f"{_BEFORE_AXIS}[yn]|[yn]{_AFTER_AXIS}",
    ),
    "z": (
        "z",
        f"{_BEFORE_AXIS}z|z{_AFTER_AXIS}",
        "elev(ation)?|ortho(metric)?(height|hgt|h)?|h(eight)?(msl|ortho)|msl(height)?",
        "(gps|absolute)?(height|alt(itude)?)|h|hgt|h(ö|oe)he|up|hoogte|h(ø|o)[yj]de|höjd|korkeus",
        "[cq]u?ota|altura|altitud|elevaci[oó]n|[eé]l[eé]vation|wysoko[sś][cć]|výška|высота|高程|標高",
        "ell(ips(oid(al)?)?)?(height|hgt|ht|h|alt(itude)?)|h(eight)?ell\\w*|hae",
    ),
    "latitude": ("(gps)?lat(itud(e|ine)?)?|breite(ngrad)?|широта",),
    "longitude": ("(gps)?(lon(g(itud(e|ine)?)?)?|lng)|l(ä|ae)nge(ngrad)?|долгота",),
    "roll": ("roll",),
    "pitch": ("pitch",),
    "heading": ("(true|platform)?heading|yaw|azimuth|head|hdg",),
    "wander": ("wander(angle)?",),
    "strip": (
        "strip(id)?|(flight)?line|(point)?source(id)?|station(id)?|scan(id|pos(ition)?)?",
        "id",
    ),
}
#: Units by spelling: metres for lengths, or the kind of angle.
_UNITS = {
    "m|met(er|re)s?": 1.0,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "ft|f(oo|ee)t|i(ntl)?ft": FOOT,
    "us(survey)?(ft|f(oo|ee)t)|ftus|sft": US_FOOT,
    "deg(rees?)?|°": "degrees",
    "rad(ians?)?": "radians",
    "s|sec(onds?)?": "seconds",
}
#: Fewer rows do not show whether a column numbers them.
_FEWEST_ROWS = 10
#: Numbers with this many decimals or more were not rounded, and say nothing by their length.
_MOST_DECIMALS = 7
_SAMPLE = 1000
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")


@dataclass(frozen=True)
class TrajectoryTable:
    """Columns of numbers under their headings, such as "Easting (m)", or a point layer's rows."""

    name: str
    columns: Mapping[str, Array]
    crs_wkt: str | None = None  #: of the columns x, y and z, if it is known

    @staticmethod
    def of_points(
        name: str, places: Sequence[Any], fields: Sequence[str], rows: Sequence[Any], crs_wkt: str
    ) -> TrajectoryTable:
        """A point layer's numeric fields. Its (x, y, z) `places` replace fields of those names."""
        if not rows:
            raise InputError(f"The layer {name} has no points.")
        numbers = np.array([[_number(value) for value in row] for row in rows])
        columns = dict(zip((each.lower() for each in fields), numbers.T))
        axes = np.array(places, float).T
        columns.update(zip("xyz", (axis for axis in axes if np.isfinite(axis).all())))
        known = {key: column for key, column in columns.items() if np.isfinite(column).any()}
        return TrajectoryTable(name, known, crs_wkt or None)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


@dataclass(frozen=True)
class Column:
    heading: str
    values: Array
    unit: float | str | None  #: metres per unit, "degrees", "radians", "seconds", or not stated

    @property
    def to_metres(self) -> float | None:
        """The factor for centimetres and millimetres, which no CRS has; None for other units."""
        return self.unit if isinstance(self.unit, float) and self.unit < FOOT else None

    @property
    def is_ellipsoidal(self) -> bool:
        return bool(re.search("ell|hae", self.heading.lower()))


@lru_cache(maxsize=1024)
def meaning(heading: str) -> tuple[str, int, float | str | None] | None:
    """The role of a heading, its rank among the names for that role, and its unit."""
    text = heading.lower()
    bracketed = [_unit(inner) for inner in _BRACKETS.findall(text)]
    unit = next(filter(None, bracketed), None)
    words = re.findall(r"[^\W_]+|°", _BRACKETS.sub(" ", text))
    spellings = [("".join(words), unit)]
    if len(words) > 1 and _unit(words[-1]):
        spellings.insert(0, ("".join(words[:-1]), _unit(words[-1])))
    for name, stated in spellings:
        for role, patterns in _NAMES.items():
            for rank, pattern in enumerate(patterns):
                if len(name) < 40 and re.fullmatch(pattern, name):
                    return role, rank, stated
    return None


def columns_by_role(table: TrajectoryTable) -> dict[str, list[Column]]:
    """The columns that have a known heading, the best for each role first."""
    found = [(meaning(heading), heading) for heading in table.columns]
    roles: dict[str, list[Column]] = {}
    for (role, _, unit), heading in sorted(((m, h) for m, h in found if m), key=lambda f: f[0][1]):
        roles.setdefault(role, []).append(Column(heading, table.columns[heading], unit))
    return roles


def is_row_number(values: Array) -> bool:
    """True for ten or more whole numbers of which none recurs: they rise, or are packed closely."""
    sample = values[np.isfinite(values)]
    if len(sample) < _FEWEST_ROWS or (sample[:_FEWEST_ROWS] % 1).any() or (sample % 1).any():
        return False
    steps = np.diff(np.sort(sample))
    return bool(steps.min() >= 1 and (np.median(steps) == 1 or (sample[1:] > sample[:-1]).all()))


def decimals(values: Array) -> int:
    """The decimal places to which the values were rounded."""
    sample = sample_of(values)
    sample = sample[np.abs(sample) < 1e15]
    exact = (d for d in range(_MOST_DECIMALS) if np.array_equal(np.round(sample, d), sample))
    return next(exact, _MOST_DECIMALS)


def sample_of(values: Array) -> Array:
    """Up to a thousand finite values, in order, from all parts of the column."""
    finite = values[np.isfinite(values)]
    return finite[:: len(finite) // _SAMPLE + 1]


def _unit(text: str) -> float | str | None:
    plain = re.sub(r"[\s._-]", "", text)
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, plain)), None)  # type: ignore[return-value]
