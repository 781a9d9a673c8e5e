"""A reference as a survey of the block runner: its copy of the records, with the stored rays."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...io.crs.frame import Frame
from ...io.readers.base import pieces
from ...io.reference.reader import Reference
from ...io.source import CloudSource, Extent
from ...io.spill import RowSorter
from ...points import PerPoint
from ...progress import Progress
from ...spatial.extents import enclosing
from ...streaming.stored import boxes_of, in_groups
from ...survey import Rays
from ..inputs import SurveyFiles
from ..runner.inventory import Epoch


@contextmanager
def reference_epoch(
    reference: Reference,
    blocks: Array,
    frame: Frame,
    extent: Extent | None,
    folder: Path | None,
    progress: Progress,
) -> Iterator[Epoch]:
    """Only the points of `blocks` are usable. Their rays wait in a scratch file in `folder`."""
    source = CloudSource(reference.path, reader=_Records(reference, blocks), extent=extent)
    with closing(_StoredRays(reference, folder)) as rays:
        for group in in_groups(blocks.tolist()):
            progress.update(float(np.searchsorted(blocks, group[0])) / len(blocks))
            rays.add(group)
        epoch = Epoch.whole(SurveyFiles(source), progress)
        info = replace(epoch.info, count=int(reference.blocks["points"][blocks].sum()))
        yield replace(epoch, tiles=[replace(epoch.tiles[0], rays=rays)], infos=[info], frame=frame)


class _Records:
    """The `Reader` of a reference's copy of its survey. Its bounds are those of `blocks`."""

    def __init__(self, reference: Reference, blocks: Array) -> None:
        self._reference, frame = reference, reference.about.frame
        self.count, self.georeference = len(reference), frame.georeference
        self.layout = next(reference.source(1)).layout
        box = enclosing(boxes_of(reference, blocks))
        corners = frame.to_world(np.array(list(product(*box.T))))
        self.bounds = np.array([corners.min(axis=0), corners.max(axis=0)])

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        done = 0
        for part in self._reference.source():
            yield from pieces(part.records, size, None if into is None else into[done:])
            done += len(part)


@dataclass(frozen=True)
class _RayRows(PerPoint):
    row: Array
    direction: Array
    length: Array
    strip: Array


class _StoredRays:
    """A reference keeps its rays by place. These are the same in the order of its records."""

    def __init__(self, reference: Reference, folder: Path | None) -> None:
        self._reference, self.strips = reference, reference.about.strips
        self._sorter = RowSorter(self._read([]), folder)

    def close(self) -> None:
        self._sorter.close()

    def add(self, blocks: list[int]) -> None:
        self._sorter.add(self._read(blocks))

    def between(self, start: int, stop: int) -> tuple[Array, Rays]:
        found, numbers = self._sorter.between(start, stop), np.array(list(self.strips), np.int32)
        return found.row, Rays(found.direction, found.length, numbers[found.strip], self.strips)

    def _read(self, blocks: list[int]) -> _RayRows:
        return _RayRows(*self._reference.columns(blocks, "row", "direction", "length", "strip"))
