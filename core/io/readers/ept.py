"""Read Entwine Point Tiles from a folder or a web server."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..clip import touches
from ..crs.georeference import Georeference
from ..las.convert import grid_for, quantise
from ..las.header import damaged
from ..las.layout import Layout
from ..outputs import scratch_folder, write_errors
from ..remote.fetch import fetch_files, require_small
from ..remote.url import Location, Url
from ..source import opened
from ..tiles import read_json
from .base import Reader, fill_records, layout_for, pieces
from .copc import node_boxes
from .las import LasReader
from .mosaic import Mosaic

_KINDS = {"signed": "<i", "unsigned": "<u", "float": "<f", "floating": "<f"}
_KEY = re.compile(r"[0-9]{1,2}(-[0-9]{1,19}){3}")
#: In a hierarchy, the count of a node that is described in a file of its own.
_ELSEWHERE = -1
_ROOT = "0-0-0-0"
_FURTHEST = 1e12


class EptReader:
    """The points of all nodes, shallow ones first."""

    def __init__(
        self,
        path: Location,
        name: str,
        progress: Progress,
        cleanup: ExitStack,
        window: Callable[[Georeference], Array] | None = None,
    ) -> None:
        """Only the nodes are read that touch the box which `window` gives for the cloud's CRS.

        Those on a web server are copied to a folder that `cleanup` removes.
        """
        description = read_json(path, progress)
        with _parse_errors(name):
            self.georeference = _georeference(description.get("srs") or {})
            corners = description.get("boundsConforming") or description["bounds"]
            self.bounds = np.array(corners, np.float64).reshape(2, 3)
            if not (np.abs(self.bounds) < _FURTHEST).all():
                raise ValueError("its bounds are not numbers")
            near = _Near(description, window(self.georeference) if window else None)
            is_all_fetched = isinstance(path, Url) and window is None
            require_small(name, int(description.get("points", 0)) * is_all_fetched)
            counts = _hierarchy(path.parent, near, progress)
            require_small(name, sum(counts.values()) * is_all_fetched)
            tiles = list(self._tiles(description, counts, path, name, cleanup, progress))
            listed = sum(counts.values())
            claimed = int(description.get("points", listed)) if near.is_all else listed
        if not tiles:
            raise InputError(f"{name} holds no points. Choose another cloud.")
        self._mosaic = Mosaic(name, tiles)
        self.layout, self.count = self._mosaic.layout, self._mosaic.count
        if self.count != claimed:
            raise damaged(name, f"its tiles hold {self.count:,} of its {claimed:,} points")
        if self.georeference.wkt:
            self.georeference = replace(self.georeference, overrides_file=True)
        else:
            self.georeference = self._mosaic.georeference

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        return self._mosaic.batches(size, into)

    def _tiles(
        self,
        description: Any,
        counts: Mapping[str, int],
        index: Location,
        name: str,
        cleanup: ExitStack,
        progress: Progress,
    ) -> Iterator[tuple[str, Reader]]:
        kind = description["dataType"]
        if kind == "zstandard":
            raise InputError(
                f"{name} is compressed with Zstandard, which cannot be read. "
                "Convert it with 'pdal translate ept.json cloud.laz'."
            )
        if kind not in ("laszip", "binary"):
            raise ValueError(f"its data type {kind!r} is unknown")
        schema = _Schema(description["schema"], self) if kind == "binary" else None
        files = {key: f"{key}.{'bin' if schema else 'laz'}" for key in counts}
        folder = _data_folder(index, list(files.values()), cleanup, progress)
        for key, file in files.items():
            progress.check()
            path = folder / file
            shown = f"{path.name} in {name}"
            yield (
                shown,
                _BinaryTile(path, shown, schema, self)
                if schema
                else LasReader(path, shown, progress, counts[key]),
            )


def _data_folder(index: Location, files: list[str], cleanup: ExitStack, progress: Progress) -> Path:
    if isinstance(index, Path):
        return index.parent / "ept-data"
    folder = cleanup.enter_context(scratch_folder())
    urls = [index.parent / "ept-data" / file for file in files]
    for data, file in zip(fetch_files(urls, progress), files):
        with write_errors(folder):
            (folder / file).write_bytes(data)
    list(fetch_files([index], progress, anew=True))  # raises if the cloud has been replaced
    return folder


class _Near:
    """Tells the nodes that touch a box. The root always counts, as it gives the layout."""

    def __init__(self, description: Any, box: Array | None) -> None:
        self._description, self._box = description, box
        self.is_all = True  #: until a node is refused

    def __call__(self, key: str) -> bool:
        if self._box is None or key == _ROOT:
            return True
        low, high = np.array(self._description["bounds"], np.float64).reshape(2, 3)[:, :2]
        place = np.array([key.split("-")], np.float64)
        is_near = bool(touches(node_boxes(place, low, high - low), self._box)[0])
        self.is_all = self.is_all and is_near
        return is_near


class _Schema:
    """The records of binary tiles, and the LAS layout that they are read into."""

    def __init__(self, dimensions: Any, whole: EptReader) -> None:
        self.dtype = np.dtype(
            [(d["name"], f"{_KINDS[d['type']]}{d['size']:d}") for d in dimensions]
        )
        self.scaling = {
            d["name"]: (float(d.get("scale", 1)), float(d.get("offset", 0))) for d in dimensions
        }
        scales, offsets = zip(*(self.scaling[axis] for axis in "XYZ"))
        if min(scales) <= 0 or not (np.abs([*self.scaling.values()]) < _FURTHEST).all():
            raise ValueError("its scales are not usable numbers")
        on_grid = all(self.dtype[axis] == np.int32 for axis in "XYZ")
        kinds = {
            name: self.dtype[name] if scaling == (1, 0) else np.float64
            for name, scaling in self.scaling.items()
        }
        grid = (scales, offsets) if on_grid else grid_for(whole.bounds, whole.georeference)
        self.layout: Layout = layout_for(kinds, grid)

    def records(self, tile: Array) -> Array:
        columns = {
            name: tile[name] if (scale, offset) == (1, 0) else tile[name] * scale + offset
            for name, (scale, offset) in self.scaling.items()
        }
        xyz = np.column_stack([columns.pop(axis) for axis in "XYZ"])
        records = np.empty(len(tile), self.layout.dtype)
        fill_records(records, self.layout, columns)
        quantise(xyz, self.layout, records)
        return records


class _BinaryTile:
    def __init__(self, path: Path, name: str, schema: _Schema, whole: EptReader) -> None:
        self._path, self._name, self._schema = path, name, schema
        self.layout, self.bounds, self.georeference = schema.layout, whole.bounds, Georeference()
        with opened(path) as file:
            self.count, rest = divmod(file.seek(0, 2), schema.dtype.itemsize)
        if rest:
            raise damaged(name, "it is not a whole number of points")

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        with opened(self._path) as file, _parse_errors(self._name):
            tile = np.frombuffer(file.read(), self._schema.dtype, self.count)
            records = self._schema.records(tile)
        return pieces(records, size, into)


@contextmanager
def _parse_errors(name: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise damaged(name, f"its description lacks or misspells {error}") from error
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise damaged(name, f"it is not valid EPT ({error})") from error


def _georeference(srs: Mapping[str, Any]) -> Georeference:
    codes = "+".join(str(srs[part]) for part in ("horizontal", "vertical") if srs.get(part))
    texts = (srs.get("wkt2"), srs.get("wkt"), f"{srs.get('authority', 'EPSG')}:{codes}")
    places = (Georeference.of(text) for text in texts if isinstance(text, str))
    return next((georef for georef in places if georef.wkt), Georeference())


def _hierarchy(folder: Location, near: _Near, progress: Progress) -> dict[str, int]:
    """The points of each node that has any and is `near`."""
    counts: dict[str, int] = {}
    pages = [_ROOT]
    for page in pages:
        progress.check()
        for key, count in read_json(folder / "ept-hierarchy" / f"{page}.json", progress).items():
            if not _KEY.fullmatch(key):
                raise ValueError(f"{key!r} is not a node")
            if not near(key):
                continue
            if count == _ELSEWHERE and key not in pages:
                pages.append(key)
            elif count > 0:
                counts[key] = count
    return {key: counts[key] for key in sorted(counts, key=lambda k: [*map(int, k.split("-"))])}
