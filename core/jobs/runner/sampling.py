"""The rays of a whole large job, from a sample that fits in memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...blocks.loading import CONTEXT_METRES
from ...blocks.pieces import Piece, read_piece, read_rays
from ...blocks.sampler import sample_share
from ...blocks.store import Store
from ...change.pair_statistics import slant_of
from ...io.crs.frame import Frame
from ...points import Points
from ...progress import Progress
from ...rays.find import fit_models
from ...rays.model import VERTICAL_ERROR_DEGREES, StripModel, apply_models
from ...rays.strips import Strip
from ...survey import RaySource, StripRays
from ..sampling import sample_parts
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
    store: Store,
    epoch: Epoch,
    pieces: Sequence[Piece],
    frame: Frame,
    progress: Progress,
    ground_based: bool = False,
) -> RayModels:
    """One model for each strip, however many tiles it crosses."""
    if (known := epoch.tiles[0].rays) and pieces[0].has_rays:
        return _known_rays(store, known.strips, pieces, progress)

    def parts() -> Iterator[Points]:
        for done, piece in enumerate(pieces):
            progress.update(0.7 * done / len(pieces))
            # A survey that is its own sample keeps its order, to get the rays it has in memory.
            yield read_piece(store, piece, epoch.name, ordered=share >= 1)[0]

    share = sample_share(pieces)
    own = epoch.files, epoch.info, frame
    sample = sample_parts(parts(), share, *own, progress.still(), ground_based)
    step = progress.part(0.7, 1)
    models = fit_models(sample.pulses, sample.trajectory, step, ground_based=ground_based)
    rays = apply_models(models, sample.pulses, progress.still())
    vertical = StripRays(RaySource.VERTICAL, sample.untimed, VERTICAL_ERROR_DEGREES)
    slant = slant_of([*rays.strips.values(), vertical])
    return RayModels(models, slant, _lean(rays.direction[::16, 2]))


def _known_rays(
    store: Store, strips: Mapping[int, StripRays], pieces: Sequence[Piece], progress: Progress
) -> RayModels:
    """The models only describe the strips: the rays themselves are in the pieces."""
    every, descents = math.ceil(16 / sample_share(pieces)), []
    for done, piece in enumerate(pieces):
        progress.update(done / len(pieces))
        descents.append(read_rays(store, piece).direction[::every, 2].copy())
    models = [StripModel(Strip(n, n, 0, 0), s.source, s.error_degrees) for n, s in strips.items()]
    return RayModels(models, slant_of(strips.values()), _lean(np.concatenate(descents)))


def _lean(descents: Array) -> float:
    """From the z of a sample of the rays' directions."""
    down = max(float(np.quantile(abs(descents), 0.001)), 0.1)
    return math.sqrt(max(1 - down**2, 0)) / down


def margin_metres(relief: float, rays: Sequence[RayModels], moved: float) -> float:
    """How far around a block a ray may end that passes over it, once a survey is `moved`."""
    metres = CONTEXT_METRES + moved + relief * max(each.lean for each in rays)
    return min(max(metres, LEAST_MARGIN), MOST_MARGIN)
