"""The files in a folder of tiles or in a virtual point cloud."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from ..errors import InputError
from ..progress import Progress
from .remote.fetch import fetch_files
from .remote.url import Location, Url, is_url, located
from .source import opened

_LAS_ENDINGS = (".las", ".laz")
#: Clouds that PDAL converts for us. Text is left out: in a folder it is more often a note.
PDAL_ENDINGS = (".e57", ".ply", ".pcd", ".bpf", ".pts", ".ptx")
#: Bytes: an index of a million tiles is smaller.
_LARGEST_JSON = 1 << 30


def is_cloud_name(path: Path) -> bool:
    return path.suffix.lower() in _LAS_ENDINGS + PDAL_ENDINGS


def main_file(path: Path) -> Path:
    """The file that stands for the folder of an EPT or an Esri grid; any other path as it is."""
    inside = (path / name for name in ("ept.json", "hdr.adf") if _is_folder(path))
    return next((file for file in inside if file.is_file()), path)


def is_collection(path: Location) -> bool:
    """True for a virtual point cloud or a folder of tiles."""
    if isinstance(path, Path) and _is_folder(path):
        return main_file(path) == path
    return path.suffix.lower() in (".vpc", ".vpz")


def list_tiles(
    folder_or_vpc: str | os.PathLike[str],
    wanted: Callable[[Any], bool] | None = None,
    progress: Progress | None = None,
) -> list[Location]:
    """The tiles, in a fixed order. They are not opened. A single cloud is its own only tile.

    Of a virtual point cloud, only the items that are `wanted` are listed, or else the first.
    """
    path = located(folder_or_vpc)
    if not is_collection(path):
        if isinstance(path, Url):
            return [path]
        with opened(main_file(path)):
            return [path]
    if isinstance(path, Path) and path.is_dir():
        tiles: list[Location] = [*_in_folder(path)]
    else:
        tiles = _in_vpc(path, wanted, progress)
    if not tiles:
        raise InputError(f"{path} holds no point cloud tiles. Choose one with LAS or LAZ files.")
    return tiles


def local_tiles(folder_or_vpc: str | os.PathLike[str]) -> list[Path]:
    """`list_tiles`, less those on the web."""
    return [tile for tile in list_tiles(Path(folder_or_vpc)) if isinstance(tile, Path)]


def read_json(path: Location, progress: Progress | None = None) -> Any:
    """The JSON in `path`, in any Unicode encoding, or in the .vpc inside a .vpz."""
    try:
        with _whole(path, progress or Progress()) as file:
            if path.suffix.lower() != ".vpz":
                size = file.seek(0, os.SEEK_END)
                file.seek(0)
                return json.loads(file.read(min(size, _LARGEST_JSON)))
            with zipfile.ZipFile(file) as archive:
                inner = [i for i in archive.infolist() if i.filename.lower().endswith(".vpc")]
                if len(inner) != 1 or inner[0].file_size > _LARGEST_JSON:
                    raise ValueError("it does not hold exactly one .vpc file")
                return json.loads(archive.read(inner[0]))
    except (ValueError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Build or copy it again.") from error


def _is_folder(path: Path) -> bool:
    """`Path.is_dir` raises for a name that is too long. Opening it gives the better message."""
    return os.path.isdir(path)  # noqa: PTH112


def _whole(path: Location, progress: Progress) -> AbstractContextManager[BinaryIO]:
    if isinstance(path, Url):
        return io.BytesIO(b"".join(fetch_files([path], progress)))
    return opened(path)


def _in_folder(folder: Path) -> list[Path]:
    """The clouds in `folder`, or in its subfolders if it has none itself."""
    for pattern in ("*", "**/*"):
        found = [
            path
            for path in sorted(folder.glob(pattern))
            if is_cloud_name(path)
            and not path.is_dir()
            and not any(_is_private(part) for part in path.relative_to(folder).parts)
        ]
        if found:
            return _without_copies(found)
    return []


def _is_private(name: str) -> bool:
    """Hidden files, and the tiles of an index that QGIS has built beside a cloud."""
    return name.startswith(".") or name == "ept-data"


def _without_copies(paths: list[Path]) -> list[Path]:
    """One file per tile: loading tile.laz makes QGIS write tile.copc.laz beside it."""
    chosen: dict[Path, Path] = {}
    for path in sorted(paths, key=lambda p: (p.suffix.lower() not in _LAS_ENDINGS, len(p.name))):
        stem = path.with_suffix("")
        chosen.setdefault(stem.with_suffix("") if stem.suffix.lower() == ".copc" else stem, path)
    return sorted(chosen.values())


def _in_vpc(
    path: Location, wanted: Callable[[Any], bool] | None, progress: Progress | None
) -> list[Location]:
    index = read_json(path, progress)
    try:
        items = [each for each in index["features"] if not wanted or wanted(each)]
        assets = [item["assets"] for item in items or index["features"][:1]]
        links = [each.get("data", next(iter(each.values()), {}))["href"] for each in assets]
        return list(dict.fromkeys(_checked(_linked(link, path), link, path) for link in links))
    except (KeyError, IndexError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"{path.name} is not a virtual point cloud: it does not list a file for each of its "
            "features. Build it again."
        ) from error


def _linked(link: str, vpc: Location) -> Location:
    if not link or "\0" in link:
        raise ValueError(link)
    os.fsencode(link)
    if isinstance(vpc, Url):
        return vpc.linked(link)
    if link.startswith("file:"):
        return Path(url2pathname(urlparse(link).path))
    if is_url(link.removeprefix("/vsicurl/")):
        return located(link.removeprefix("/vsicurl/"))
    if "://" in link or link.startswith("/vsi"):
        raise InputError(
            f"{vpc.name} lists a tile that is not a local file or a web address. Download the "
            "tiles and build the virtual point cloud from the copies."
        )
    spellings = [vpc.parent / text for text in (link, unquote(link), link.replace("\\", "/"))]
    return next((path for path in spellings if os.path.exists(path)), spellings[0])  # noqa: PTH110


def _checked(tile: Location, link: str, vpc: Location) -> Location:
    if isinstance(tile, Url):
        link = str(tile)
    if isinstance(tile, Path) and _is_folder(tile) and main_file(tile) == tile:
        cause = "a folder"
    elif tile.suffix.lower() in (".vpc", ".vpz"):
        cause = "a virtual point cloud itself"
    else:
        return tile
    raise InputError(
        f'{vpc.name} lists "{link}", which is {cause} and not a tile. Build it again from the '
        "tiles' files."
    )
