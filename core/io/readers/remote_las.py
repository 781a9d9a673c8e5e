"""A LAS or LAZ file on a web server. With no octree, it is fetched whole if it is needed at all."""

from __future__ import annotations

from collections.abc import Iterator

from ...arrays import Array
from ...progress import Progress
from ..las.crs_records import georeference_of
from ..las.header import damaged, read_header
from ..outputs import scratch_folder, write_errors
from ..remote.fetch import fetch_in_parts
from ..remote.url import Url
from ..source import opened
from .las import LasReader


class RemoteLasReader:
    def __init__(self, url: Url, name: str, progress: Progress) -> None:
        self._url, self._name, self._progress = url, name, progress
        with opened(url, progress) as file:
            self.size = file.seek(0, 2)
            file.seek(0)
            header = read_header(file, self.size, name)
        self.layout, self.count, self.bounds = header.layout, header.count, header.bounds
        self.georeference = georeference_of(self.layout, self.bounds)

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        with scratch_folder() as folder:
            with write_errors(folder), (folder / "copy.laz").open("wb") as file:
                file.writelines(fetch_in_parts(self._url, self._progress))
            copy = LasReader(folder / "copy.laz", self._name, self._progress.holding_warnings())
            if copy.count != self.count:
                raise damaged(self._name, f"its header does not count its {copy.count:,} points")
            yield from copy.batches(size, into)
