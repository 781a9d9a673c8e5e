"""How callers name a point cloud. Importable without the compiled dependencies."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Union

from ..errors import InputError


@dataclass(frozen=True)
class CloudSource:
    """A file, an EPT, a virtual point cloud or a folder of tiles, with a layer's settings."""

    path: str | Path
    crs_wkt: str | None = None  #: a CRS that the user has set; it wins over the file's
    filter: str = ""  #: a QGIS point cloud expression; only matching points are read

    @staticmethod
    def of(source: Source) -> CloudSource:
        return source if isinstance(source, CloudSource) else CloudSource(Path(source))

    @property
    def name(self) -> str:
        """What messages call it. Every EPT has the same file name, so its folder is added."""
        path = Path(self.path)
        return f"{path.parent.name}/{path.name}" if path.name == "ept.json" else path.name


Source = Union[CloudSource, str, "os.PathLike[str]"]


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
