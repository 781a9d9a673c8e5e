"""How callers name a point cloud. Importable without the compiled dependencies."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Union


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
