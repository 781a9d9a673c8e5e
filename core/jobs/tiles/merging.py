"""From the blocks' files to one numbered list of objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ...arrays import Array
from ...blocks.store import Store
from ...change.grouping import Members
from ...change.objects import ChangedObject, describe
from ...change.point_evidence import PointEvidence
from ...change.relations import numbered, related
from ...change.report import Overview
from ...change.verdicts import CODES
from ...codes import Change
from ...progress import Progress
from ...survey import RaySource, StripRays
from .compare import DIRECTIONS, first_points, saved_object, saved_seams

#: Each block's summary of one survey, by the block's key.
Summaries = Mapping[str, dict[str, Any]]


@dataclass(frozen=True)
class Merged:
    objects: list[ChangedObject]  #: by id
    ids: dict[str, int]  #: by what each object is recognised by
    #: For each survey and block, (labels + 1, 2): the id and `Change` that each label stands for.
    labels: list[dict[str, Array]]


def merge(
    store: Store, sides: Sequence[Summaries], known: Mapping[str, int], progress: Progress
) -> Merged:
    """Join the objects that cross seams, and number all. Those in `known` keep their ids, so
    that tiles which did not change need not be written again."""
    objects: list[ChangedObject] = []
    marks: list[str] = []
    positions: list[dict[str, Array]] = []
    for side, summaries in enumerate(sides):
        joined, firsts, position = _join_seams(
            store, side, summaries, progress.part(side / 2, (side + 1) / 2)
        )
        positions.append({})
        start = len(objects)
        objects += joined
        for key, summary in summaries.items():
            own = len(objects) + np.arange(len(summary["objects"]))
            positions[side][key] = np.append(own, start + position[key])
            objects += map(saved_object, summary["objects"])
            firsts += summary["first_points"]
        marks += [f"{side}-{first}" for first in firsts]

    objects = _with_ids(
        objects, [known.get(mark) for mark in marks], max(known.values(), default=0)
    )
    meaning = [(each.id, CODES[each.change][each.is_vegetation]) for each in objects]
    table = np.array([(0, 0), *meaning], np.uint32)
    return Merged(
        sorted(objects, key=lambda each: each.id),
        {mark: each.id for mark, each in zip(marks, objects)},
        [{key: table[np.append(0, own + 1)] for key, own in side.items()} for side in positions],
    )


def overview(
    store: Store, side: int, name: str, total: int, summaries: Summaries, merged: Merged
) -> Overview:
    """For the report. `total` is the survey's number of points."""
    counts = np.sum(
        [np.zeros(len(Change), int), *(s["counts"] for s in summaries.values())], axis=0
    )
    for each in merged.objects:
        if each.change == DIRECTIONS[side]:
            counts[CODES[each.change][each.is_vegetation]] += each.points
    counts[Change.NOT_COMPARED] += total - counts.sum()
    shown = [np.empty((0, 4), np.float32)]
    for key in summaries:
        with np.load(store.block(key)) as saved:
            shown.append(saved[f"map-{side}"])
    sample = np.concatenate(shown)
    strips = {
        number: StripRays(RaySource[source], 0, error)
        for summary in summaries.values()
        for number, source, error in summary["strips"]
    }
    return Overview(name, counts, sample[:, :3], sample[:, 3].astype(np.uint8), strips)


def _with_ids(
    objects: list[ChangedObject], ids: list[int | None], last: int
) -> list[ChangedObject]:
    """Objects with no id yet get the next ones after `last`, the most important first."""
    ranked, free = numbered(objects), count(last + 1)
    if not last:
        return ranked
    for position in sorted(range(len(objects)), key=lambda k: ranked[k].id):
        objects[position] = replace(objects[position], id=ids[position] or next(free))
    return related(objects)


def _join_seams(
    store: Store, side: int, summaries: Summaries, progress: Progress
) -> tuple[list[ChangedObject], list[int], dict[str, Array]]:
    """The objects that cross seams, their first points, and the one that each block's part is in.

    Two parts are one object if they share a point. Each block has the last word on its own points.
    """
    parts, offsets, total = [], {}, 0
    for key, summary in summaries.items():
        progress.check()
        offsets[key] = np.arange(total, total + summary["crossing"])
        if summary["crossing"]:
            with np.load(store.block(key)) as saved:
                evidence, members, ids, is_core = saved_seams(saved, side)
            parts.append((evidence, replace(members, label=members.label + total), ids, is_core))
        total += summary["crossing"]
    if not parts:
        return [], [], offsets

    evidence = PointEvidence.concatenate([part[0] for part in parts])
    members = Members.concatenate([part[1] for part in parts])
    ids, is_core = (np.concatenate([part[k] for part in parts]) for k in (2, 3))
    order = np.argsort(ids, kind="stable")
    same = np.flatnonzero(np.diff(ids[order]) == 0)
    pairs = members.label[order[same]], members.label[order[same + 1]]
    graph = coo_matrix((np.ones(len(same), bool), pairs), shape=(total, total))
    whole = connected_components(graph, directed=False)[1]

    own = members.take(is_core)
    label = whole[own.label]
    certainty = np.zeros(total)
    rising = np.argsort(own.certainty)
    certainty[label[rising]] = own.certainty[rising]
    own = replace(own, rows=np.flatnonzero(is_core), label=label, certainty=certainty[label])
    objects = describe(evidence, own, DIRECTIONS[side], progress)
    firsts = first_points(ids[is_core], label).tolist()
    return objects, firsts, {key: whole[labels] for key, labels in offsets.items()}
