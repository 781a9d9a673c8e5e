"""Write vector results where there is no QGIS to do it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import shapely.geometry

from ..crs.georeference import parse_crs
from ..outputs import PathLike, staged

#: A shapely geometry in world coordinates, or None, and its fields.
Feature = tuple[Any, Mapping[str, Any]]
#: For coordinates with no CRS, which readers would otherwise take for degrees.
_UNKNOWN_CRS = 'LOCAL_CS["Unknown",UNIT["metre",1]]'


def write_geojson(path: PathLike, features: Iterable[Feature], crs_wkt: str) -> None:
    """Coordinates stay in `crs_wkt`, which is named in the `crs` member that GDAL reads."""
    collection = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": _crs_name(crs_wkt)}},
        "features": [
            {
                "type": "Feature",
                "properties": {name: _plain(value) for name, value in fields.items()},
                "geometry": None if shape is None else shapely.geometry.mapping(shape),
            }
            for shape, fields in features
        ],
    }
    with staged(path) as (target,):
        target.write_text(json.dumps(collection) + "\n", encoding="utf-8")


def _crs_name(crs_wkt: str) -> str:
    crs = parse_crs(crs_wkt)
    if crs is None:
        return _UNKNOWN_CRS
    code = crs.to_authority(min_confidence=90)
    return f"urn:ogc:def:crs:{code[0]}::{code[1]}" if code else crs_wkt


def _plain(value: Any) -> Any:
    """A value that JSON can hold: no numpy scalars, and null for NaN."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
