"""`heightdifference` on files."""

from __future__ import annotations

import numpy as np

from ..codes import REVIEW_FIELDS
from ..heights.context import context_statistic
from ..heights.difference import NO_DATA, HeightSettings, height_changes
from ..heights.regions import FIELDS
from ..io.vector import FeatureLayer
from ..io.writers.geotiff import Raster
from ..progress import Progress
from . import Products
from .inputs import SurveyFiles, read_pair


def run_height_difference(
    before: SurveyFiles,
    after: SurveyFiles,
    settings: HeightSettings,
    progress: Progress,
    context: bool = False,
) -> Products:
    """`context` adds the raster of the spatial-context statistic."""
    pair = read_pair(before, after, progress.part(0, 0.4))
    frame, surveys = pair.frame, pair.surveys
    del pair  # with the files' records, which are not written again
    changes = height_changes(*surveys, settings, progress.part(0.4, 0.9), frame.origin)
    progress.info(changes.summary)

    progress.part(0.9, 1, "Writing the results")
    grids = {"difference": changes.difference, "mask": changes.mask, "set_apart": changes.reason}
    if context:
        grids["context"] = context_statistic(changes.difference, changes.grid.cell)
    transform, crs_wkt = changes.grid.georeferenced(frame)
    regions = (
        (frame.geometry_to_world(region.outline), region.properties(number))
        for number, region in enumerate(changes.regions, 1)
    )
    return {
        **{
            name: Raster(np.nan_to_num(values, nan=NO_DATA), transform, crs_wkt, NO_DATA)
            for name, values in grids.items()
        },
        "regions": FeatureLayer(regions, frame.crs_wkt, {**FIELDS, **REVIEW_FIELDS}),
        "threshold_used": changes.threshold,
        "volume_gained": changes.volume("higher"),
        "volume_lost": changes.volume("lower"),
    }
