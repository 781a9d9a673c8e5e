"""The survey checks in a job that works in blocks: decided on a sample, applied to each block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...blocks.loading import BlockRows
from ...blocks.pieces import Box, Piece
from ...blocks.sampler import read_squares, spread_squares
from ...blocks.store import Store
from ...checks.correction import Correction
from ...checks.pair import Checked, Delivery, check_pair
from ...io.crs.frame import Frame
from ...progress import Progress
from ...survey import Survey
from .inventory import Epoch


def check_job(
    store: Store,
    epochs: Sequence[Epoch],
    pieces: Sequence[Sequence[Piece]],
    common: Sequence[Box],
    frame: Frame,
    progress: Progress,
) -> Checked:
    """`common` are the blocks in which both surveys have points."""
    squares, deliveries = spread_squares(common), []
    for epoch, own in zip(epochs, pieces):
        place = epoch.info.georeference
        alike = [info for info in epoch.infos if info.georeference == place and not info.raster]
        coarsest = np.max([(0, 0, 0), *(info.layout.scales for info in alike)], axis=0)
        points = read_squares(store, own, epoch.name, squares, progress)
        if not len(points):
            points = read_squares(store, own[:1], epoch.name, [], progress)
        deliveries.append(Delivery(points, place, coarsest.tolist()))
    return check_pair(deliveries, frame, progress)


def screen_block(
    survey: Survey, rows: BlockRows, correction: Correction, progress: Progress
) -> tuple[Survey, BlockRows, int]:
    """A block without the points that are not compared, and how many in its core are noise."""
    points, noise = correction.screened(survey.points, progress)
    count = int(np.count_nonzero(rows.is_core[noise]))
    if points.usable.all():
        return survey, rows, count
    return survey.take(points.usable), rows.take(points.usable), count
