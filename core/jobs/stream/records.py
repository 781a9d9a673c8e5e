"""LAS records that are kept on disk until their verdicts can be written beside them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...io.cloud import Cloud
from ...io.crs.georeference import Georeference
from ...io.las.layout import Layout, as_bytes
from ...io.readers.base import pieces
from ...io.readers.mosaic import Mosaic
from ...io.spill import SpillFile

#: Records that are read or written at a time: four LAZ chunks, which threads share evenly.
CHUNK_POINTS = 200_000


@dataclass
class _Piece:
    """A `Reader` of one cloud in a spill file."""

    spill: SpillFile
    key: int
    layout: Layout
    georeference: Georeference
    count: int
    bounds: Array

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        (raw,) = self.spill.read(("records", self.key))
        return pieces(raw.reshape(-1).view(self.layout.dtype), size, into)


class RecordSpill:
    """Clouds of one CRS, one after the other. Their point formats and grids may differ."""

    def __init__(self, folder: Path | None) -> None:
        self._spill = SpillFile(folder)
        self._pieces: list[_Piece] = []
        self._layouts: dict[Layout, Layout] = {}
        self._first: Cloud | None = None

    def close(self) -> None:
        self._spill.close()

    def add(self, cloud: Cloud, *tables: Any) -> None:
        """`cloud` has at least one point. `tables` are kept with it, as by a `SpillFile`."""
        if self._first is None:
            self._first = replace(cloud, records=np.empty(0, cloud.layout.dtype), is_part=True)
        key, layout = len(self._pieces), self._layouts.setdefault(cloud.layout, cloud.layout)
        self._spill.add(("records", key), as_bytes(cloud.records))
        self._spill.add(("tables", key), *tables)
        place = self._first.georeference
        self._pieces.append(_Piece(self._spill, key, layout, place, len(cloud), cloud.bounds))

    def tables(self, number: int) -> list[Any]:
        """Those that were added with the cloud of that number, from 0."""
        return self._spill.read(("tables", number))

    def clouds(self) -> Iterator[Cloud]:
        """Each cloud that was added, in a layout that has room for them all."""
        if (first := self._first) is not None:
            whole = Mosaic(first.name, [(first.name, piece) for piece in self._pieces])
            for records in whole.batches(max(piece.count for piece in self._pieces)):
                yield replace(first, layout=whole.layout, records=records)
