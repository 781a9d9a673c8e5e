"""Write a virtual point cloud: the STAC index through which QGIS shows tiles as one layer."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from ...progress import Progress
from ..cloud import CloudInfo, describe_cloud
from ..crs.frame import Frame
from ..crs.georeference import Georeference
from ..las.layout import Layout
from ..outputs import PathLike, staged
from .ept import STANDARD, TYPE_NAMES

_EXTENSIONS = [
    "https://stac-extensions.github.io/pointcloud/v1.0.0/schema.json",
    "https://stac-extensions.github.io/projection/v1.1.0/schema.json",
]
_STAC_TYPES = {**TYPE_NAMES, "f": "floating"}


def write_vpc(path: PathLike, tiles: Iterable[PathLike], progress: Progress | None = None) -> None:
    """Index `tiles`, which must exist, by paths relative to `path`. `list_tiles` reads it."""
    features = []
    for tile in tiles:
        (progress or Progress()).check()
        features.append(_item(describe_cloud(tile), Path(path).resolve().parent))
    with staged(path) as (target,):
        text = json.dumps({"type": "FeatureCollection", "features": features}, indent=1)
        target.write_text(text, encoding="utf-8")


def _item(tile: CloudInfo, folder: Path) -> dict[str, Any]:
    (west, south, low), (east, north, high) = tile.bounds.tolist()
    ring = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    globe = ring
    if tile.georeference.crs_wkt:
        frame = Frame.around(tile)
        globe = frame.to_world(frame.to_local64(ring), Georeference.of("EPSG:4326"))
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "stac_extensions": _EXTENSIONS,
        "id": tile.name.split(".copc.")[0],
        "geometry": {"type": "Polygon", "coordinates": [globe.tolist()]},
        "bbox": [*globe.min(axis=0).tolist(), low, *globe.max(axis=0).tolist(), high],
        "properties": {
            "datetime": datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ"),
            "pc:count": tile.count,
            "pc:type": "lidar",
            "pc:encoding": "laszip",
            "pc:schemas": [
                {"name": name, "size": kind.itemsize, "type": _STAC_TYPES[kind.kind]}
                for name, kind in _kinds(tile.layout).items()
            ],
            "proj:wkt2": tile.georeference.wkt,
            "proj:bbox": tile.bounds.ravel().tolist(),
            "proj:geometry": {"type": "Polygon", "coordinates": [ring.tolist()]},
        },
        "links": [],
        "assets": {"data": {"href": _link(tile.path.resolve(), folder), "roles": ["data"]}},
    }


def _kinds(layout: Layout) -> dict[str, np.dtype[Any]]:
    """The attributes for QGIS to offer, and their types.

    It takes every extra attribute of a virtual cloud for a double, and would draw any other as
    scattered nonsense. Those are left out.
    """
    nothing = np.zeros(0, layout.dtype)
    names = ["X", "Y", "Z", *STANDARD, *(e.name for e in layout.extras if e.dtype == np.float64)]
    columns = {name: layout.attribute(nothing, name) for name in names}
    return {name: values.dtype for name, values in columns.items() if values is not None}


def _link(tile: Path, folder: Path) -> str:
    try:
        return "./" + Path(os.path.relpath(tile, folder)).as_posix()
    except ValueError:  # on another drive
        return tile.as_posix()
