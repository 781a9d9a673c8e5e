"""Choose the reader for an input."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...progress import Progress
from ..clip import box_to_read, may_touch, touches
from ..crs.georeference import Georeference, chosen_georeference
from ..outputs import work_folder, write_errors
from ..source import CloudSource, RasterOptions, opened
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


@contextmanager
def open_reader(source: CloudSource, progress: Progress) -> Iterator[Reader]:
    """The reader of `source`. Any converted copy is deleted when the block ends."""
    if source.reader:
        yield source.reader
        return
    with ExitStack() as cleanup:
        tiles = _open_tiles(source, cleanup, progress)
        is_mosaic = source.data is None and not source.raster and is_collection(Path(source.path))
        reader = Mosaic(source.name, tiles) if is_mosaic else tiles[0][1]
        if source.extent:
            box = _box(source, reader.georeference)
            tiles = [each for each in tiles if touches(each[1].bounds, box)] or tiles[:1]
            for _, tile in tiles:
                if isinstance(tile, CopcReader):
                    tile.narrow(box)
            reader = Mosaic(source.name, tiles) if is_mosaic else reader
            reader = clipped(reader, box, cleanup, progress)
        yield reader


def tiles_of(source: CloudSource) -> list[Path]:
    """`list_tiles`, less those that an index puts clear of the source's extent."""
    return list_tiles(source.path, partial(may_touch, source=source))


def _box(source: CloudSource, in_file: Georeference) -> Array:
    if source.extent is None:
        return np.array([[-np.inf] * 2, [np.inf] * 2])
    return box_to_read(source.extent, chosen_georeference(in_file, source.crs_wkt))


def _open_tiles(
    source: CloudSource, cleanup: ExitStack, progress: Progress
) -> list[tuple[str, Reader]]:
    path, name = Path(source.path), source.name
    if source.data is not None:
        return [(name, LasDataReader(source.data, name))]
    if source.raster:
        return [(name, RasterReader(path, name, source.raster, progress))]
    tiles = []
    for tile in tiles_of(source) if is_collection(path) else [path]:
        progress.check()
        own = replace(source, path=tile)
        tiles.append((own.name, _open_one(own, cleanup, progress)))
    return tiles


def _open_one(source: CloudSource, cleanup: ExitStack, progress: Progress) -> Reader:
    path, name = main_file(Path(source.path)), source.name
    with opened(path) as file:
        start = file.read(4096)
    ending = path.suffix.lower() if start and not start.startswith(b"LASF") else ".las"
    if ending == ".json":
        return EptReader(path, name, progress, partial(_box, source))
    if source.extent and starts_as_copc(start):
        return CopcReader(path, name, progress)
    if ending in PDAL_ENDINGS:
        temporary = Path(tempfile.gettempdir())
        with write_errors(temporary):
            folder = cleanup.enter_context(work_folder(temporary, private=True))
        return pdal.PdalReader(path, name, folder, progress)
    if ending in text_cloud.ENDINGS and is_text(start) and not is_ascii_grid(start):
        return text_cloud.TextReader(path, progress)
    if is_ascii_grid(start) or (ending not in (".las", ".laz") and is_raster(path)):
        return RasterReader(path, name, RasterOptions(), progress)
    return LasReader(path, name, progress)
