"""GeoTIFF keys, in which LAS files before version 1.4 give their CRS (OGC GeoTIFF 1.1)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.crs import (
    CoordinateOperation,
    Datum,
    Ellipsoid,
    GeographicCRS,
    PrimeMeridian,
    ProjectedCRS,
)
from pyproj.database import get_units_map
from pyproj.exceptions import ProjError

#: The TIFF tag of the keys' floating-point values.
_DOUBLES_TAG = 34736
#: Metres.
FOOT, US_FOOT = 0.3048, 1200 / 3937
#: The height datum of heights that are not above sea level.
ELLIPSOID = "the ellipsoid"

_MODEL, _GEOGRAPHIC_MODEL = 1024, 2
_GEOGRAPHIC, _DATUM, _ELLIPSOID = 2048, 2050, 2056
_MERIDIAN, _MERIDIAN_LONGITUDE, _ANGLE_UNIT, _AZIMUTH_UNIT = 2051, 2061, 2054, 2060
_SEMI_MAJOR, _SEMI_MINOR, _INVERSE_FLATTENING = 2057, 2058, 2059
_PROJECTED, _PROJECTION, _METHOD, _XY_UNIT, _XY_UNIT_SIZE = 3072, 3074, 3075, 3076, 3077
_VERTICAL, _VERTICAL_DATUM, _Z_UNIT = 4096, 4098, 4099
_USER_DEFINED = 32767

#: Name and metres of the length units that surveys come in, by EPSG code.
_UNITS = {9001: ("metre", 1.0), 9002: ("foot", FOOT), 9003: ("US survey foot", US_FOOT)}
#: Degrees in the units of angle that are not degrees: radian, minute, second, grad and gon.
_ANGLE_UNITS = {9101: math.degrees(1), 9103: 1 / 60, 9104: 1 / 3600, 9105: 0.9, 9106: 0.9}
#: PROJ's names for GeoTIFF's projection methods. 9815 is libgeotiff's addition.
_METHODS = {
    **{1: "tmerc", 3: "omerc", 4: "labrd", 5: "somerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea"},
    **{11: "aea", 12: "aeqd", 13: "eqdc", 14: "stere", 15: "stere", 16: "sterea", 17: "eqc"},
    **{18: "cass", 19: "gnom", 20: "mill", 21: "ortho", 22: "poly", 23: "robin", 24: "sinu"},
    **{25: "vandg", 26: "nzmg", 27: "tmerc", 28: "cea", 9815: "omerc"},
}
_HOTINE_A, _POLAR_STEREOGRAPHIC, _SOUTH_ORIENTED = 3, 15, 27
#: The keys that may hold each of PROJ's parameters: natural origin, false origin, centre or pole.
_PARAMETERS = {
    "lat_1": (3078,),
    "lat_2": (3079,),
    "lon_0": (3095, 3080, 3084, 3088),
    "lat_0": (3081, 3085, 3089),
    "x_0": (3082, 3086, 3090),
    "y_0": (3083, 3087, 3091),
    "k_0": (3092, 3093),
    "alpha": (3094,),
    "gamma": (3096,),
}
#: GeoTIFF 1.0 listed ellipsoids and datums as vertical CRSs, and many files follow it.
_OLD_ELLIPSOID_CODES = range(5001, 5034)


@dataclass(frozen=True)
class GeoKeys:
    """The keys that hold a number, by id."""

    values: Mapping[int, float]

    @staticmethod
    def read(directory: bytes, parameters: bytes) -> GeoKeys:
        """From the contents of GeoKeyDirectoryTag and GeoDoubleParamsTag."""
        doubles = np.frombuffer(parameters, "<f8", len(parameters) // 8)
        entries = np.frombuffer(directory, "<u2", len(directory) // 8 * 4).reshape(-1, 4)
        values: dict[int, float] = {}
        for key, tag, _, value in entries[1:].tolist():
            if tag == 0:
                values[key] = value
            elif tag == _DOUBLES_TAG and value < len(doubles) and math.isfinite(doubles[value]):
                values[key] = float(doubles[value])
        return GeoKeys(values)

    @property
    def names_a_crs(self) -> bool:
        return any(self.values.get(key) for key in (_PROJECTED, _GEOGRAPHIC, _PROJECTION, _METHOD))

    @property
    def is_user_defined(self) -> bool:
        return self.values.get(_PROJECTED) == _USER_DEFINED

    @property
    def has_doubtful_angles(self) -> bool:
        """GDAL long wrote degrees whatever unit the keys named."""
        by_method = self._code(_METHOD) and not self._code(_PROJECTED)
        return bool(by_method) and self._code(_ANGLE_UNIT) in _ANGLE_UNITS

    def xy_unit(self) -> float | None:
        """Metres per unit of x and y."""
        size = _metres_in(self._code(_XY_UNIT)) or self.values.get(_XY_UNIT_SIZE, 0)
        return size if size > 0 else None

    def z_unit(self) -> float | None:
        """Metres per unit of z. The unit's own key wins, as it does for x and y."""
        if metres := _metres_in(self._code(_Z_UNIT)):
            return metres
        vertical = self.vertical()
        return vertical.axis_info[0].unit_conversion_factor if vertical else None

    def height_datum(self) -> str:
        vertical = self.vertical()
        if vertical is not None:
            return vertical.datum.name if vertical.datum else vertical.name
        if self._code(_VERTICAL) in _OLD_ELLIPSOID_CODES:
            return ELLIPSOID
        for code in (self._code(_VERTICAL_DATUM), self._code(_VERTICAL)):
            datum = _from_epsg(Datum, code)
            if datum is not None and "Vertical" in datum.type_name:
                return datum.name
        return ""

    def crs(self) -> CRS | None:
        """The horizontal CRS, in the unit that the keys give; None if they do not define one."""
        try:
            named = _from_epsg(CRS, self._code(_PROJECTED))
            if named is not None:
                return self._in_stated_unit(named)
            if self._code(_PROJECTION) or self._code(_METHOD):
                return self._user_defined()
            if self.values.get(_MODEL, _GEOGRAPHIC_MODEL) == _GEOGRAPHIC_MODEL and not (
                self.values.get(_PROJECTED) and _MODEL not in self.values
            ):
                return self._geographic()
        except ProjError:
            pass
        return None

    def _code(self, key: int) -> int:
        """A key's EPSG code, or 0."""
        code = int(self.values.get(key, 0))
        return code if 0 < code < _USER_DEFINED else 0

    def vertical(self) -> CRS | None:
        crs = _from_epsg(CRS, self._code(_VERTICAL))
        return crs if crs is not None and crs.is_vertical and not crs.is_compound else None

    def _geographic(self) -> CRS | None:
        # EPSG numbers the older geographic CRSs 2000 below their datums.
        implied = self._code(_DATUM) - 2000 if 6000 < self._code(_DATUM) < 7000 else 0
        named = _from_epsg(CRS, self._code(_GEOGRAPHIC) or implied)
        if named is not None and named.is_geographic:
            return named
        datum = _from_epsg(Datum, self._code(_DATUM))
        if datum is not None:
            return GeographicCRS(datum.name, datum)
        figure = {"proj": "longlat", "pm": self._prime_meridian()}
        ellipsoid = _from_epsg(Ellipsoid, self._code(_ELLIPSOID))
        if ellipsoid is not None:
            return CRS({**figure, "a": ellipsoid.semi_major_metre, "b": ellipsoid.semi_minor_metre})
        for key, name in ((_INVERSE_FLATTENING, "rf"), (_SEMI_MINOR, "b")):
            if self.values.get(_SEMI_MAJOR) and self.values.get(key):
                return CRS({**figure, "a": self.values[_SEMI_MAJOR], name: self.values[key]})
        return None

    def _prime_meridian(self) -> float:
        """Degrees east of Greenwich."""
        named = _from_epsg(PrimeMeridian, self._code(_MERIDIAN))
        if named is not None:
            return math.degrees(named.longitude * named.unit_conversion_factor)
        return self.values.get(_MERIDIAN_LONGITUDE, 0.0) * self._degrees_in(_ANGLE_UNIT)

    def _degrees_in(self, key: int) -> float:
        return _ANGLE_UNITS.get(self._code(key) or self._code(_ANGLE_UNIT), 1.0)

    def _user_defined(self) -> CRS | None:
        base, conversion = (
            self._geographic(),
            _from_epsg(CoordinateOperation, self._code(_PROJECTION)),
        )
        if conversion is None and self._code(_METHOD) in _METHODS:
            conversion = CRS({"ellps": "GRS80", **self._proj_parameters()}).coordinate_operation
        if base is None or conversion is None:
            return None
        description = ProjectedCRS(conversion, "User-defined", geodetic_crs=base).to_json_dict()
        if "South Orientated" in conversion.method_name:
            west, south = description["coordinate_system"]["axis"]
            west.update(name="Westing", abbreviation="Y", direction="west")
            south.update(name="Southing", abbreviation="X", direction="south")
        return self._in_stated_unit(CRS.from_json_dict(description))

    def _proj_parameters(self) -> dict[str, Any]:
        code = self._code(_METHOD)
        method, length = _METHODS[code], self.xy_unit() or 1.0
        factors = {"x_0": length, "y_0": length, "k_0": 1, "alpha": self._degrees_in(_AZIMUTH_UNIT)}
        given: dict[str, Any] = {
            name: self.values[key] * factors.get(name, self._degrees_in(_ANGLE_UNIT))
            for name, keys in _PARAMETERS.items()
            for key in reversed(keys)
            if key in self.values
        }
        latitude = given.get("lat_0", 0.0)
        if method == "lcc":
            given.setdefault("lat_1", latitude)
        elif method in ("merc", "eqc", "cea") and "lat_1" in given:
            given["lat_ts"] = given.pop("lat_1")
        elif method == "omerc":
            given["lonc"] = given.pop("lon_0", 0.0)
            given.update({"no_uoff": True} if code == _HOTINE_A else {})
        elif method == "labrd":
            given["azi"] = given.pop("alpha", 0.0)
        elif code == _POLAR_STEREOGRAPHIC and not math.isclose(abs(latitude), 90):
            given.update(lat_0=math.copysign(90, latitude), lat_ts=latitude, k_0=1.0)
        elif code == _SOUTH_ORIENTED:
            given["axis"] = "wsu"
        return {"proj": method, **given}

    def _in_stated_unit(self, crs: CRS) -> CRS:
        """Producers give a metre CRS's code with a unit key in feet, and mean feet."""
        metres = self.xy_unit()
        if not metres or not crs.is_projected or crs.is_compound:
            return crs
        if math.isclose(metres, crs.axis_info[0].unit_conversion_factor):
            return crs
        name = unit_name(metres)
        description = crs.to_json_dict()
        description.pop("id", None)
        description["name"] += f" ({name})"
        for axis in description["coordinate_system"]["axis"]:
            axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
        return CRS.from_json_dict(description)


def unit_name(metres: float) -> str:
    return next((name for name, size in _UNITS.values() if math.isclose(size, metres)), "unit")


@lru_cache(maxsize=16)
def _metres_in(code: int) -> float:
    """The length of EPSG's unit `code`; 0 if there is none."""
    if not code or code in _UNITS:
        return _UNITS[code][1] if code else 0.0
    units = get_units_map(auth_name="EPSG", category="linear").values()
    return next((unit.conv_factor for unit in units if unit.code == str(code)), 0.0)


def _from_epsg(kind: Any, code: int) -> Any:
    try:
        return kind.from_epsg(code) if code else None
    except ProjError:
        return None
