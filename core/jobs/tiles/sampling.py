"""Rays, spacings and alignment for a whole large job, from samples that fit in memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...blocks.loading import CONTEXT_METRES
from ...blocks.pieces import CELL, Box, Grid, Piece, read_piece
from ...blocks.sampler import read_squares, sample_share, spread_squares
from ...blocks.store import Store
from ...change.pair_statistics import PairStatistics, measure_pair, slant_of
from ...change.settings import Settings
from ...checks.correction import Correction
from ...io.crs.frame import Frame
from ...points import Points
from ...progress import Progress
from ...rays.find import fit_models
from ...rays.model import VERTICAL_ERROR_DEGREES, StripModel, apply_models
from ...survey import RaySource, StripRays
from ..sampling import sample_parts
from .aligning import align_job, squares_in
from .inventory import Epoch

#: Margins in metres: the least, which the ground filter needs, and the most.
LEAST_MARGIN, MOST_MARGIN = 64, 256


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

    def parts() -> Iterator[Points]:
        for done, piece in enumerate(pieces):
            progress.update(0.7 * done / len(pieces))
            yield read_piece(store, piece, epoch.name)[0]

    share = sample_share(pieces)
    sample = sample_parts(parts(), share, epoch.files, epoch.info, frame, progress.still())
    models = fit_models(sample.pulses, sample.trajectory, progress.part(0.7, 1))
    rays = apply_models(models, sample.pulses, progress.still())
    down = max(float(np.quantile(abs(rays.direction[::16, 2]), 0.001)), 0.1)
    vertical = StripRays(RaySource.VERTICAL, sample.untimed, VERTICAL_ERROR_DEGREES)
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
    corrections: Sequence[Correction] = (Correction(), Correction()),
) -> PairStatistics:
    """The spacings and alignment. `common` are the blocks in which both surveys have points."""

    def read(squares: Sequence[Box]) -> list[Points]:
        return [
            c.screened(read_squares(store, p, e.name, squares, progress), progress.still())[0]
            for e, p, c in zip(epochs, pieces, corrections)
        ]

    stable, found, warp = settings.stable_area, None, None
    is_whole = min(map(sample_share, pieces)) >= 1
    before, after = read([] if is_whole else spread_squares(squares_in(stable, common)))
    if settings.align:
        found, warp = align_job(before, after, pieces, read, stable, progress)
    slants = rays[0].slant, rays[1].slant
    return replace(measure_pair(before, after, slants, settings, progress, found), warp=warp)


def margin_cells(
    relief: float, rays: Sequence[RayModels], statistics: PairStatistics, grid: Grid
) -> int:
    """How far around a block a ray may end that passes over it."""
    moved = 0.0
    if statistics.transform is not None:
        corner = np.array([*grid.corner, 0.0]) * CELL
        moved = float(np.hypot(*statistics.transform.shift_at(corner)[:2]))
    moved += statistics.warp.largest[0] if statistics.warp else 0.0
    metres = CONTEXT_METRES + moved + relief * max(each.lean for each in rays)
    return math.ceil(min(max(metres, LEAST_MARGIN), MOST_MARGIN) / CELL)
