"""Scans from the ground, read from a job's pieces at no more density than is needed.

Their rays run level, so a block needs a wide margin, and at full density that would outweigh it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...blocks.loading import CONTEXT_METRES, BlockRows
from ...points import Points
from ...progress import Progress
from ...spatial.sampling import thin
from ...street.pattern import sensor_positions
from ...street.scan import VOXEL
from ...survey import Rays, Survey
from ..runner.block import Block

#: Metres around the core in which every point is kept: feet are judged by the ground beside them.
FULL_METRES = 2.0
#: Metres around it in which every voxel is kept, for the terrain and the nearby misfit.
NEAR_METRES = 32.0

Loaded = tuple[Survey, BlockRows]


def by_piece(block: Block, side: int, progress: Progress) -> Iterator[Loaded]:
    """`block.load`, a piece at a time, and at least once."""
    for number in range(len(block.pieces[side]) or 1):
        progress.check()
        own = [each[number : number + 1] for each in block.pieces]
        survey, rows = replace(block, pieces=own).load(side, progress)
        yield survey, replace(rows, piece=rows.piece + number)


def joined(surveys: list[Survey]) -> Survey:
    points, rays = [each.points for each in surveys], [each.rays for each in surveys]
    return Survey(Points.concatenate(points), Rays.joined(rays))


def origins(survey: Survey) -> Array:
    return survey.points.xyz - survey.rays.length[:, None] * survey.rays.direction


def load_stretch(block: Block, side: int, shift: float, progress: Progress) -> Loaded:
    """A scan in full in the block's core, and thinned as far as it bears on the core.

    The alignment moves the scans by `shift` metres here.
    """
    surveys, tables = [], []
    for survey, rows in by_piece(block, side, progress):
        xyz = survey.points.xyz
        kept = _meet(xyz, xyz, block.bounds, FULL_METRES)
        kept[thin(xyz, ~kept, VOXEL)[0]] = True
        surveys.append(survey.take(kept))
        tables.append(rows.take(kept))
    survey, rows = joined(surveys), BlockRows.concatenate(tables)
    del surveys, tables

    # A ray's prism is found from all the rays that left the same position, so these stay together.
    xyz, origin = survey.points.xyz, origins(survey)
    positions, position = sensor_positions(origin)
    is_seen_from = np.zeros(len(positions), bool)
    is_seen_from[position[_meet(origin, xyz, block.bounds, CONTEXT_METRES + shift)]] = True
    kept = is_seen_from[position] | _meet(xyz, xyz, block.bounds, NEAR_METRES + shift)
    return survey.take(kept), rows.take(kept)


def _meet(start: Array, end: Array, bounds: Array, margin: float) -> Array:
    """Whether the box around each line comes within `margin` metres of `bounds`, in plan."""
    meets = np.ones(len(start), bool)
    for axis in (0, 1):
        meets &= np.maximum(start[:, axis], end[:, axis]) >= bounds[axis] - margin
        meets &= np.minimum(start[:, axis], end[:, axis]) <= bounds[axis + 2] + margin
    return meets
