"""A cloud's CRS, its horizontal and vertical units, and its height datum."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ...arrays import Array
from .geokeys import ELLIPSOID, unit_name

#: Metres in a degree of latitude, near enough for telling near from far.
METRES_PER_DEGREE = 111_000.0
#: The first word of a CRS in WKT 1.
_WKT1 = re.compile(r"\s*(PROJ|GEOG|GEOC|COMPD_|VERT_?|LOCAL_)CS\b", re.IGNORECASE)
#: WKT 1's type for the datum of heights above the ellipsoid, and for that of all others.
_ELLIPSOIDAL, _GEOIDAL = 2002, 2005


@lru_cache(maxsize=64)
def parse_crs(text: str) -> CRS | None:
    """The CRS in WKT or an authority code; None if `text` is neither."""
    try:
        return CRS.from_user_input(text) if text.strip() else None
    except (ProjError, ValueError):
        return None


def horizontal_part(crs: CRS) -> CRS:
    """`crs` without its height axis and without an attached datum shift."""
    while crs.is_compound or crs.is_bound:
        crs = (crs.is_bound and crs.source_crs) or crs.sub_crs_list[0]
    if len(crs.axis_info) == 3 and not crs.is_geocentric:
        description = crs.to_json_dict()
        for part in (description, description.get("base_crs", {})):
            part.pop("id", None)
            del part.get("coordinate_system", {}).get("axis", [])[2:]
        return CRS.from_json_dict(description)
    return crs


def _vertical_part(crs: CRS) -> tuple[float | None, str]:
    """Metres per height unit and the height datum, as far as `crs` gives them."""
    if crs.is_bound and crs.source_crs:
        return _vertical_part(crs.source_crs)
    if crs.is_compound:
        return _vertical_part(crs.sub_crs_list[-1])
    if crs.is_vertical:
        return crs.axis_info[0].unit_conversion_factor, crs.datum.name if crs.datum else crs.name
    if len(crs.axis_info) == 3:
        return crs.axis_info[2].unit_conversion_factor, ELLIPSOID
    return None, ""


def wkt_of(crs: CRS) -> str:
    """WKT 1, which LAS asks for, or WKT 2 for what it cannot express."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # older pyproj warns, and gives None
            return crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
    except ProjError:
        return crs.to_wkt()


@lru_cache(maxsize=16)
def wkt1_of(wkt: str) -> str:
    """`wkt` as WKT 1, where that can express it. Ellipsoidal heights become a part of their own."""
    crs = None if _WKT1.match(wkt) else parse_crs(wkt)
    if crs is None:
        return wkt
    plain, (unit, datum) = wkt_of(crs), _vertical_part(crs)
    if not _WKT1.match(plain) and unit:
        plain = _compound(horizontal_part(crs), _vertical_wkt(unit, datum))
    return plain if _WKT1.match(plain) and "CRS[" not in plain and parse_crs(plain) else wkt


def same_projection(one: CRS, other: CRS) -> bool:
    """True if the same x and y have the same latitude and longitude in both, whatever the datum."""
    probe = (10.0, 10.0) if one.is_geographic else (3e5, 3e5)
    try:
        first, second = (
            Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*probe)
            for crs in (one, other)
        )
    except ProjError:
        return False
    return bool(np.allclose(first, second, rtol=0, atol=0.01 / METRES_PER_DEGREE))


