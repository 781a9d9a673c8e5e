"""The level-of-detail octree that COPC and EPT share.

A node keeps the first point that falls in each cell of a grid laid over it, and hands the others
to its children. Points stay in file order within a node, which is what LAZ compresses best.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels import inlined, kernel
from ...parallel import run
from ...progress import Progress
from ..las.layout import Layout, as_bytes

#: Grid cells along a node's edge, as in Entwine and PDAL.
SPAN = 128
#: A node with no more points is not split. Starting a LAZ chunk costs as much as 2,000 points.
LEAF_POINTS = 100_000
#: Keys are 32-bit, and identical points would be split for ever.
DEEPEST = 30
#: The group of the points that a node keeps; 0 to 7 are its children.
KEPT = 8


class Key(NamedTuple):
    """A node's depth, and its position among the nodes of that depth."""

    depth: int = 0
    x: int = 0
    y: int = 0
    z: int = 0

    def child(self, octant: int) -> Key:
        x, y, z = (2 * at + (octant >> axis & 1) for axis, at in enumerate(self[1:]))
        return Key(self.depth + 1, x, y, z)

    def __str__(self) -> str:
        return "-".join(map(str, self))


ROOT = Key()


@dataclass(frozen=True, eq=False)
class Cube:
    """The root node, in the cloud's own units."""

    low: Array
    side: float
    layout: Layout

    @staticmethod
    def around(bounds: Array, layout: Layout) -> Cube:
        """It rises from the lowest point, so that flat land is not cut into two layers."""
        margin = np.array(layout.scales) / 2
        return Cube(bounds[0] - margin, float((bounds[1] - bounds[0] + 2 * margin).max()), layout)

    def split(self, key: Key, records: Array, rows: Array, taken: Array) -> list[Array]:
        """`rows` of `records` in nine groups: one per child, then those that the node keeps.

        `taken`, from `empty_grid`, remembers the node's full cells from one call to the next.
        """
        side, scales = self.side / 2**key.depth, np.array(self.layout.scales)
        corner = (self.low + side * np.array(key[1:]) - self.layout.offsets) / scales
        grouped, ends = np.empty_like(rows), np.zeros(KEPT + 1, np.int64)
        _split(as_bytes(records), rows, corner, scales * SPAN / side, taken, grouped, ends)
        return np.split(grouped, ends[:-1])

    def nodes(
        self, records: Array, progress: Progress, top: Key = ROOT
    ) -> Iterator[tuple[Key, Array]]:
        """The rows in `top` and in each node below it, parents first. No node is empty."""
        level = [(top, np.arange(len(records), dtype=np.uint32))] if len(records) else []
        while level:
            full = [node for node in level if not is_leaf(node[0], len(node[1]))]
            yield from (node for node in level if is_leaf(node[0], len(node[1])))
            parts = run(lambda n: self.split(n[0], records, n[1], empty_grid()), full, progress)
            level = []
            for (key, _), groups in zip(full, parts):
                yield key, groups[KEPT].copy()
                level += [(key.child(i), rows) for i, rows in enumerate(groups[:KEPT]) if len(rows)]


def is_leaf(key: Key, count: int) -> bool:
    return count <= LEAF_POINTS or key.depth == DEEPEST


def empty_grid() -> Array:
    return np.zeros(SPAN**3, np.bool_)


@inlined
def _cell(record: Array, axis: int, corner: Array, cells_per_step: Array) -> int:
    at = 4 * axis  # records are packed, so a coordinate cannot be read as an aligned integer
    stored = np.int32(
        record[at] | record[at + 1] << 8 | record[at + 2] << 16 | record[at + 3] << 24
    )
    return min(max(int((stored - corner[axis]) * cells_per_step[axis]), 0), SPAN - 1)


@kernel
def _split(
    records: Array,
    rows: Array,
    corner: Array,
    cells_per_step: Array,
    taken: Array,
    grouped: Array,
    ends: Array,
) -> None:
    """A counting sort of `rows` into `grouped`, where group g ends at `ends[g]`."""
    groups = np.empty(len(rows), np.uint8)
    half = SPAN // 2
    for i in range(len(rows)):
        record = records[rows[i]]
        x = _cell(record, 0, corner, cells_per_step)
        y = _cell(record, 1, corner, cells_per_step)
        z = _cell(record, 2, corner, cells_per_step)
        cell = (z * SPAN + y) * SPAN + x
        group = (x >= half) + 2 * (y >= half) + 4 * (z >= half) if taken[cell] else KEPT
        taken[cell] = True
        groups[i] = group
        ends[group] += 1
    start = 0
    for group in range(KEPT + 1):
        ends[group], start = start, start + ends[group]
    for i in range(len(rows)):
        grouped[ends[groups[i]]] = rows[i]
        ends[groups[i]] += 1
