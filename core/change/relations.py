"""Ranking changed objects, and pairing those that replaced one another or moved."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..spatial.polygons import shape_tree, sides
from .objects import ChangedObject

#: One object replaced another if they share this much of the smaller one's area.
REPLACED_OVERLAP = 0.3
#: The smaller has at least this share of the larger's area: a car replaces no house.
COMPARABLE_AREA = 0.25
#: Of two buildings on one spot only the higher is seen, so it is enough that they are this close.
TOUCHING_METRES = 0.5
#: An object is looked for this many metres from where it was.
MOVED_METRES = 25.0
#: Its measures may then differ by this share, plus this many metres for the sampling.
ALIKE_SHARE, ALIKE_METRES = 0.15, 0.3
MOVABLE = ("vehicle", "other")
#: What a cubic metre of each kind counts for in the ranking.
IMPORTANCE = {"building": 1.0, "terrain": 0.5, "other": 0.2, "vegetation": 0.1, "vehicle": 0.05}


def numbered(objects: Sequence[ChangedObject]) -> list[ChangedObject]:
    """The same objects in the same order, with their relations and ids: 1 matters most."""
    ranks = sorted(range(len(objects)), key=lambda k: _rank(objects[k]))
    ids = {position: rank + 1 for rank, position in enumerate(ranks)}
    return related([replace(each, id=ids[k]) for k, each in enumerate(objects)])


def related(objects: Sequence[ChangedObject]) -> list[ChangedObject]:
    """The same objects, which have ids, with `relation` and `related_id` filled in."""
    relations: dict[int, tuple[str, int]] = {}
    replacements = _pairs(objects, TOUCHING_METRES)
    overlaps = [(_overlap(gone, new), gone.id, new.id) for gone, new in replacements]
    for overlap, gone_id, new_id in sorted(overlaps, reverse=True):
        if overlap >= REPLACED_OVERLAP:
            relations.setdefault(gone_id, ("replaced", new_id))
            relations.setdefault(new_id, ("replaced", gone_id))

    # Cars are much alike, so a move is claimed only where there is a single match both ways.
    alike = _alike([each for each in objects if each.kind in MOVABLE and each.id not in relations])
    matches = Counter(each for pair in alike for each in pair)
    for gone_id, new_id in alike:
        if matches[gone_id] == matches[new_id] == 1:
            relations[gone_id], relations[new_id] = ("moved", new_id), ("moved", gone_id)

    found = (relations.get(each.id, (None, None)) for each in objects)
    return [replace(each, relation=how, related_id=to) for each, (how, to) in zip(objects, found)]


def _rank(each: ChangedObject) -> tuple[object, ...]:
    weight = IMPORTANCE[each.kind] * each.volume_m3 * each.confidence
    return -round(weight, 3), each.change, each.outline.bounds


def _pairs(
    objects: Sequence[ChangedObject], metres: float
) -> list[tuple[ChangedObject, ChangedObject]]:
    """Each object that disappeared with each that appeared within `metres` of it."""
    gone = [each for each in objects if each.change == "disappeared"]
    new = [each for each in objects if each.change == "appeared"]
    if not (gone and new):
        return []
    tree = shape_tree([each.outline for each in new])
    near = tree.query([each.outline for each in gone], "dwithin", metres)
    return [(gone[g], new[n]) for g, n in near.T]


def _overlap(one: ChangedObject, other: ChangedObject) -> float:
    if min(one.area_m2, other.area_m2) < COMPARABLE_AREA * max(one.area_m2, other.area_m2):
        return 0.0
    shared = one.outline.convex_hull.intersection(other.outline.convex_hull).area
    share = float(shared / min(one.area_m2, other.area_m2))
    return max(share, REPLACED_OVERLAP) if one.kind == other.kind == "building" else share


def _alike(objects: Sequence[ChangedObject]) -> list[tuple[int, int]]:
    """The ids of the nearby pairs of one kind and size."""
    plans = sides(np.array([each.outline for each in objects], object)).tolist()
    size = {each.id: (*plan, each.height_m) for each, plan in zip(objects, plans)}
    return [
        (gone.id, new.id)
        for gone, new in _pairs(objects, MOVED_METRES)
        if gone.kind == new.kind
        and all(
            abs(a - b) <= ALIKE_SHARE * max(a, b) + ALIKE_METRES
            for a, b in zip(size[gone.id], size[new.id])
        )
    ]
