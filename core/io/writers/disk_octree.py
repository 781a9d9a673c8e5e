"""Build an octree of more records than fit in memory, by sorting them into files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...progress import Progress
from ..las.layout import take_records
from .octree import KEPT, Cube, Key, empty_grid, is_leaf

#: Bytes of records that are held in memory at one time.
MEMORY_BYTES = 256 << 20
_BATCH_BYTES = 32 << 20


def nodes_from_disk(
    path: Path, cube: Cube, key: Key, progress: Progress
) -> Iterator[tuple[Key, Array]]:
    """The records of node `key` and of all below it, from the file `path`, which is used up.

    The nodes are the same as those of `Cube.nodes` for all the records at once.
    """
    kind = cube.layout.dtype
    size = path.stat().st_size
    if size <= MEMORY_BYTES or is_leaf(key, size // kind.itemsize):
        records = np.fromfile(path, np.uint8).view(kind)
        path.unlink()
        for node, rows in cube.nodes(records, progress, key):
            yield node, take_records(records, rows)
        return

    parts = [path.with_name(str(key.child(octant))) for octant in range(KEPT)]
    parts.append(path.with_name(f"{key}-kept"))
    _distribute(path, parts, cube, key, progress)
    path.unlink()
    yield key, np.fromfile(parts[KEPT], np.uint8).view(kind)
    for octant in range(KEPT):
        yield from nodes_from_disk(parts[octant], cube, key.child(octant), progress)


def _distribute(path: Path, parts: list[Path], cube: Cube, key: Key, progress: Progress) -> None:
    kind, taken = cube.layout.dtype, empty_grid()
    with path.open("rb") as file:
        while len(
            data := np.fromfile(file, np.uint8, _BATCH_BYTES // kind.itemsize * kind.itemsize)
        ):
            records = data.view(kind)
            groups = cube.split(key, records, np.arange(len(records), dtype=np.uint32), taken)
            for part, rows in zip(parts, groups):
                with part.open("ab") as out:
                    out.write(take_records(records, rows).view(np.uint8).data)
            progress.check()
