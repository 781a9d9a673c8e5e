"""How callers name a point cloud. Importable without the compiled dependencies."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Union

from ..errors import InputError

if TYPE_CHECKING:
    from laspy import LasData


@dataclass(frozen=True)
class RasterOptions:
    """What a raster layer says beyond its file."""

    dataset: str = ""  #: GDAL's name for one of several rasters in the file, or in an archive
    band: int = 0  #: from 1; 0 if none is chosen
    no_data: tuple[tuple[float, float], ...] = ()  #: further ranges of stored values to leave out


@dataclass(frozen=True)
class CloudSource:
    """A cloud, a raster, a folder of tiles or a `laspy.LasData`, with a layer's settings."""

    path: str | Path  #: with `data`, only a name for messages
    crs_wkt: str | None = None  #: a CRS that the user has set; it wins over the file's
    filter: str = ""  #: a QGIS point cloud expression; only matching points are read
    data: LasData | None = field(default=None, compare=False, repr=False)
    #: The open reader, while `cloud.open_source` holds one.
    reader: Any = field(default=None, compare=False, repr=False)
    raster: RasterOptions | None = None  #: set for a raster layer

    @staticmethod
    def of(source: Source, name: str = "LasData") -> CloudSource:
        """`name` is what messages call a `laspy.LasData`, which has no file name."""
        if isinstance(source, CloudSource):
            return source
        if isinstance(source, (str, os.PathLike)):
            return CloudSource(Path(source))
        if not (hasattr(source, "header") and hasattr(source, "points")):
            raise InputError(
                f"A {type(source).__name__} is not a point cloud. Give a path or a laspy.LasData."
            )
        return CloudSource(name, data=source)

    @property
    def name(self) -> str:
        """What messages call it. Every EPT has the same file name, so its folder is added."""
        path = Path(self.path)
        return f"{path.parent.name}/{path.name}" if path.name == "ept.json" else path.name


Source = Union[CloudSource, str, "os.PathLike[str]", "LasData"]


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """`path` for reading, with the system's failures turned into messages."""
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path, or choose it again.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the file and your access to it."
        ) from error
