"""A LAS or LAZ file on a web server. With no octree, it is fetched whole if it is needed at all."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..las.crs_records import georeference_of
from ..las.header import read_header
from ..outputs import scratch_folder, write_errors
from ..remote.fetch import fetch_in_parts, require_small
from ..remote.url import Url
from ..source import opened
from .las import LasReader


class RemoteLasReader:
    def __init__(
        self, url: Url, name: str, progress: Progress, cleanup: ExitStack, *, is_stale: bool = False
    ) -> None:
        """A header that `is_stale`, or looks so, is checked at once against a copy of the file.

        The points are then read from that copy, which `cleanup` deletes.
        """
        self._url, self._name, self._progress = url, name, progress
        self._copy: LasReader | None = None
        with opened(url, progress) as file:
            self.size = file.seek(0, 2)
            file.seek(0)
            header = read_header(file, self.size, name)
        self.layout, self.count, self.bounds = header.layout, header.count, header.bounds
        has_more = header.laszip is None and header.room(self.size) > header.count
        if is_stale or has_more or not header.count:
            require_small(name, header.count, self.size)
            self._copy = cleanup.enter_context(self._fetched(progress))
            self.count, self.bounds = self._copy.count, self._copy.bounds
        self.georeference = georeference_of(self.layout, self.bounds)

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        if self._copy:
            yield from self._copy.batches(size, into)
            return
        with self._fetched(self._progress.holding_warnings()) as copy:
            if copy.count != self.count:
                raise InputError(
                    f"The header of {self._name} does not count its {copy.count:,} points. "
                    "Download the file, and give that instead."
                )
            yield from copy.batches(size, into)

    @contextmanager
    def _fetched(self, progress: Progress) -> Iterator[LasReader]:
        with scratch_folder() as folder:
            with write_errors(folder), (folder / "copy.laz").open("wb") as file:
                file.writelines(fetch_in_parts(self._url, self._progress))
            yield LasReader(folder / "copy.laz", self._name, progress)
