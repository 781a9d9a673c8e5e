"""A survey's points and rays in one block and its margin, as a task on that block needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..points import PerPoint, Points
from ..progress import Progress
from ..rays.find import nominal_rays
from ..rays.model import StripModel, apply_models
from ..spatial.keys import label_keys
from ..survey import Rays, StripRays, Survey
from .pieces import CELL, Box, Piece, read_piece, read_rays
from .store import Store

#: Metres around a block's core in which points are examined too, so that objects are seen whole.
CONTEXT_METRES = 12
_UNUSED_COLUMNS = ("time", "scan_angle", "colour")


@dataclass(frozen=True)
class BlockRows(PerPoint):
    """Where each loaded point lies in the block, and where it came from."""

    is_core: Array
    is_context: Array  #: in the core, or within `CONTEXT_METRES` of it
    piece: Array  #: a position among the block's pieces, ascending
    row: Array  #: in that piece


def load_block(
    store: Store,
    name: str,
    pieces: Sequence[Piece],
    models: Sequence[StripModel] | None,
    core: Box,
    outer: Box,
    progress: Progress,
    *,
    raw: bool = False,
    ordered: bool = False,
) -> tuple[Survey, BlockRows]:
    """The points of `pieces` that lie in `outer`, with rays from the strips' `models` or vertical.

    `raw` keeps the columns that a comparison has no use for. `ordered` is as for `read_piece`.
    """
    points, rays, rows = [], [], []
    for piece in pieces:
        part, own_rows = read_piece(store, piece, name, outer, ordered=ordered)
        if piece.has_rays and models:
            rays.append(_counted(read_rays(store, piece, outer, ordered=ordered), models))
        else:
            rays.append(_rays(models, part, progress))
        points.append(part if raw else part.without_ray_data())
        rows.append(own_rows)
    owner = np.repeat(np.arange(len(pieces), dtype=np.int32), [len(own) for own in rows])
    if not pieces:
        points, rows = [Points.from_xyz(np.empty((0, 3)), name)], [np.empty(0, np.int32)]
        rays = [_rays(None, points[0], progress)]
    survey = Survey(Points.concatenate(_alike(points)), Rays.joined(rays))

    return survey, _block_rows(survey.points, core, owner, np.concatenate(rows))


def load_points(
    store: Store, name: str, pieces: Sequence[Piece], core: Box, outer: Box
) -> tuple[Points, BlockRows]:
    """`load_block` for a task that follows no rays. The points keep the sensor's positions."""
    read = [read_piece(store, piece, name, outer, skipped=_UNUSED_COLUMNS) for piece in pieces]
    parts, rows = zip(*read or [(Points.from_xyz(np.empty((0, 3)), name), np.empty(0, np.int32))])
    owner = np.repeat(np.arange(len(rows), dtype=np.int32), [len(own) for own in rows])
    points = Points.concatenate(parts)
    return points, _block_rows(points, core, owner, np.concatenate(rows))


def _block_rows(points: Points, core: Box, owner: Array, rows: Array) -> BlockRows:
    west, south, east, north = (CELL * edge for edge in core)
    x, y, more = points.xyz[:, 0].copy(), points.xyz[:, 1].copy(), CONTEXT_METRES
    is_core = (x >= west) & (x < east) & (y >= south) & (y < north)
    is_context = (x > west - more) & (x < east + more) & (y > south - more) & (y < north + more)
    return BlockRows(is_core, is_context, owner, rows)


def _alike(parts: list[Points]) -> list[Points]:
    """With zeros for the times or colours that only others have, as they would be in one file."""
    for name, shape, kind in (("time", (), np.float64), ("colour", (3,), np.uint8)):
        lacking = [k for k, part in enumerate(parts) if getattr(part, name) is None]
        for k in lacking if len(lacking) < len(parts) else ():
            zeros: dict[str, Any] = {name: np.zeros((len(parts[k]), *shape), kind)}
            parts[k] = replace(parts[k], **zeros)
    return parts


def _counted(rays: Rays, models: Sequence[StripModel]) -> Rays:
    """With the strips that they are in, as `apply_models` gives them."""
    first, label = label_keys(rays.strip.astype(np.int64))
    counts = dict(zip(rays.strip[first].tolist(), np.bincount(label).tolist()))
    own = ((each.strip.number, each) for each in models if each.strip.number in counts)
    return replace(
        rays, strips={n: StripRays(m.source, counts[n], m.error_degrees) for n, m in own}
    )


def _rays(models: Sequence[StripModel] | None, points: Points, progress: Progress) -> Rays:
    if models is None:
        return nominal_rays(replace(points, raster_cell=None), progress)
    return apply_models(models, points, progress)
