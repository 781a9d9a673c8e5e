"""The task that compares one block, and the file that it leaves."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...arrays import Array
from ...blocks.pieces import CELL, Box, Piece, cells_of, in_box, read_piece
from ...blocks.seams import first_points, seam_arrays, split_at_edge
from ...blocks.store import Store, replacing
from ...change.detect import Examined, examine
from ...change.grouping import Members
from ...change.objects import ChangedObject, describe
from ...change.pair_statistics import PairStatistics
from ...change.settings import Settings
from ...change.verdicts import without_objects
from ...codes import Change
from ...evidence.dempster import MASS_STEPS
from ...points import Points
from ...progress import Progress
from ...rays.model import StripModel, apply_models
from ...surfaces.terrain import find_terrain
from ...survey import Rays, Survey
from .sampling import CONTEXT_METRES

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
class Side:
    """One survey's part in a block."""

    name: str
    pieces: Sequence[Piece]  #: those that reach the block's margin
    models: Sequence[StripModel]


@dataclass(frozen=True)
class Block:
    key: str
    core: Box  #: the cells whose points get their verdicts here
    outer: Box  #: with the margin
    sides: Sequence[Side]
    statistics: PairStatistics
    settings: Settings
    map_points: int  #: how many points of each survey it gives to the report's map


@dataclass(frozen=True)
class _Loaded:
    """A survey around a block. The arrays have a row for each of its points."""

    survey: Survey
    is_core: Array
    is_context: Array
    piece: Array
    row: Array


def compare_block(store: Store, block: Block, progress: Progress) -> None:
    """Compare the surveys in `block`, and write its file."""
    own = progress.holding_warnings()
    loaded = [_load(store, block, side, own.still()) for side in block.sides]
    if block.statistics.transform is not None:
        loaded[1] = replace(loaded[1], survey=block.statistics.transform.move(loaded[1].survey))

    arrays: dict[str, Array] = {}
    summaries: list[dict[str, Any] | None] = []
    for k, scales in enumerate((block.statistics.before_scales, block.statistics.after_scales)):
        step, here = own.part(k / 2, (k + 1) / 2), loaded[k]
        if not here.is_core.any():
            summaries.append(None)
            continue
        terrain = find_terrain(here.survey.points, scales.own, step.part(0, 0.1))
        rows = np.flatnonzero(here.is_context)
        near, other = here.survey.points.take(rows), loaded[1 - k].survey
        examined = examine(near, other, scales, block.settings, step.part(0.1, 0.9), terrain)
        places = here.is_core[rows], here.piece[rows], here.row[rows]
        summary = _record(block, k, examined, *places, arrays, step.part(0.9, 1))
        strips = [[n, s.source.name, s.error_degrees] for n, s in here.survey.rays.strips.items()]
        summaries.append({**summary, "strips": strips})
        del examined, near

    text = json.dumps({"sides": summaries, "warnings": own.warnings})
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


def _load(store: Store, block: Block, side: Side, progress: Progress) -> _Loaded:
    nothing = Points.from_xyz(np.empty((0, 3)), side.name)
    points, rays, rows = [nothing], [apply_models([], nothing, progress)], [np.empty(0, np.int32)]
    for piece in side.pieces:
        part, own_rows = read_piece(store, piece, side.name, block.outer)
        rays.append(apply_models(side.models, part, progress))
        points.append(replace(part, time=None, scan_angle=None, origin=None))
        rows.append(own_rows)
    survey = Survey(Points.concatenate(points), Rays.joined(rays))

    xyz = survey.points.xyz
    west, south, east, north = (CELL * edge for edge in block.core)
    x, y, more = xyz[:, 0], xyz[:, 1], CONTEXT_METRES
    is_context = (x > west - more) & (x < east + more) & (y > south - more) & (y < north + more)
    owner = np.repeat(np.arange(-1, len(side.pieces), dtype=np.int32), [len(r) for r in rows])
    return _Loaded(
        survey, in_box(cells_of(xyz), block.core), is_context, owner, np.concatenate(rows)
    )


def _record(
    block: Block,
    side: int,
    examined: Examined,
    is_core: Array,
    piece: Array,
    row: Array,
    arrays: dict[str, Array],
    progress: Progress,
) -> dict[str, Any]:
    """Add one survey's results to `arrays`, and return their summary."""
    evidence, pieces = examined.evidence, block.sides[side].pieces
    whole, crossing = split_at_edge(examined.members(progress.still()), is_core)
    objects = describe(evidence, whole, DIRECTIONS[side], progress)

    def ids_of(members: Members) -> Array:
        first = np.array([each.first_id for each in pieces], np.int64)
        return first[piece[members.rows]] + row[members.rows]

    result = np.zeros(len(evidence), RESULT)
    result["row"], result["surface"] = row, evidence.surface
    result["change"] = without_objects(evidence, DIRECTIONS[side], examined.lone)
    result["conflict"], result["support"] = (
        evidence.conflict * MASS_STEPS,
        evidence.support * MASS_STEPS,
    )
    result["label"][whole.rows] = whole.label + 1
    result["label"][crossing.rows] = crossing.label + 1 + len(objects)
    edges = np.searchsorted(piece, np.arange(len(pieces) + 1))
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
