"""Choose the reader for an input."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...progress import Progress
from ..outputs import work_folder, write_errors
from ..source import CloudSource, RasterOptions, opened
from ..text.parse import is_text
from ..tiles import PDAL_ENDINGS, is_collection, list_tiles, main_file
from . import pdal
from . import text as text_cloud
from .base import Reader
from .ept import EptReader
from .gdal_band import is_ascii_grid, is_raster
from .las import LasReader
from .lasdata import LasDataReader
from .mosaic import Mosaic
from .raster import RasterReader


@contextmanager
def open_reader(source: CloudSource, progress: Progress) -> Iterator[Reader]:
    """The reader of `source`. Any converted copy is deleted when the block ends."""
    if source.reader or source.data is not None:
        yield source.reader or LasDataReader(source.data, source.name)
        return
    path = Path(source.path)
    if source.raster:
        yield RasterReader(path, source.name, source.raster, progress)
        return
    with ExitStack() as cleanup:
        if not is_collection(path):
            yield _open_one(path, source.name, cleanup, progress)
            return
        tiles = []
        for tile in list_tiles(path):
            progress.check()
            name = CloudSource(tile).name
            tiles.append((name, _open_one(tile, name, cleanup, progress)))
        yield Mosaic(source.name, tiles)


def _open_one(path: Path, name: str, cleanup: ExitStack, progress: Progress) -> Reader:
    path = main_file(path)
    with opened(path) as file:
        start = file.read(4096)
    ending = path.suffix.lower() if start and not start.startswith(b"LASF") else ".las"
    if ending == ".json":
        return EptReader(path, name, progress)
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
