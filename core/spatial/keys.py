"""Binning: an integer key for each point's cell or voxel, and rows grouped by key.

Every grid in core is built from these. Cells are anchored to the frame's origin: cell (i, j) covers
x from `i * size` and y from `j * size`.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels import kernel

#: The key of a row that `label_keys` is to leave out.
NO_KEY = -(1 << 63)


def cell_keys(xy: Array, size: float) -> Array:
    """The int64 key of each point's square cell of `size` metres. Further columns are ignored."""
    return pack(np.floor(xy[:, 0] / size), np.floor(xy[:, 1] / size))


def pack(i: Array, j: Array) -> Array:
    """One int64 for each pair of 32-bit whole numbers. Keys sort by `i`, then `j`, and add up."""
    return (i.astype(np.int64) << 32) + j.astype(np.int64)


def unpack(keys: Array) -> Array:
    """(n, 2): the pairs that `pack` was given."""
    i = (keys + (1 << 31)) >> 32
    return np.column_stack([i, keys - (i << 32)])


def voxel_keys(xyz: Array, size: float, padding: int = 0) -> tuple[Array, list[int]]:
    """Each point's voxel as a flat index into the least grid that holds them, and its shape.

    `xyz` may have any number of columns. The grid gets `padding` empty voxels along each.
    """
    keys, shape = np.zeros(len(xyz), np.int64), []
    for values in xyz.T:
        index = np.floor(values / size).astype(np.int64)
        index -= index.min(initial=np.iinfo(np.int64).max)
        shape.append(int(index.max(initial=0)) + 1 + padding)
        keys = keys * shape[-1] + index
    return keys, shape


def unique_voxels(xyz: Array, size: float) -> tuple[Array, Array]:
    """The first row in each occupied voxel, and each row's voxel. Voxels are sorted by position."""
    _, first, voxel = np.unique(voxel_keys(xyz, size)[0], return_index=True, return_inverse=True)
    return first, voxel


def label_keys(keys: Array) -> tuple[Array, Array]:
    """The first row with each distinct int64 key, and each row's label: its place in that list.

    Like `np.unique`, but in linear time and in order of appearance. `NO_KEY` gets the label -1.
    """
    table = np.zeros(1 << (len(keys) + len(keys) // 4).bit_length(), np.int32)
    first, label = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    count = _hash_keys(keys, table, np.empty_like(keys), first, label)
    return first[:count].copy(), label


def sort_by_label(label: Array, count: int, order: Array | None = None) -> tuple[Array, Array]:
    """A stable counting sort: label k, below `count`, has the rows `rows[starts[k]:starts[k+1]]`.

    Returns `rows` and `starts`, both int32. Rows with a negative label are left out. Those that
    share a label stay in the order of `order`, an int32 permutation, if it is given.
    """
    rows, starts = np.empty(len(label), np.int32), np.zeros(count + 2, np.int32)
    order = rows[:0] if order is None else order
    _counting_sort(np.ascontiguousarray(label, np.int32), order, rows, starts)
    return rows[: starts[-1]], starts[:-1]


def rows_by_label(label: Array, count: int = 0) -> list[Array]:
    """For each label from 0 up, and for at least `count` labels, the rows that have it."""
    rows, starts = sort_by_label(label, max(int(label.max()) + 1 if len(label) else 0, count))
    return np.split(rows.astype(np.intp), starts[1:])[:-1]


@kernel
def _hash_keys(keys: Array, table: Array, distinct: Array, first: Array, label: Array) -> int:
    """Open addressing: `table` holds a label plus one. Returns the number of labels."""
    count, found, previous, mask = 0, -1, NO_KEY, len(table) - 1
    for row in range(len(keys)):
        key = keys[row]
        if key != previous and key != NO_KEY:  # successive points mostly share their cell
            slot = (key ^ key >> 29) * 0x2545F4914F6CDD1D >> 30 & mask
            while table[slot] and distinct[table[slot] - 1] != key:
                slot = (slot + 1) & mask
            if not table[slot]:
                distinct[count], first[count] = key, row
                count += 1
                table[slot] = count
            found, previous = table[slot] - 1, key
        label[row] = -1 if key == NO_KEY else found
    return count


@kernel
def _counting_sort(label: Array, order: Array, rows: Array, starts: Array) -> None:
    for own in label:
        if own >= 0:
            starts[own + 2] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    for at in range(len(label)):
        row = order[at] if len(order) else at
        if label[row] >= 0:
            rows[starts[label[row] + 1]] = row
            starts[label[row] + 1] += 1
