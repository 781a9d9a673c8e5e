"""The VLRs in which a LAS file states its CRS: OGC WKT or GeoTIFF keys."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ..crs.geokeys import GeoKeys
from ..crs.georeference import (
    Georeference,
    fits_degrees,
    parse_crs,
    same_projection,
    with_heights,
    wkt1_of,
)
from .header import HAS_WKT, header_fields
from .layout import Layout, Vlr

_USER = "LASF_Projection"
WKT, _KEY_DIRECTORY, _KEY_DOUBLES = (_USER, 2112), (_USER, 34735), (_USER, 34736)
#: Copies of the CRS that libraries add: PDAL's WKT 2 and PROJJSON, and libLAS's WKT 1.
_WKT2, _PROJJSON, _LIBLAS_WKT = (_USER, 4224), ("PDAL", 4225), ("liblas", 2112)


def georeference_of(layout: Layout, sample: Array) -> Georeference:
    """What a LAS file's records say, unless the coordinates in `sample` contradict it."""
    wkt_governs = bool(header_fields(layout.header)["encoding"] & HAS_WKT)
    vlrs = tuple(filter(_is_crs, layout.vlrs))
    georef = _stated(vlrs, wkt_governs)
    middle = np.median(sample, axis=0)[None] if len(sample) else np.zeros((1, 3))
    if georef.is_geographic and not fits_degrees(middle):
        doubt = f"says that it is in degrees ({georef.crs and georef.crs.name}), which it is not."
        other = _stated(vlrs, not wkt_governs)
        if other.crs and not other.is_geographic:
            doubt += f" The other CRS that it states, {other.crs.name}, is used."
            return replace(other, overrides_file=True, doubts=(doubt,))
        return Georeference(z_unit=georef.z_unit, overrides_file=True, doubts=(doubt,))
    # Only degrees call for steps in x and y that are so much finer than those in z.
    fine = max(layout.scales[:2]) <= min(1e-6, layout.scales[2] / 1000) * 1.01
    if georef.xy_unit is None and fine and fits_degrees(middle):
        return Georeference.assumed("EPSG:4326", "is stored like latitude and longitude")
    return georef


@lru_cache(maxsize=16)
def _stated(vlrs: tuple[Vlr, ...], wkt_governs: bool) -> Georeference:
    """What a LAS file's records say. Between WKT and GeoKeys, the header's WKT bit decides."""
    data = {vlr.key: vlr.data for vlr in vlrs}
    keys = GeoKeys.read(data.get(_KEY_DIRECTORY, b""), data.get(_KEY_DOUBLES, b""))
    wkt = _text(data.get(WKT, b"")) or _text(data.get(_WKT2, b""))
    found, copied = Georeference.of(wkt), Georeference.of(_text(data.get(_LIBLAS_WKT, b"")))
    # libLAS's own keys for a user-defined CRS give the false easting in the wrong unit.
    keyed = copied if copied.wkt and keys.is_user_defined else _keyed(keys)
    if not found.wkt:
        found = keyed if keyed.wkt else copied
    elif found.crs and keyed.crs and not found.same_place(keyed):
        used, other = (found, keyed) if wkt_governs else (keyed, found)
        if not same_projection(found.crs, keyed.crs):
            doubt = (
                f"states two CRSs. As its header says, {used.crs and used.crs.name} is used, and "
                f"not {other.crs and other.crs.name}. If that is wrong, set its layer's CRS."
            )
            found = replace(used, overrides_file=True, doubts=(*used.doubts, doubt))
        elif not wkt_governs and not keys.is_user_defined:
            heights = (keys.z_unit() or found.z_unit, keys.height_datum() or found.height_datum)
            found = replace(with_heights(keyed, *heights, keys.vertical()), overrides_file=True)
    units = found.z_unit, keys.z_unit()
    if not wkt_governs and units[0] and units[1] and not np.isclose(units[0], units[1]):
        found = replace(found, wkt=found.crs_wkt, z_unit=None, overrides_file=True)
    if found.z_unit is None:
        found = with_heights(found, keys.z_unit(), keys.height_datum(), keys.vertical())
    if found.xy_unit is None:
        found = replace(found, xy_unit=keys.xy_unit())
    if not found.wkt and (wkt or keys.names_a_crs):
        found = replace(found, doubts=("has a CRS record that cannot be understood.",))
    return found


def _keyed(keys: GeoKeys) -> Georeference:
    georef = Georeference.of(keys.crs())
    if georef.wkt and keys.has_doubtful_angles:
        doubt = (
            "gives its projection's angles in another unit than degrees, which some programs "
            "write wrongly. Check where the results lie, or set its layer's CRS."
        )
        return replace(georef, doubts=(doubt,))
    return georef


def vlrs_with_crs(layout: Layout, georef: Georeference) -> list[Vlr]:
    """The VLRs to write. The CRS becomes WKT 1, the only kind in LAS 1.4, if the user chose it,
    the format needs it, or the input has WKT 2 in its place."""
    own = next((_text(vlr.data) for vlr in layout.vlrs if vlr.key == WKT), "")
    if not (georef.overrides_file or (georef.wkt and (layout.is_extended or wkt1_of(own) != own))):
        return list(layout.vlrs)
    kept = [vlr for vlr in layout.vlrs if not _is_crs(vlr)]
    stated = Vlr(*WKT, wkt1_of(georef.wkt).encode() + b"\0", b"OGC WKT")
    return [stated, *kept] if georef.wkt else kept


def states_wkt(vlrs: Iterable[Vlr]) -> bool:
    """False for an empty or garbled record too: a header must not point readers to that."""
    return any(vlr.key == WKT and parse_crs(_text(vlr.data)) is not None for vlr in vlrs)


def _text(data: bytes) -> str:
    return data.split(b"\0")[0].decode(errors="replace").strip()


def _is_crs(vlr: Vlr) -> bool:
    return vlr.user == _USER or vlr.key in (_LIBLAS_WKT, _PROJJSON)
