"""From the blocks' files to one numbered list of objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ...arrays import Array
from ...blocks.seams import join_seams
from ...blocks.store import Store
from ...change.objects import ChangedObject, Describe, describe
from ...change.relations import numbered, related
from ...change.report import Overview
from ...change.verdicts import CODES
from ...codes import Change
from ...progress import Progress
from ...survey import RaySource, StripRays
from .recording import DIRECTIONS, saved_object

#: Each block's summary of one survey, by the block's key.
Summaries = Mapping[str, dict[str, Any]]


@dataclass(frozen=True)
class Merged:
    objects: list[ChangedObject]  #: by id
    ids: dict[str, int]  #: by survey and `seams.first_points`, to recognise them in the next run
    #: For each survey and block, (labels + 1, 2): the id and `Change` that each label stands for.
    labels: list[dict[str, Array]]


def merge(
    store: Store,
    sides: Sequence[Summaries],
    known: Mapping[str, int],
    progress: Progress,
    describe: Describe = describe,
) -> Merged:
    """Join the objects that cross seams, and number all. Those in `known` keep their ids, so
    that tiles which did not change need not be written again."""
    objects: list[ChangedObject] = []
    signatures: list[str] = []
    positions: list[dict[str, Array]] = []
    for side, summaries in enumerate(sides):
        counts = {key: summary["crossing"] for key, summary in summaries.items()}
        step = progress.part(side / 2, (side + 1) / 2)
        joined, firsts, position = join_seams(store, side, DIRECTIONS[side], counts, step, describe)
        positions.append({})
        start = len(objects)
        objects += joined
        for key, summary in summaries.items():
            own = len(objects) + np.arange(len(summary["objects"]))
            positions[side][key] = np.append(own, start + position[key])
            objects += map(saved_object, summary["objects"])
            firsts += summary["first_points"]
        signatures += [f"{side}-{first}" for first in firsts]

    objects = _with_ids(
        objects, [known.get(signature) for signature in signatures], max(known.values(), default=0)
    )
    meaning = [(each.id, CODES[each.change][each.is_vegetation]) for each in objects]
    table = np.array([(0, 0), *meaning], np.uint32)
    return Merged(
        sorted(objects, key=lambda each: each.id),
        {signature: each.id for signature, each in zip(signatures, objects)},
        [{key: table[np.append(0, own + 1)] for key, own in side.items()} for side in positions],
    )


def overview(
    store: Store, side: int, name: str, total: int, summaries: Summaries, merged: Merged
) -> Overview:
    """For the report. `total` is the survey's number of points."""
    counts = np.sum(
        [np.zeros(len(Change), np.int64), *(s["counts"] for s in summaries.values())], axis=0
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
