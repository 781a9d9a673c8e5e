"""Choose the reader for an input."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..clip import box_to_read, may_touch, touches
from ..crs.georeference import Georeference, chosen_georeference
from ..outputs import scratch_folder
from ..remote.fetch import head_of, require_small
from ..remote.url import Location, Url
from ..source import CloudSource, Extent, RasterOptions, opened
from ..text.parse import is_text
from ..tiles import PDAL_ENDINGS, is_collection, list_tiles, main_file
from . import pdal
from . import text as text_cloud
from .base import Reader
from .clipped import clipped
from .copc import CopcReader, starts_as_copc
from .ept import EptReader
from .gdal_band import is_ascii_grid, is_raster
from .las import LasReader
from .lasdata import LasDataReader
from .mosaic import Mosaic
from .raster import RasterReader
from .remote_las import RemoteLasReader


@contextmanager
def open_reader(source: CloudSource, progress: Progress) -> Iterator[Reader]:
    """The reader of `source`. Any converted copy is deleted when the block ends."""
    if source.reader:
        yield source.reader
        return
    with ExitStack() as cleanup:
        tiles = _open_tiles(source, cleanup, progress)
        is_mosaic = source.data is None and not source.raster and is_collection(source.location)
        reader = Mosaic(source.name, tiles) if is_mosaic else tiles[0][1]
        if source.extent:
            box = _box(source.extent, source.crs_wkt, reader.georeference)
            tiles = [each for each in tiles if touches(each[1].bounds, box)] or tiles[:1]
            for _, tile in tiles:
                if isinstance(tile, CopcReader):
                    tile.narrow(box)
            reader = Mosaic(source.name, tiles) if is_mosaic else reader
            reader = clipped(reader, box, cleanup, progress)
        yield reader


def tiles_of(source: CloudSource, progress: Progress) -> list[Location]:
    """`list_tiles`, less those that an index puts clear of the source's extent."""
    counts = []

    def is_wanted(item: Any) -> bool:
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            counts.append(int(item["properties"]["pc:count"]))
        return may_touch(item, source)

    tiles = list_tiles(source.path, is_wanted, progress)
    if not source.extent and any(isinstance(tile, Url) for tile in tiles):
        require_small(source.name, sum(counts))
    return tiles


def _box(extent: Extent, crs_wkt: str | None, in_file: Georeference) -> Array:
    return box_to_read(extent, chosen_georeference(in_file, crs_wkt))


def _open_tiles(
    source: CloudSource, cleanup: ExitStack, progress: Progress
) -> list[tuple[str, Reader]]:
    path, name = source.location, source.name
    if source.data is not None:
        return [(name, LasDataReader(source.data, name))]
    if source.raster:
        return [(name, RasterReader(Path(path), name, source.raster, progress))]
    tiles, points, size = [], 0, 0
    for tile in tiles_of(source, progress) if is_collection(path) else [path]:
        progress.check()
        own = replace(source, path=tile)
        reader = _open_one(own, cleanup, progress)
        tiles.append((own.name, reader))
        if isinstance(tile, Url) and not source.extent:
            points, size = points + reader.count, size + getattr(reader, "size", 0)
            require_small(name, points, size)
    return tiles


def _open_one(source: CloudSource, cleanup: ExitStack, progress: Progress) -> Reader:
    path, name = source.location, source.name
    window = partial(_box, source.extent, source.crs_wkt) if source.extent else None
    if isinstance(path, Url):
        if path.suffix.lower() == ".json":
            return EptReader(path, name, progress, cleanup, window)
        return _remote_file(path, name, progress, cleanup)
    path = main_file(path)
    with opened(path) as file:
        start = file.read(4096)
    ending = path.suffix.lower() if start and not start.startswith(b"LASF") else ".las"
    if ending == ".json":
        return EptReader(path, name, progress, cleanup, window)
    if source.extent and starts_as_copc(start):
        return CopcReader(path, name, progress, cleanup)
    if ending in PDAL_ENDINGS:
        return pdal.PdalReader(path, name, cleanup.enter_context(scratch_folder()), progress)
    if ending in text_cloud.ENDINGS and is_text(start) and not is_ascii_grid(start):
        return text_cloud.TextReader(path, progress)
    if is_ascii_grid(start) or (ending not in (".las", ".laz") and is_raster(path)):
        return RasterReader(path, name, RasterOptions(), progress)
    return LasReader(path, name, progress)


def _remote_file(url: Url, name: str, progress: Progress, cleanup: ExitStack) -> Reader:
    start = head_of(url, progress)
    if not start.startswith(b"LASF"):
        raise InputError(
            f"{url} is not COPC, LAS or LAZ, an ept.json or a virtual point cloud. Check the "
            "address, which may lead to a login page, or download the file."
        )
    return (CopcReader if starts_as_copc(start) else RemoteLasReader)(url, name, progress, cleanup)
