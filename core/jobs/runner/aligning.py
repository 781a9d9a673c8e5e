"""The alignment of a large job: one rigid motion, and a smooth field if the surveys need it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import shapely

from ...alignment.messages import warn_of_datum
from ...alignment.register import register
from ...alignment.result import Alignment, describe_motion
from ...alignment.rigid import Rigid
from ...alignment.warp import FEWEST_NODES, Warp, fit_warp
from ...arrays import Array
from ...blocks.census import SQUARE_CELLS
from ...blocks.pieces import CELL, Box, Grid, Piece
from ...errors import InputError
from ...points import Points
from ...progress import Progress

#: Nodes lie at least this many cells apart. A shift that varies faster is not told from change.
LEAST_STRIDE = 12
#: There is one node for this many points, which keeps their cost near 3% of the job's, within
#: these limits.
POINTS_PER_NODE, NODE_LIMITS = 1_500_000, (40, 400)
#: A rigid motion that leaves this share of the area stable, within this many metres, will do.
TIGHT_SHARE, TIGHT_METRES = 0.9, 0.02
#: A field that changes heights by more than this many metres could hide a real change.
NOTABLE_HEIGHT = 0.15


def align_job(
    before: Points,
    after: Points,
    pieces: Sequence[Sequence[Piece]],
    read: Callable[[Sequence[Box]], Sequence[Points]],
    stable: shapely.Geometry | None,
    progress: Progress,
) -> tuple[Alignment, Warp | None]:
    """What takes the later survey onto the earlier: the alignment's transform, then the warp.

    `before` and `after` are samples of the whole, and `read` gives both surveys in some squares.
    """
    quiet = Progress(lambda _: progress.check())
    said = [replace(quiet, warnings=[]) for _ in range(2)]
    found, warp = register(after, before, said[0], stable=stable), None
    squares, spacing = node_squares(pieces)
    if len(squares) >= FEWEST_NODES and not _is_tight(found):
        local = []
        for done, square in enumerate(squares):
            progress.update(done / len(squares))
            local.append(_align_node(read([square]), found.transform, stable, quiet))
        warp = fit_warp(local, spacing)
    if warp:
        moved = warp.move_points(found.transform.move_points(after))
        rest = register(moved, before, said[1], stable=stable)
        if rest.reliable and (rest.residual < found.residual or _share(rest) > _share(found)):
            names = after.name, before.name
            return _announced(found, rest, warp, said[1].warnings, names, progress), warp
    if found.reliable:
        progress.info(found.summary)
    for warning in said[0].warnings:
        progress.warn(warning)
    return found, None


def largest_shift(transform: Rigid | None, warp: Warp | None, grid: Grid) -> float:
    """About the most that an alignment moves a point on the map, in metres."""
    corner = np.array([*grid.corner, 0.0]) * CELL
    moved = 0.0 if transform is None else float(np.hypot(*transform.shift_at(corner)[:2]))
    return moved + (warp.largest[0] if warp else 0.0)


def squares_in(stable: shapely.Geometry | None, squares: Sequence[Box]) -> Sequence[Box]:
    """The `squares` that reach the `stable` area; or all, if there is none or none does."""
    if stable is None:
        return squares
    shapely.prepare(stable)
    shapes = shapely.box(*(CELL * np.array(squares, float).reshape(-1, 4)).T)
    return list(compress(squares, shapely.intersects(stable, shapes))) or squares


def node_squares(pieces: Sequence[Sequence[Piece]]) -> tuple[list[Box], float]:
    """Squares spread over what both surveys cover, and the metres between them."""
    ours, theirs = (np.array([piece.box for piece in own], np.int64) for own in pieces)
    shared = np.concatenate([_overlaps(box, theirs) for box in ours])
    count = sum(piece.count for own in pieces for piece in own)
    most, stride = np.clip(count / POINTS_PER_NODE, *NODE_LIMITS), LEAST_STRIDE
    stride = max(stride, int(math.sqrt(_areas(shared).sum() / most)))
    while len(parts := _largest_parts(shared, stride)) > most:
        stride += stride // 4
    squares = []
    for west, south, east, north in parts:
        x, y = (west + east - SQUARE_CELLS) // 2, (south + north - SQUARE_CELLS) // 2
        squares.append((x, y, x + SQUARE_CELLS, y + SQUARE_CELLS))
    return squares, float(stride * CELL)


def _largest_parts(boxes: Array, stride: int) -> list[Box]:
    """In each square of a grid of `stride` cells, the largest part of one of the `boxes`."""
    best: dict[tuple[int, int], tuple[int, Box]] = {}
    for west, south, east, north in boxes.tolist():
        for i in range(west // stride, (east - 1) // stride + 1):
            for j in range(south // stride, (north - 1) // stride + 1):
                x, y = max(west, i * stride), max(south, j * stride)
                part = x, y, min(east, (i + 1) * stride), min(north, (j + 1) * stride)
                own = (part[2] - x) * (part[3] - y), part
                best[i, j] = max(best.get((i, j), own), own)
    return [best[place][1] for place in sorted(best)]


def _overlaps(box: Array, boxes: Array) -> Array:
    shared = np.hstack([np.maximum(boxes[:, :2], box[:2]), np.minimum(boxes[:, 2:], box[2:])])
    return shared[(shared[:, 2:] > shared[:, :2]).all(axis=1)]


def _areas(boxes: Array) -> Array:
    return (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)


def _align_node(
    pair: Sequence[Points], transform: Rigid, stable: shapely.Geometry | None, progress: Progress
) -> Alignment:
    try:
        return register(transform.move_points(pair[1]), pair[0], progress, stable=stable)
    except InputError as reason:  # no stable area here
        return Alignment(Rigid(), False, 0.0, str(reason), reliable=False)


def _is_tight(found: Alignment) -> bool:
    sigmas = [found.after.sigma_of(steep) for steep in (False, True)]
    return _share(found) >= TIGHT_SHARE and 0 < min(sigmas) <= max(sigmas) < TIGHT_METRES


def _share(found: Alignment) -> float:
    return float(np.mean(found.stability.state == 0)) if len(found.stability.state) else 0.0


def _announced(
    rigid: Alignment,
    rest: Alignment,
    warp: Warp,
    warnings: list[str],
    names: tuple[str, str],
    progress: Progress,
) -> Alignment:
    """The two rigid motions as one. The second is so small that the warp may follow it."""
    transform, (sideways, height) = rest.transform.after(rigid.transform), warp.largest
    summary = (
        f"{names[0]} was moved by {describe_motion(transform, rest.centre)}. On top of that the "
        f"correction varies smoothly between {len(warp.nodes)} places, by up to {sideways:.2f} m "
        f"on the map and {height:.2f} m in height. Stable surfaces are now "
        f"{rest.after.sigma:.3f} m apart."
    )
    progress.info(summary)
    warn_of_datum(transform.shift_at(rest.centre)[2], *names, progress)
    for warning in warnings:
        progress.warn(warning)
    if height > NOTABLE_HEIGHT:
        progress.warn(
            f"The height of {names[0]} was corrected by an amount that varies by {height:.2f} m "
            "across the job. If the land itself rose or sank over such distances, that is not "
            "in the results: give what did not move as the stable area (STABLE_AREA)."
        )
    elif rigid.other_height is not None and rest.other_height is None:
        # The field does not explain the second level, and `rest` started from the first.
        progress.warn(
            f"An offset between {names[0]} and {names[1]} cannot be told from a wide change: "
            f"another part of the area calls for {rigid.other_height:+.2f} m in height. To settle "
            "it, give polygons of what did not move as the stable area (STABLE_AREA)."
        )
        rest = replace(rest, other_height=rigid.other_height)
    return replace(rest, transform=transform, applied=True, summary=summary)
