"""The task that compares one block, and the file that it leaves."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...arrays import Array
from ...blocks.loading import BlockRows, load_block
from ...blocks.pieces import Box, Piece
from ...blocks.seams import first_points, seam_arrays, split_at_edge
from ...blocks.store import Store, replacing
from ...change.detect import Examined, examine
from ...change.members import Members
from ...change.objects import ChangedObject, describe
from ...change.pair_statistics import PairStatistics
from ...change.settings import Settings
from ...change.verdicts import without_objects
from ...checks.correction import Correction
from ...codes import Change
from ...evidence.dempster import MASS_STEPS
from ...progress import Progress
from ...surfaces.terrain import find_terrain
from .checking import screen_block
from .sampling import RayModels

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


@dataclass(frozen=True)
class Block:
    key: str
    core: Box  #: the cells whose points get their verdicts here
    outer: Box  #: with the margin
    pieces: Sequence[Sequence[Piece]]  #: those of each survey that reach `outer`
    statistics: PairStatistics
    settings: Settings
    map_points: int  #: how many points of each survey it gives to the report's map
    corrections: Sequence[Correction] = (Correction(), Correction())


def compare_block(
    store: Store,
    block: Block,
    names: Sequence[str],
    rays: Sequence[RayModels],
    progress: Progress,
) -> None:
    """Compare the two surveys in `block`, and write its file."""
    own = progress.holding_warnings()
    loaded = (
        load_block(store, name, pieces, fitted.models, block.core, block.outer, own.still())
        for name, pieces, fitted in zip(names, block.pieces, rays)
    )
    (before, before_rows, before_noise), (after, after_rows, after_noise) = (
        screen_block(*next(loaded), correction, own.still()) for correction in block.corrections
    )
    after = block.statistics.aligned(after)
    sides = [
        (before, before_rows, after, block.statistics.before_scales),
        (after, after_rows, before, block.statistics.after_scales),
    ]

    arrays: dict[str, Array] = {}
    summaries: list[dict[str, Any] | None] = []
    for k, (survey, rows, other, scales) in enumerate(sides):
        step = own.part(k / 2, (k + 1) / 2)
        if not rows.is_core.any():
            summaries.append(None)
            continue
        terrain = find_terrain(survey.points, scales.own, step.part(0, 0.1))
        near = survey.points.take(rows.is_context)
        examined = examine(near, other, scales, block.settings, step.part(0.1, 0.9), terrain)
        summary = _record(block, k, examined, rows.take(rows.is_context), arrays, step.part(0.9, 1))
        strips = [[n, s.source.name, s.error_degrees] for n, s in survey.rays.strips.items()]
        summaries.append({**summary, "strips": strips})
        del examined, near

    text = json.dumps(
        {"sides": summaries, "noise": [before_noise, after_noise], "warnings": own.warnings}
    )
    with replacing(store.block(block.key)) as file:
        np.savez(file, summary=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_summary(path: Path) -> dict[str, Any] | None:
    """None if the block's file is missing or damaged."""
    try:
        with np.load(path) as saved:
            return json.loads(saved["summary"].tobytes())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def saved_object(saved: dict[str, Any]) -> ChangedObject:
    return ChangedObject(**{**saved, "outline": shapely.from_wkb(saved["outline"])})


def _record(
    block: Block,
    side: int,
    examined: Examined,
    rows: BlockRows,
    arrays: dict[str, Array],
    progress: Progress,
) -> dict[str, Any]:
    """Add one survey's results to `arrays`, and return their summary."""
    evidence, pieces, is_core = examined.evidence, block.pieces[side], rows.is_core
    whole, crossing = split_at_edge(examined.members(progress.still()), is_core)
    objects = describe(evidence, whole, DIRECTIONS[side], progress)

    def ids_of(members: Members) -> Array:
        first = np.array([each.first_id for each in pieces], np.int64)
        return first[rows.piece[members.rows]] + rows.row[members.rows]

    result = np.zeros(len(evidence), RESULT)
    result["row"], result["surface"] = rows.row, evidence.surface
    result["change"] = without_objects(evidence, DIRECTIONS[side], examined.lone)
    result["conflict"] = evidence.conflict * MASS_STEPS
    result["support"] = evidence.support * MASS_STEPS
    result["label"][whole.rows] = whole.label + 1
    result["label"][crossing.rows] = crossing.label + 1 + len(objects)
    edges = np.searchsorted(rows.piece, np.arange(len(pieces) + 1))
    counts = np.zeros(len(Change), np.int64)
    for each, start, stop in zip(pieces, edges, edges[1:]):
        own = result[start:stop].take(np.flatnonzero(is_core[start:stop]))
        if len(own):
            arrays[f"points-{side}-{each.name}"] = own
            counts += np.bincount(own["change"][own["label"] == 0], minlength=len(Change))

    arrays.update(seam_arrays(side, evidence, crossing, ids_of(crossing), is_core))
    shown = np.flatnonzero(is_core)
    shown = shown[:: len(shown) // block.map_points + 1]
    arrays[f"map-{side}"] = np.column_stack([evidence.xyz[shown], result["change"][shown]])
    return {
        "objects": [{**vars(each), "outline": each.outline.wkb_hex} for each in objects],
        "first_points": first_points(ids_of(whole), whole.label).tolist(),
        "crossing": int(crossing.label.max(initial=-1)) + 1,
        "counts": counts.tolist(),
    }
