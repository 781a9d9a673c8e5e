"""Write Entwine Point Tiles, the only point cloud format that QGIS 3.22 draws unaided."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import OutputError
from ...progress import Progress
from ..cloud import Cloud
from ..las.layout import normalised_name, take_records
from ..outputs import PathLike, staged
from .octree import SPAN, Cube

#: The standard attributes beside the coordinates, as PDAL and QGIS name them.
STANDARD = (
    *("Intensity", "ReturnNumber", "NumberOfReturns", "ScanDirectionFlag", "EdgeOfFlightLine"),
    *("Classification", "ScanAngleRank", "UserData", "PointSourceId", "GpsTime"),
    *("Red", "Green", "Blue", "Infrared", "ScannerChannel"),
    *("Synthetic", "KeyPoint", "Withheld", "Overlap"),
)
TYPE_NAMES = {"i": "signed", "u": "unsigned", "f": "float"}


def write_ept(cloud: Cloud, folder: PathLike, progress: Progress | None = None) -> Path:
    """Write `cloud` in place of any EPT in `folder`. Returns its ept.json."""
    progress, folder = progress or Progress(), Path(folder)
    if folder.is_dir() and any(folder.iterdir()) and not (folder / "ept.json").exists():
        raise OutputError(f"{folder} holds other files, which would be lost. Choose a new folder.")
    cube = Cube.around(cloud.bounds, cloud.layout)
    hierarchy, done = {}, 0
    with staged(folder) as (target,):
        for name in ("ept-data", "ept-hierarchy"):
            (target / name).mkdir(parents=True)
        for key, rows in cube.nodes(cloud.records, progress.still()):
            tile = _tile(cloud, rows)
            (target / "ept-data" / f"{key}.bin").write_bytes(tile.tobytes())
            hierarchy[str(key)] = len(rows)
            done += len(rows)
            progress.update(done / len(cloud))
        kind = _tile(cloud, np.empty(0, np.int64)).dtype
        (target / "ept-hierarchy" / "0-0-0-0.json").write_text(json.dumps(hierarchy))
        (target / "ept.json").write_text(json.dumps(_description(cloud, cube, kind), indent=1))
    return folder / "ept.json"


def _tile(cloud: Cloud, rows: Array) -> Array:
    layout, records = cloud.layout, take_records(cloud.records, rows)
    columns = {name: records[name] for name in "XYZ"}
    for name in STANDARD:
        values = layout.standard(records, name)
        if values is not None:
            columns[name] = values
    taken = {normalised_name(name) for name in columns}
    for stored, extra in layout.extra_fields():
        if not extra.dtype.shape and extra.name and normalised_name(extra.name) not in taken:
            columns[extra.name] = extra.scaled(records[stored])
    tile = np.empty(len(rows), [(name, _drawable(a.dtype)) for name, a in columns.items()])
    for name, values in columns.items():
        tile[name] = values
    return tile


def _drawable(kind: np.dtype[Any]) -> Any:
    """QGIS 3.22 refuses a cloud that has 64-bit integers."""
    return "<f8" if kind.itemsize == 8 else kind


def _description(cloud: Cloud, cube: Cube, kind: np.dtype[Any]) -> dict[str, Any]:
    schema: list[dict[str, Any]] = [
        {"name": name, "type": TYPE_NAMES[kind[name].kind], "size": kind[name].itemsize}
        for name in kind.names or ()
    ]
    for axis, (low, high) in enumerate(cloud.bounds.T.tolist()):
        grid = {"scale": cloud.layout.scales[axis], "offset": cloud.layout.offsets[axis]}
        schema[axis].update(grid, minimum=low, maximum=high)
    return {
        "version": "1.0.0",
        "bounds": [*cube.low.tolist(), *(cube.low + cube.side).tolist()],
        "boundsConforming": cloud.bounds.ravel().tolist(),
        "dataType": "binary",
        "hierarchyType": "json",
        "points": len(cloud),
        "schema": schema,
        "span": SPAN,
        "srs": {"wkt": cloud.georeference.wkt} if cloud.georeference.wkt else {},
    }
