"""The sample that rays are fitted to when a survey is too large to hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..io.cloud import Cloud, CloudInfo, read_chunks
from ..io.crs.frame import Frame
from ..io.trajectory.read import read_trajectory
from ..points import Points
from ..progress import Progress
from ..spatial.sampling import draw_pulses
from ..surfaces.spacing import SpacingSample
from ..trajectory import Trajectory
from .inputs import SurveyFiles, require_airborne, require_points

#: The points that `sample_file` keeps: many more than a strip's fit uses, in about 50 MB.
SAMPLE_POINTS = 1_000_000


@dataclass(frozen=True)
class RaySample:
    """What `rays.find.fit_models` needs of a survey."""

    pulses: Points  #: whole pulses from every strip
    trajectory: Trajectory | None  #: checked against them
    untimed: int  #: sampled points left out because they have no GPS time, while others have


def sample_parts(
    parts: Iterable[Points],
    share: float,
    files: SurveyFiles,
    info: CloudInfo,
    frame: Frame,
    progress: Progress,
    ground_based: bool = False,
) -> RaySample:
    """Draw `share` of the pulses of all `parts` of a survey, and read its trajectory.

    Raises `InputError` if the survey has too few points, or is from the ground and should not be.
    """
    drawn = [part if share >= 1 else part.take(draw_pulses(part, share)) for part in parts]
    total = sum(map(len, drawn))
    timed = [part for part in drawn if part.time is not None]
    if ground_based and timed:  # vertical rays will not do: the others need their stations
        untimed = (part for part in drawn if part.time is None)
        timed += [replace(part, time=np.full(len(part), np.nan)) for part in untimed]
    pulses = Points.concatenate(timed or drawn)
    del drawn, timed
    require_points(pulses)
    if not ground_based:
        require_airborne(pulses, progress, min(share, 1))
    trajectory = None
    if files.trajectory:
        trajectory = read_trajectory(
            files.trajectory, frame, pulses, progress, info.georeference, ground_based=ground_based
        )
    return RaySample(pulses, trajectory, total - len(pulses))


def sample_file(
    files: SurveyFiles,
    info: CloudInfo,
    frame: Frame,
    chunk_points: int,
    progress: Progress,
    decode: Callable[[Cloud, Frame], Points] = Cloud.points,
) -> tuple[RaySample, float]:
    """Read a survey in chunks. Returns its sample, and the pulse spacing of the whole in metres.

    `decode` is called once for each chunk, and may keep it.
    """
    spacing = SpacingSample()

    def chunks() -> Iterator[Points]:
        for cloud in read_chunks(files.cloud, chunk_points, progress):
            points = decode(cloud, frame)
            spacing.add(points)
            yield points

    share = SAMPLE_POINTS / max(info.count, 1)
    return sample_parts(chunks(), share, files, info, frame, progress.still()), spacing.spacing()
