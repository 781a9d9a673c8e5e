"""From a job's files to surveys in one frame, refusing early what cannot be compared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import parallel
from ..arrays import Array
from ..errors import InputError
from ..io.cloud import Cloud, CloudInfo, open_source, read_cloud
from ..io.crs.frame import Frame
from ..io.source import Source
from ..io.trajectory.read import read_trajectory
from ..points import Points
from ..progress import Progress
from ..rays.find import find_rays
from ..rays.platform import looks_ground_based
from ..spatial.extents import extent, require_overlap
from ..survey import Survey

#: Fewer usable points than this show no surface, and their spacing cannot be measured.
FEWEST_POINTS = 20


@dataclass(frozen=True)
class SurveyFiles:
    """One survey as a job is given it."""

    cloud: Source
    trajectory: Sequence[Any] = ()  #: what `read_trajectory` takes; empty if there is none

    @contextmanager
    def opened(self, progress: Progress) -> Iterator[SurveyFiles]:
        """The same, with the cloud held open so that it is parsed once: see `open_source`."""
        with open_source(self.cloud, progress) as cloud:
            yield replace(self, cloud=cloud)


@dataclass(frozen=True)
class Pair:
    """Both surveys, earlier first: as they came, and ready to compare."""

    frame: Frame
    clouds: tuple[Cloud, Cloud]
    surveys: tuple[Survey, Survey]


def read_pair(
    before: SurveyFiles, after: SurveyFiles, progress: Progress, *, ground_based: bool = False
) -> Pair:
    """Read two surveys and find their rays."""
    first = read_cloud(before.cloud, progress.part(0, 0.4, "Reading the surveys"))
    second = read_cloud(after.cloud, progress.part(0.4, 0.8))
    frame = Frame.around(first, progress, others=[second])
    step = progress.part(0.8, 1)
    earlier, later = parallel.run(
        lambda each: survey_of(*each, frame, step.still(), ground_based=ground_based),
        [(first, before), (second, after)],
        step,
    )
    require_overlap(first.name, extent(earlier.points), second.name, extent(later.points))
    return Pair(frame, (first, second), (earlier, later))


def survey_of(
    cloud: Cloud,
    files: SurveyFiles,
    frame: Frame,
    progress: Progress,
    *,
    ground_based: bool = False,
) -> Survey:
    """The points of `cloud` with their rays. If airborne, times, angles and colours are dropped."""
    points = cloud.points(frame, progress.still())
    require_points(points)
    if not ground_based:
        refuse_ground_based(points)
    trajectory = None
    if files.trajectory:
        trajectory = read_trajectory(
            files.trajectory,
            frame,
            points,
            progress.still(),
            cloud.georeference,
            ground_based=ground_based,
        )
    rays = find_rays(points, trajectory, progress, ground_based=ground_based)
    if not ground_based:
        points = points.without_ray_data()
    return Survey(points, rays)


def header_box(info: CloudInfo, frame: Frame) -> Array:
    """(2, 2): the south-west and north-east corners of a cloud's bounds, in `frame`."""
    (west, south), (east, north) = info.bounds[:, :2]
    corners = np.array([(west, south), (east, south), (east, north), (west, north)])
    local = frame.to_local64(corners, info.georeference)
    return np.array([local.min(axis=0), local.max(axis=0)])


def require_points(points: Points) -> None:
    usable = int(np.count_nonzero(points.usable))
    if usable < FEWEST_POINTS:
        raise InputError(
            f"{points.name} has too few points to compare: {usable} that are neither noise nor "
            f"withheld, where at least {FEWEST_POINTS} are needed. Choose a larger area."
        )


def refuse_ground_based(points: Points, share: float = 1.0) -> None:
    if looks_ground_based(points, share):
        raise InputError(
            f"{points.name} looks like a scan from the ground, and this tool is for airborne "
            "surveys. Use the street tool (streetchanges), with the scanner's positions, or "
            "without them, 'Surface distance' (surfacedistance)."
        )
