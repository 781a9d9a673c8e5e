"""The VLRs in which a LAS file states its CRS: OGC WKT or GeoTIFF keys."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ..crs.geokeys import GeoKeys
from ..crs.georeference import Georeference, fits_degrees, with_heights
from .layout import Layout, Vlr

_USER = "LASF_Projection"
WKT, _KEY_DIRECTORY, _KEY_DOUBLES = (_USER, 2112), (_USER, 34735), (_USER, 34736)
_LIBLAS_WKT = ("liblas", 2112)


def georeference_of(layout: Layout, sample: Array) -> Georeference:
    """What a LAS file's records say, unless the coordinates in `sample` contradict it."""
    georef = _stated(tuple(filter(_is_crs, layout.vlrs)))
    middle = np.median(sample, axis=0)[None] if len(sample) else np.zeros((1, 3))
    if georef.is_geographic and not fits_degrees(middle):
        doubt = f"says that it is in degrees ({georef.crs and georef.crs.name}), which it is not."
        return Georeference(z_unit=georef.z_unit, overrides_file=True, doubts=(doubt,))
    # Only degrees call for steps in x and y that are so much finer than those in z.
    fine = max(layout.scales[:2]) <= min(1e-6, layout.scales[2] / 1000) * 1.01
    if georef.xy_unit is None and fine and fits_degrees(middle):
        return Georeference.assumed("EPSG:4326", "is stored like latitude and longitude")
    return georef


@lru_cache(maxsize=16)
def _stated(vlrs: tuple[Vlr, ...]) -> Georeference:
    """What a LAS file's records say: its WKT, else its GeoKeys, else libLAS's copy of the WKT."""
    data = {vlr.key: vlr.data for vlr in vlrs}
    keys = GeoKeys.read(data.get(_KEY_DIRECTORY, b""), data.get(_KEY_DOUBLES, b""))
    wkt, liblas_wkt = (
        data.get(key, b"").split(b"\0")[0].decode(errors="replace").strip()
        for key in (WKT, _LIBLAS_WKT)
    )
    stated, copied = Georeference.of(wkt), Georeference.of(liblas_wkt)
    # libLAS's own keys for a user-defined CRS give the false easting in the wrong unit.
    found = stated if stated.wkt else copied
    if not stated.wkt and not (copied.wkt and keys.is_user_defined):
        keyed = Georeference.of(keys.crs())
        found = keyed if keyed.wkt else copied
    if found.z_unit is None:
        found = with_heights(found, keys.z_unit(), keys.height_datum(), keys.vertical())
    if found.xy_unit is None:
        found = replace(found, xy_unit=keys.xy_unit())
    if not found.wkt and (wkt or keys.names_a_crs):
        found = replace(found, doubts=("has a CRS record that cannot be understood.",))
    return found


def vlrs_with_crs(layout: Layout, georef: Georeference) -> list[Vlr]:
    """The VLRs to write. The CRS becomes WKT if the user chose it or the format needs it."""
    if not (georef.overrides_file or (georef.wkt and layout.is_extended)):
        return list(layout.vlrs)
    kept = [vlr for vlr in layout.vlrs if not _is_crs(vlr)]
    return [Vlr(*WKT, georef.wkt.encode() + b"\0", b"OGC WKT"), *kept] if georef.wkt else kept


def _is_crs(vlr: Vlr) -> bool:
    return vlr.user == _USER or vlr.key == _LIBLAS_WKT
