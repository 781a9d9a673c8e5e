"""The files in a folder of tiles or in a virtual point cloud."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from ..errors import InputError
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


def is_collection(path: Path) -> bool:
    """True for a virtual point cloud or a folder of tiles."""
    if _is_folder(path):
        return main_file(path) == path
    return path.suffix.lower() in (".vpc", ".vpz")


def list_tiles(
    folder_or_vpc: str | os.PathLike[str], wanted: Callable[[Any], bool] | None = None
) -> list[Path]:
    """The tiles, in a fixed order. They are not opened. A single cloud is its own only tile.

    Of a virtual point cloud, only the items that are `wanted` are listed, or else the first.
    """
    path = Path(folder_or_vpc)
    if not is_collection(path):
        with opened(main_file(path)):
            return [path]
    tiles = _in_folder(path) if path.is_dir() else _in_vpc(path, wanted)
    if not tiles:
        raise InputError(f"{path} holds no point cloud tiles. Choose one with LAS or LAZ files.")
    return tiles


def read_json(path: Path) -> Any:
    """The JSON in `path`, in any Unicode encoding, or in the .vpc inside a .vpz."""
    try:
        with opened(path) as file:
            if path.suffix.lower() != ".vpz":
                return json.loads(file.read(min(path.stat().st_size, _LARGEST_JSON)))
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


def _in_vpc(path: Path, wanted: Callable[[Any], bool] | None) -> list[Path]:
    index = read_json(path)
    try:
        items = [each for each in index["features"] if not wanted or wanted(each)]
        assets = [item["assets"] for item in items or index["features"][:1]]
        links = [each.get("data", next(iter(each.values()), {}))["href"] for each in assets]
        return list(dict.fromkeys(_checked(_local_path(link, path), link, path) for link in links))
    except (KeyError, IndexError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"{path.name} is not a virtual point cloud: it does not list a file for each of its "
            "features. Build it again."
        ) from error


def _local_path(link: str, vpc: Path) -> Path:
    if not link or "\0" in link:
        raise ValueError(link)
    os.fsencode(link)
    if link.startswith("file:"):
        return Path(url2pathname(urlparse(link).path))
    if "://" in link or link.startswith("/vsi"):
        raise InputError(
            f"{vpc.name} lists {link}, which is not a local file. Download the tiles and build "
            "the virtual point cloud from the copies."
        )
    spellings = [vpc.parent / text for text in (link, unquote(link), link.replace("\\", "/"))]
    return next((path for path in spellings if os.path.exists(path)), spellings[0])  # noqa: PTH110


def _checked(tile: Path, link: str, vpc: Path) -> Path:
    if _is_folder(tile) and main_file(tile) == tile:
        cause = "a folder"
    elif tile.suffix.lower() in (".vpc", ".vpz"):
        cause = "a virtual point cloud itself"
    else:
        return tile
    raise InputError(
        f'{vpc.name} lists "{link}", which is {cause} and not a tile. Build it again from the '
        "tiles' files."
    )
