"""How callers name a point cloud. Importable without the compiled dependencies."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Union, cast

from ..errors import InputError
from ..progress import Progress
from .remote.fetch import RemoteFile, fetch_spans
from .remote.url import Location, Url, is_url, located

if TYPE_CHECKING:
    from laspy import LasData


#: Metres read beyond an extent. A pulse at 30 degrees gets that far while it passes something
#: 50 m high, and most buildings that cross the extent's edge end within it.
AIRBORNE_MARGIN = 30.0
#: The same for scans from the ground, whose pulses run level and end up to a street's length away.
GROUND_MARGIN = 100.0


@dataclass(frozen=True)
class Extent:
    """The rectangle that a job is limited to."""

    bounds: tuple[float, ...]  #: west, south, east and north
    crs: str = ""  #: WKT or a code; "" for the coordinates of each survey
    margin: float = AIRBORNE_MARGIN

    @staticmethod
    def of(given: Sequence[Any]) -> Extent:
        """From (west, south, east, north), which a CRS may follow."""
        try:
            west, south, east, north = (float(each) for each in given[:4])
            (crs,) = tuple(given[4:]) or ("",)
        except (TypeError, ValueError):
            west = south = east = north = math.nan
        if isinstance(given, str) or not all(
            0 < side < math.inf for side in (east - west, north - south)
        ):
            raise InputError(
                f"The extent must be west, south, east and north of some area, not {given!r}."
            )
        return Extent((west, south, east, north), str(crs or ""))

    def __str__(self) -> str:
        return "x {0:.10g} to {2:.10g}, y {1:.10g} to {3:.10g}".format(*self.bounds)


@dataclass(frozen=True)
class RasterOptions:
    """What a raster layer says beyond its file."""

    dataset: str = ""  #: GDAL's name for one of several rasters in the file, or in an archive
    band: int = 0  #: from 1; 0 if none is chosen
    no_data: tuple[tuple[float, float], ...] = ()  #: further ranges of stored values to leave out


@dataclass(frozen=True)
class CloudSource:
    """A cloud, a raster, a folder of tiles or a `laspy.LasData`, with a layer's settings."""

    path: str | Location  #: a web address becomes a `Url`; with `data`, only a name for messages
    crs_wkt: str | None = None  #: a CRS that the user has set; it wins over the file's
    filter: str = ""  #: a QGIS point cloud expression; only matching points are read
    data: LasData | None = field(default=None, compare=False, repr=False)
    #: The open reader, while `cloud.open_source` holds one.
    reader: Any = field(default=None, compare=False, repr=False)
    raster: RasterOptions | None = None  #: set for a raster layer
    extent: Extent | None = None  #: only the points in it and in its margin are read

    def __post_init__(self) -> None:
        if self.data is None and is_url(self.path):
            object.__setattr__(self, "path", located(self.path))

    @staticmethod
    def of(source: Source, name: str = "LasData") -> CloudSource:
        """`name` is what messages call a `laspy.LasData`, which has no file name."""
        if isinstance(source, CloudSource):
            return source
        if isinstance(source, (str, os.PathLike)):
            return CloudSource(located(source))
        if not (hasattr(source, "header") and hasattr(source, "points")):
            raise InputError(
                f"A {type(source).__name__} is not a point cloud. Give a path or a laspy.LasData."
            )
        return CloudSource(name, data=source)

    def within(self, extent: Extent | None) -> CloudSource:
        return self if extent is None else replace(self, extent=extent)

    @property
    def location(self) -> Location:
        return self.path if isinstance(self.path, Url) else Path(self.path)

    @property
    def name(self) -> str:
        """What messages call it. Every EPT has the same file name, so its folder is added."""
        path = self.location
        return f"{path.parent.name}/{path.name}" if path.name == "ept.json" else path.name


Source = Union[CloudSource, str, "os.PathLike[str]", "LasData"]


def file_and_layer(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """Of a path that may name a layer as QGIS does: "map.gpkg|layername=buildings"."""
    text, _, layer = str(Path(source)).partition("|layername=")
    return Path(text), layer


@contextmanager
def opened(path: Location, progress: Progress | None = None) -> Iterator[BinaryIO]:
    """`path` for reading, with the system's failures turned into messages."""
    if isinstance(path, Url):
        yield cast(BinaryIO, RemoteFile(path, progress or Progress()))
        return
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path, or choose it again.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the file and your access to it."
        ) from error


def read_spans(
    path: Location, spans: Sequence[tuple[int, int]], progress: Progress
) -> Iterator[bytes]:
    """The bytes of each (start, length) in turn."""
    if isinstance(path, Url):
        yield from fetch_spans(path, spans, progress)
        return
    with opened(path) as file:
        for start, length in spans:
            progress.check()
            file.seek(start)
            yield file.read(length)
