"""`recovertrajectory` on files."""

from __future__ import annotations

from typing import Any

import shapely

from ..io.cloud import read_cloud
from ..io.crs.frame import Frame
from ..io.source import Source
from ..io.vector import FeatureLayer
from ..progress import Progress
from ..rays.find import recover_trajectory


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
