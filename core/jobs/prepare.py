"""`classify` and `recovertrajectory` on files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..codes import CLASS_NAMES
from ..io.cloud import read_cloud
from ..io.crs.frame import Frame
from ..io.source import Source
from ..io.vector import FeatureLayer
from ..io.writers.cloud import write_cloud
from ..progress import Progress
from ..rays.find import recover_trajectory
from ..surfaces.classify import classify


def run_classification(
    survey: Source, training: Source | None, output: Path | None, progress: Progress
) -> None:
    cloud, examples = read_cloud(survey, progress.part(0, 0.15, "Reading")), None
    if training is not None:
        known = read_cloud(training, progress.part(0.15, 0.2))
        examples = known.points(Frame.around(known, progress))
    points = cloud.points(Frame.around(cloud, progress))
    classes = classify(points, progress.part(0.2, 0.75), examples)
    for code, label in CLASS_NAMES.items():
        progress.info(f"{label} ({code:d}): {np.count_nonzero(classes == code):,} points")
    if output:
        write_cloud(cloud, output, {}, progress.part(0.75, 1, "Writing"), classification=classes)


def run_trajectory_recovery(survey: Source, progress: Progress) -> FeatureLayer:
    cloud = read_cloud(survey, progress.part(0, 0.5, "Reading"))
    frame = Frame.around(cloud, progress)
    step = progress.part(0.5, 1, "Recovering the flight lines")
    path = recover_trajectory(cloud.points(frame), step)
    xyz = frame.to_world(path.xyz)
    # The position is in fields too, because CSV keeps no geometry.
    return trajectory_layer(path, frame, dict(zip("xyz", xyz.T)))


def trajectory_layer(path: Any, frame: Frame, more: dict[str, Any]) -> FeatureLayer:
    """The positions as 3D points, with their time, their strip and `more` columns."""
    columns = {"time": path.time, "strip": path.strip, **more}
    fields = {name: int if name == "strip" else float for name in columns}
    values = (dict(zip(columns, row)) for row in zip(*(c.tolist() for c in columns.values())))
    rows = zip(shapely.points(frame.to_world(path.xyz)), values)
    return FeatureLayer(rows, frame.crs_wkt, fields, "PointZ")
