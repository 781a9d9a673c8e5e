"""The survey checks in a job that works in blocks, decided on a sample."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...blocks.pieces import Box, Piece
from ...blocks.sampler import read_squares
from ...blocks.store import Store
from ...checks.pair import Checked, Delivery, check_pair
from ...io.crs.frame import Frame
from ...progress import Progress
from ..inputs import require_points
from .inventory import Epoch


def check_job(
    store: Store,
    epochs: Sequence[Epoch],
    pieces: Sequence[Sequence[Piece]],
    squares: Sequence[Box],
    frame: Frame,
    progress: Progress,
    **options: bool,
) -> Checked:
    """On the points in `squares`, or on all if there are none. See `check_pair` for options."""
    deliveries = []
    for epoch, own in zip(epochs, pieces):
        place = epoch.info.georeference
        alike = [info for info in epoch.infos if info.georeference == place and not info.raster]
        coarsest = np.max([(0, 0, 0), *(info.layout.scales for info in alike)], axis=0)
        points = read_squares(store, own, epoch.name, squares, progress)
        require_points(points)
        deliveries.append(Delivery(points, place, coarsest.tolist()))
    return check_pair(deliveries, frame, progress, **options)
