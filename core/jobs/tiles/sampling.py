"""Rays, spacings and alignment for a whole large job, from samples that fit in memory.

A job that fits is its own sample, and so gets the values that it would get without tiles.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...blocks.pieces import CELL, Box, Grid, Piece, meet, read_piece
from ...blocks.store import Store
from ...change.pair_statistics import PairStatistics, measure_pair, slant_of
from ...change.settings import Settings
from ...io.crs.frame import Frame
from ...io.trajectory.read import read_trajectory
from ...memory import available_bytes
from ...points import Points
from ...progress import Progress
from ...rays.find import fit_models
from ...rays.model import VERTICAL_ERROR_DEGREES, StripModel, apply_models
from ...spatial.sampling import draw_pulses
from ...survey import RaySource, StripRays
from ..inputs import refuse_ground_based, require_points
from .inventory import Epoch

#: Points of one survey that are taken whole, memory allowing, at this many bytes each.
WHOLE_POINTS, SAMPLE_BYTES = 12_000_000, 150
#: Points sampled from a larger one.
SAMPLE_POINTS = 4_000_000
#: Spacing and alignment are measured on at most this many squares of this many cells a side.
SQUARES, SQUARE_CELLS = 48, 6
#: Margins in metres: the least, which the ground filter needs, and the most.
LEAST_MARGIN, MOST_MARGIN = 64, 256
#: Objects are judged with this many metres of their surroundings.
CONTEXT_METRES = 12


@dataclass(frozen=True)
class RayModels:
    """One survey's strips."""

    models: list[StripModel]
    slant: float  #: see `pair_statistics.slant_of`
    lean: float  #: the most that its rays run sideways for each metre down

    def to_json(self) -> dict:
        return {**vars(self), "models": [model.to_json() for model in self.models]}

    @staticmethod
    def from_json(saved: dict) -> RayModels:
        return RayModels(**{**saved, "models": [StripModel.from_json(m) for m in saved["models"]]})


def fit_rays(
    store: Store, epoch: Epoch, pieces: Sequence[Piece], frame: Frame, progress: Progress
) -> RayModels:
    """One model for each strip, however many tiles it crosses."""
    share = _share(pieces)
    parts = []
    for done, piece in enumerate(pieces):
        points = read_piece(store, piece, epoch.name)[0]
        parts.append(points if share == 1 else points.take(draw_pulses(points, share)))
        progress.update(0.7 * done / len(pieces))
    timeless = 0
    if any(part.time is not None for part in parts):
        timeless = sum(len(part) for part in parts if part.time is None)
        parts = [part for part in parts if part.time is not None]
    sample = Points.concatenate(parts)
    del parts
    require_points(sample)
    if share == 1:
        refuse_ground_based(sample)

    trajectory = None
    if paths := epoch.files.trajectory:
        trajectory = read_trajectory(paths, frame, sample, progress, epoch.info.georeference)
    models = fit_models(sample, trajectory, progress.part(0.7, 1))
    rays = apply_models(models, sample, progress.still())
    down = max(float(np.quantile(abs(rays.direction[::16, 2]), 0.001)), 0.1)
    vertical = StripRays(RaySource.VERTICAL, timeless, VERTICAL_ERROR_DEGREES)
    slant = slant_of([*rays.strips.values(), vertical])
    return RayModels(models, slant, math.sqrt(max(1 - down**2, 0)) / down)


def measure_job(
    store: Store,
    epochs: Sequence[Epoch],
    pieces: Sequence[Sequence[Piece]],
    common: Sequence[Box],
    rays: Sequence[RayModels],
    settings: Settings,
    progress: Progress,
) -> PairStatistics:
    """`common` are the blocks in which both surveys have points."""
    squares: Sequence[Box | None] = [None]
    if min(map(_share, pieces)) < 1 and common:
        squares = _squares(common)
    samples = []
    for epoch, own in zip(epochs, pieces):
        parts = []
        for square in squares:
            progress.check()
            for piece in (p for p in own if square is None or meet(p.box, square)):
                points = read_piece(store, piece, epoch.name, square)[0]
                parts.append(replace(points, time=None, scan_angle=None, origin=None))
        samples.append(Points.concatenate(parts or [read_piece(store, own[0], epoch.name)[0]]))
    return measure_pair(samples[0], samples[1], (rays[0].slant, rays[1].slant), settings, progress)


def margin_cells(
    relief: float, rays: Sequence[RayModels], statistics: PairStatistics, grid: Grid
) -> int:
    """How far around a block a ray may end that passes over it."""
    moved = 0.0
    if statistics.transform is not None:
        corner = np.array([*grid.corner, 0.0]) * CELL
        moved = float(np.hypot(*statistics.transform.shift_at(corner)[:2]))
    metres = CONTEXT_METRES + moved + relief * max(each.lean for each in rays)
    return math.ceil(min(max(metres, LEAST_MARGIN), MOST_MARGIN) / CELL)


def _share(pieces: Sequence[Piece]) -> float:
    total, room = sum(piece.count for piece in pieces), available_bytes() / SAMPLE_BYTES
    return 1.0 if total <= min(WHOLE_POINTS, room) else min(SAMPLE_POINTS, room / 2) / total


def _squares(blocks: Sequence[Box]) -> list[Box]:
    """Squares spread evenly over `blocks`."""
    candidates = [
        (x, y, min(x + SQUARE_CELLS, east), min(y + SQUARE_CELLS, north))
        for west, south, east, north in blocks[:: len(blocks) // SQUARES + 1]
        for x in range(west, east, SQUARE_CELLS)
        for y in range(south, north, SQUARE_CELLS)
    ]
    return [candidates[k] for k in np.random.default_rng(0).permutation(len(candidates))[:SQUARES]]
