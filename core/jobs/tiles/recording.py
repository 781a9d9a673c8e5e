"""One survey's verdicts and objects in one block, as the block's file holds them."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ...arrays import Array
from ...blocks.loading import BlockRows
from ...blocks.seams import first_points, seam_arrays, split_at_edge
from ...change.members import Members
from ...change.objects import ChangedObject, Describe, describe
from ...change.verdicts import Judged
from ...codes import Change
from ...evidence.dempster import MASS_STEPS
from ...progress import Progress
from ...survey import Rays
from ..runner.block import Block, points_name

#: What happened to the changed points of the earlier survey and of the later.
DIRECTIONS = ("disappeared", "appeared")
#: A point's result. `label` is 1 + its object's position among the block's, or 0; `change` is its
#: verdict if it is in no object; masses are in steps of `MASS_STEPS`.
RESULT = np.dtype(
    [
        ("row", "<u4"),
        ("label", "<u4"),
        ("conflict", "<u2"),
        ("support", "<u2"),
        ("change", "u1"),
        ("surface", "u1"),
    ]
)


def saved_object(saved: dict[str, Any]) -> ChangedObject:
    return ChangedObject(**{**saved, "outline": shapely.from_wkb(saved["outline"])})


def record(
    block: Block,
    side: int,
    judged: Judged,
    rows: BlockRows,
    rays: Rays,
    map_points: int,
    arrays: dict[str, Array],
    progress: Progress,
    describe: Describe = describe,
) -> dict[str, Any]:
    """Add one survey's results to `arrays`, and return their summary.

    The report's map gets `map_points` of the points.
    """
    evidence, pieces, is_core = judged.evidence, block.pieces[side], rows.is_core
    whole, crossing = split_at_edge(judged.found, is_core)
    objects = describe(evidence, whole, DIRECTIONS[side], progress)

    def ids_of(members: Members) -> Array:
        first = np.array([each.first_id for each in pieces], np.int64)
        return first[rows.piece[members.rows]] + rows.row[members.rows]

    result = np.zeros(len(evidence), RESULT)
    result["row"], result["surface"] = rows.row, evidence.surface
    result["change"] = judged.change
    result["conflict"] = evidence.conflict * MASS_STEPS
    result["support"] = evidence.support * MASS_STEPS
    result["label"][whole.rows] = whole.label + 1
    result["label"][crossing.rows] = crossing.label + 1 + len(objects)
    edges = np.searchsorted(rows.piece, np.arange(len(pieces) + 1))
    counts = np.zeros(len(Change), np.int64)
    for each, start, stop in zip(pieces, edges, edges[1:]):
        own = result[start:stop].take(np.flatnonzero(is_core[start:stop]))
        if len(own):
            arrays[points_name(side, each)] = own
            counts += np.bincount(own["change"][own["label"] == 0], minlength=len(Change))

    arrays.update(seam_arrays(side, evidence, crossing, ids_of(crossing), is_core))
    shown = np.flatnonzero(is_core)
    shown = shown[:: len(shown) // map_points + 1]
    arrays[f"map-{side}"] = np.column_stack([evidence.xyz[shown], result["change"][shown]])
    return {
        "objects": [{**vars(each), "outline": each.outline.wkb_hex} for each in objects],
        "first_points": first_points(ids_of(whole), whole.label).tolist(),
        "crossing": int(crossing.label.max(initial=-1)) + 1,
        "counts": counts.tolist(),
        "strips": [[n, s.source.name, s.error_degrees] for n, s in rays.strips.items()],
    }
