"""Objects that cross the edges of blocks: cut there, saved in parts, and joined again."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import fields, replace

import numpy as np

from ..arrays import Array
from ..change.members import Members
from ..change.merging import ObjectMerger
from ..change.objects import ChangedObject, Describe, describe
from ..change.point_evidence import PointEvidence
from ..progress import Progress
from .store import Store


def split_at_edge(members: Members, is_core: Array) -> tuple[Members, Members]:
    """The objects that lie wholly in a block's core, and those that lie partly in it."""
    label = members.label
    share = (np.bincount(label, is_core[members.rows]) / np.bincount(label))[label]
    whole, crossing = (
        replace(part, label=np.unique(part.label, return_inverse=True)[1])
        for part in (members.take(share == 1), members.take((share > 0) & (share < 1)))
    )
    return whole, crossing


def seam_arrays(
    side: int, evidence: PointEvidence, crossing: Members, point_ids: Array, is_core: Array
) -> dict[str, Array]:
    """What a block's file holds for `join_seams`. `point_ids` are those of the `crossing`."""
    columns = {**vars(evidence.take(crossing.rows)), **vars(crossing)}
    columns.update(id=point_ids, core=is_core[crossing.rows])
    return {f"seam-{side}-{name}": array for name, array in columns.items()}


def first_points(point_ids: Array, label: Array) -> Array:
    """The least point id of each label, by which the next run recognises an object."""
    order = np.lexsort((point_ids, label))
    return point_ids[order][np.flatnonzero(np.diff(label[order], prepend=-1))]


def join_seams(
    store: Store,
    side: int,
    change: str,
    counts: Mapping[str, int],
    progress: Progress,
    describe: Describe = describe,
) -> tuple[list[ChangedObject], list[int], dict[str, Array]]:
    """Join the parts, of which each block has `counts[key]`, wherever two share a point.

    Returns the objects, their `first_points`, and by block the object that each part is in. A
    point counts only in the block whose core it lies in. An object is as certain as its best part.
    """
    ends = np.cumsum([0, *counts.values()], dtype=np.int64)
    if not ends[-1]:
        return [], [], dict.fromkeys(counts, np.empty(0, np.int64))
    with closing(ObjectMerger(change, store.folder)) as merger:
        seen = []
        for key, start in ((key, start) for key, start in zip(counts, ends) if counts[key]):
            progress.check()
            evidence, members, ids, is_core = _read_seam(store, key, side)
            members = replace(members, label=members.label + start + 1)
            merger.add(start, evidence.take(is_core), members.take(is_core))
            seen.append((ids, members.label, members.certainty, is_core))
        ids, part, certainty, is_core = map(np.concatenate, zip(*seen))
        order = np.argsort(ids, kind="stable")
        same = np.flatnonzero(np.diff(ids[order]) == 0)
        for pair in set(zip(part[order[same]].tolist(), part[order[same + 1]].tolist())):
            merger.join(pair)
        joined, position = np.unique(merger.current(np.arange(ends[-1]) + 1), return_inverse=True)
        objects = merger.describe(joined.tolist(), progress, describe)

    label, best = position[part[is_core] - 1], np.zeros(len(objects))
    np.maximum.at(best, label, certainty[is_core])
    objects = [replace(each, confidence=value) for each, value in zip(objects, best.tolist())]
    firsts = first_points(ids[is_core], label).tolist()
    return objects, firsts, dict(zip(counts, np.split(position, ends[1:])))


def _read_seam(store: Store, key: str, side: int) -> tuple[PointEvidence, Members, Array, Array]:
    with np.load(store.block(key)) as saved:

        def columns(table: type) -> list[Array]:
            return [saved[f"seam-{side}-{each.name}"] for each in fields(table)]

        ids, is_core = saved[f"seam-{side}-id"], saved[f"seam-{side}-core"]
        return PointEvidence(*columns(PointEvidence)), Members(*columns(Members)), ids, is_core
