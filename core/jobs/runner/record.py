"""A job's record: whether a run continues the last one, or starts a new job."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...blocks.store import key_of, stamp
from ...io.crs.frame import Frame
from ..inputs import SurveyFiles
from .inventory import Epoch, choose_grid
from .tool import Tool

#: The frame, blocks and alignment of the last run are kept if this share of the tiles is the same.
SAME_JOB_SHARE = 0.5


def resume_record(
    last: dict[str, Any],
    epochs: Sequence[Epoch],
    tool: Tool,
    block_metres: float | None,
) -> dict[str, Any]:
    """The last run's record if this is the same job with a few other tiles, or else a new one."""
    choices = key_of(tool.choices, block_metres, [_trajectory(epoch.files) for epoch in epochs])
    files = [[tile.key for tile in epoch.tiles] for epoch in epochs]
    if last.get("choices") == choices and all(
        len(set(now) & set(then)) >= SAME_JOB_SHARE * max(len(now), len(then))
        for now, then in zip(files, last["files"])
    ):
        return last
    others = [each.info for each in epochs[1:]]
    frame = epochs[0].frame or Frame.around(epochs[0].info, others=others)
    grid = choose_grid(epochs, frame, tool.point_bytes, block_metres)
    layout = {"frame": frame.to_dict(), "corner": list(grid.corner), "side": grid.side}
    job = {"job": key_of(choices, layout), "choices": choices, "files": files}
    return {**job, **layout}


def area_key(area: Any) -> list[str] | None:
    """A layer of polygons, or one geometry, as JSON for a tool's choices."""
    if area is None:
        return None
    shapes = shapely.to_wkb(np.array(getattr(area, "geometries", [area]), object), hex=True)
    return [getattr(area, "crs_wkt", ""), *shapes]


def _trajectory(files: SurveyFiles) -> list[object]:
    """What changes when a survey's trajectory does."""
    return [
        [Path(each).name, stamp(Path(each))]
        if isinstance(each, (str, os.PathLike))
        else key_of({name: np.asarray(v).astype(str).tolist() for name, v in each.columns.items()})
        for each in files.trajectory
    ]