@dataclass(frozen=True)
class Georeference:
    """A CRS and units. The default is a cloud that says nothing about either."""

    wkt: str = ""  #: the whole CRS, with its height part if it has one
    crs_wkt: str = ""  #: its horizontal part
    xy_unit: float | None = None  #: metres per unit, or per degree of latitude; None if unknown
    z_unit: float | None = None  #: metres per unit; None if not stated
    height_datum: str = ""
    #: True if the file's own records say something else, and must not be copied to results.
    overrides_file: bool = field(default=False, compare=False)
    #: Warnings about the file, each to follow its name.
    doubts: tuple[str, ...] = field(default=(), compare=False)

    @staticmethod
    def of(crs: CRS | str | None) -> Georeference:
        """From a CRS, WKT or an authority code. Anything else gives the default."""
        text = crs if isinstance(crs, str) and "[" in crs else ""
        parsed = parse_crs(crs) if isinstance(crs, str) else crs
        if parsed is None or not parsed.axis_info:
            return Georeference()
        z_unit, datum = _vertical_part(parsed)
        flat = horizontal_part(parsed)
        if flat.is_vertical:
            return Georeference(z_unit=z_unit, height_datum=datum)
        unit = flat.axis_info[0].unit_conversion_factor
        if not 0 < unit < math.inf or not 0 < (z_unit or 1) < math.inf:
            return Georeference()
        if flat.is_geographic:
            unit = math.degrees(unit) * METRES_PER_DEGREE
        elif not (flat.is_projected or flat.is_geocentric):  # a site grid: units, but no place
            return Georeference(text or wkt_of(parsed), "", unit, z_unit, datum)
        return Georeference(text or wkt_of(parsed), flat.to_wkt(), unit, z_unit, datum)

    @staticmethod
    def assumed(code: str, reason: str) -> Georeference:
        """A CRS that a file does not state, with a warning that gives the `reason` for it."""
        doubt = f"has no CRS but {reason}, so the guess is {code}. If not, set its layer's CRS."
        return replace(Georeference.of(code), overrides_file=True, doubts=(doubt,))

    @property
    def crs(self) -> CRS | None:
        """The horizontal CRS."""
        return parse_crs(self.crs_wkt)

    @property
    def is_geographic(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def height_unit(self) -> float:
        """Metres per height unit. Unless stated it is that of x and y, or a metre with degrees."""
        return self.z_unit or (1.0 if self.is_geographic else self.xy_unit or 1.0)

    @property
    def units(self) -> tuple[float, float, float]:
        """Metres per unit of x, y and z; for degrees, roughly."""
        return self.xy_unit or 1.0, self.xy_unit or 1.0, self.height_unit

    def same_place(self, other: Georeference) -> bool:
        """True if equal x and y mean the same place in both."""
        if self.crs_wkt == other.crs_wkt or self.crs is None or other.crs is None:
            return self.crs_wkt == other.crs_wkt
        return _east_first(self.crs_wkt).equals(_east_first(other.crs_wkt), ignore_axis_order=True)


@lru_cache(maxsize=16)
def _east_first(wkt: str) -> CRS:
    """LAS has east in x whatever order a CRS names its axes in, and WKT 1 may drop that order."""
    crs = CRS(wkt)
    if not crs.is_projected or [axis.direction for axis in crs.axis_info] != ["north", "east"]:
        return crs
    description = crs.to_json_dict()
    description["coordinate_system"]["axis"].reverse()
    return CRS.from_json_dict(description)


def fits_degrees(xyz: Array) -> bool:
    return bool((np.abs(xyz[:, :2]) <= (360, 90)).all())


def chosen_georeference(in_file: Georeference, crs_wkt: str | None) -> Georeference:
    """The CRS that the user has set, if any, completed by what the file says about heights."""
    chosen = Georeference.of(crs_wkt)
    if not chosen.wkt:
        return in_file
    if chosen.same_place(in_file) and chosen.z_unit in (None, in_file.z_unit):
        return in_file
    # A file that gave one unit for all three axes was wrong about all three, or about none.
    follows_xy = math.isclose(in_file.z_unit or 0, in_file.xy_unit or 0)
    if chosen.z_unit is None and (in_file.height_datum or not follows_xy):
        chosen = with_heights(chosen, in_file.z_unit, in_file.height_datum)
    return replace(chosen, overrides_file=True)


def with_heights(
    flat: Georeference, unit: float | None, datum: str, named: CRS | None = None
) -> Georeference:
    """`flat` with a height unit and datum, also in its WKT, which is all that COPC keeps."""
    georef = replace(flat, z_unit=unit, height_datum=datum)
    if flat.crs is None or (not datum and math.isclose(georef.height_unit, flat.height_unit)):
        return georef
    if named and math.isclose(named.axis_info[0].unit_conversion_factor, georef.height_unit):
        heights = wkt_of(named)
    else:
        heights = _vertical_wkt(georef.height_unit, datum)
    whole = _compound(CRS(flat.wkt), heights)
    return replace(georef, wkt=whole) if parse_crs(whole) else georef


def _vertical_wkt(unit: float, datum: str) -> str:
    kind = _ELLIPSOIDAL if datum == ELLIPSOID else _GEOIDAL
    datum = (datum or "unknown").replace('"', "")
    return (
        f'VERT_CS["{datum} height",VERT_DATUM["{datum}",{kind}],'
        f'UNIT["{unit_name(unit)}",{unit!r}],AXIS["Up",UP]]'
    )


def _compound(flat: CRS, heights: str) -> str:
    names = flat.name, heights.split('"')[1]
    name = " + ".join(names).replace('"', "")
    return f'COMPD_CS["{name}",{wkt_of(flat)},{heights}]'
