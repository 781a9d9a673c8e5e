"""A job's measurements: replayed from a recording, or followed while they are written."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

import numpy as np

from ...arrays import Array
from ...blocks.store import stamp
from ...checks.pair import Delivery
from ...errors import InputError
from ...io.cloud import Cloud, describe_cloud
from ...io.crs.frame import Frame
from ...io.crs.georeference import Georeference
from ...io.follow import Follower
from ...io.reference.reader import Reference
from ...io.source import CloudSource
from ...io.trajectory.read import read_trajectory
from ...points import Points
from ...progress import Progress
from ...rays.platform import looks_ground_based
from ...spatial.extents import require_overlap
from ...streaming.ray_finder import TrajectoryFeed
from ...streaming.stored import frame_for
from ...trajectory import Trajectory
from ..inputs import SurveyFiles, header_box
from ..sampling import sample_file
from .checking import StreamChecks
from .records import CHUNK_POINTS, RecordSpill
from .time_sort import TimeSorter

#: A trajectory that does not fit and has not changed is tried again this many survey seconds on.
RETRY_SECONDS = 10.0

#: The rows of some measurements in the recording, and their points. None marks a pause.
Batch = Optional[tuple[Array, Points]]


@dataclass(frozen=True)
class Stream:
    name: str
    frame: Frame  #: the reference's, with the survey's CRS if that has none
    batches: Generator[Batch, None, None]
    trajectory: TrajectoryFeed
    checks: StreamChecks
    count: int = 0  #: of the whole survey, if it is known
    spacing: float | None = None  #: likewise


def replayed(
    files: SurveyFiles,
    reference: Reference,
    records: RecordSpill | None,
    sorter: TimeSorter,
    progress: Progress,
) -> Stream:
    """Read a recorded survey into `records` and `sorter`, to be handed out in order of time."""
    progress = progress.part(0, 1, "Putting the survey in order of time")
    info = describe_cloud(files.cloud, progress.still())
    frame = frame_for(reference, info.name, info.georeference)
    if info.count and np.isfinite(box := header_box(info, frame)).all():
        require_overlap(reference.name, reference.extent, info.name, box)

    def keep(cloud: Cloud, frame: Frame) -> Points:
        points = _decoded(cloud, frame, records)
        sorter.add(points)
        return points

    sample, spacing = sample_file(files, info, frame, CHUNK_POINTS, progress, keep)
    checks, trajectory = StreamChecks(reference, frame, progress.still()), sample.trajectory
    scales = (0, 0, 0) if info.raster else info.layout.scales
    checks.check(Delivery(sample.pulses, info.georeference, scales, spacing))
    checks.find_recorded_noise(sorter)
    if files.trajectory and checks.correction.height_scale != 1:
        pulses = checks.correction.converted(sample.pulses)
        trajectory = read_trajectory(files.trajectory, frame, pulses, progress, info.georeference)
    batches = ((rows, checks.recorded(rows, points)) for rows, points in sorter.batches())
    known = None if checks.correction.ground_only else spacing
    return Stream(info.name, frame, batches, trajectory, checks, sorter.count, known)


def followed(
    files: SurveyFiles,
    reference: Reference,
    records: RecordSpill | None,
    idle: float,
    progress: Progress,
) -> Stream:
    """Wait for the first points of a survey that is being written. The rest come later."""
    source = CloudSource.of(files.cloud)
    follower = Follower(source, progress)
    progress.part(0, 1, f"Waiting for points in {source.name}")
    clouds = follower.clouds(idle)
    first = next(clouds, None)
    if first is None:
        raise InputError(
            " ".join(
                [f"No points came from {source.path} in {idle:g} seconds.", *follower.faults()[:1]]
            )
            + " Check the path, or allow a longer idle time."
        )
    frame, place = frame_for(reference, source.name, first.georeference), first.georeference

    checks = StreamChecks(reference, frame, progress)

    def batches() -> Generator[Batch, None, None]:
        count = 0
        try:
            for cloud in itertools.chain([first], clouds):
                if cloud is None:
                    yield None
                    continue
                points = _decoded(cloud, frame, records)
                if not count and looks_ground_based(points):  # as a drone does while it takes off
                    progress.warn(
                        f"{source.name} starts like a scan from the ground. This tool is for "
                        "airborne surveys."
                    )
                count += len(cloud)
                yield (
                    np.arange(count - len(cloud), count),
                    checks.live(Delivery(points, place, cloud.layout.scales)),
                )
            progress.info(f"No points came for {idle:g} seconds, so the survey is taken as ended.")
        finally:
            for fault in follower.faults():
                progress.warn(f"Some points were passed over: {fault}")

    trajectory = _GrowingTrajectory(files, frame, place, progress) if files.trajectory else None
    return Stream(source.name, frame, batches(), trajectory, checks)


def _decoded(cloud: Cloud, frame: Frame, records: RecordSpill | None) -> Points:
    if records:
        records.add(cloud)
    return replace(cloud.points(frame), colour=None)


class _GrowingTrajectory:
    """Trajectory files that may still be written. They are read again when they fall short."""

    def __init__(
        self, files: SurveyFiles, frame: Frame, place: Georeference, progress: Progress
    ) -> None:
        self._sources, self._frame, self._place = files.trajectory, frame, place
        self._progress = progress
        self._best: Trajectory | None = None
        self._tried: object = None
        self._said: set[bool] = set()

    def __call__(self, points: Points) -> Trajectory | None:
        best, now = self._best, 0.0 if points.time is None else float(points.time.max())
        if best is not None and (best.time is None or best.time[0] <= now <= best.time[-1]):
            return best
        paths = (Path(each) for each in self._sources if isinstance(each, (str, os.PathLike)))
        attempt = [stamp(path) for path in paths], math.floor(now / RETRY_SECONDS)
        if attempt != self._tried:
            self._tried = attempt
            self._read(points)
        return self._best

    def _read(self, points: Points) -> None:
        """Only the first failure and the first success are reported, or the log would fill."""
        messages = Progress()
        try:
            self._best = read_trajectory(self._sources, self._frame, points, messages, self._place)
        except InputError as error:
            messages.warn(f"The trajectory cannot be used yet: {error}")
        if (self._best is None) not in self._said:
            self._said.add(self._best is None)
            for text in messages.warnings:
                self._progress.warn(text)
