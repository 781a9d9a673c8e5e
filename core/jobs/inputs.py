"""From a job's files to surveys in one frame, refusing early what cannot be compared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import parallel
from ..arrays import Array
from ..checks.pair import Checked, Delivery, check_pair
from ..errors import InputError
from ..io.cloud import Cloud, CloudInfo, open_source, read_cloud
from ..io.crs.frame import Frame
from ..io.raster_grid import Steps
from ..io.source import CloudSource, Extent, Source
from ..io.trajectory.read import read_trajectory
from ..points import Points
from ..progress import Progress
from ..rays.find import find_rays, nominal_rays
from ..rays.platform import looks_cut_from_street, looks_ground_based
from ..spatial.extents import extent, require_overlap
from ..survey import Survey

#: Fewer usable points than this show no surface, and their spacing cannot be measured.
FEWEST_POINTS = 20
_GROUND_TOOLS = (
    "Use the street tool (streetchanges), with the scanner's positions, or without them, "
    "'Surface distance' (surfacedistance)."
)


@dataclass(frozen=True)
class SurveyFiles:
    """One survey as a job is given it."""

    cloud: Source
    trajectory: Sequence[Any] = ()  #: what `read_trajectory` takes; empty if there is none

    @property
    def extent(self) -> Extent | None:
        return self.cloud.extent if isinstance(self.cloud, CloudSource) else None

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
    checked: Checked = field(default_factory=Checked)
    steps: Sequence[Steps | None] = (None, None)  #: of each survey that is a raster


def read_pair(
    before: SurveyFiles,
    after: SurveyFiles,
    progress: Progress,
    *,
    ground_based: bool = False,
    normalised_ok: bool = False,
    finds_ground: bool = False,
    needs_rays: bool = True,
    written: tuple[bool, bool] = (True, True),
) -> Pair:
    """Read two surveys, check them and find their rays. `check_pair` explains the options.

    Without `needs_rays`, the rays are nominal and no trajectory is read. A cloud that will not be
    `written` is read in part, and keeps no records unless it has an extent.
    """
    first = read_cloud(before.cloud, progress.part(0, 0.4, "Reading the surveys"), whole=written[0])
    second = read_cloud(after.cloud, progress.part(0.4, 0.8), whole=written[1])
    frame, clouds = Frame.around(first, progress, others=[second]), (first, second)
    step = progress.part(0.8, 1)
    quiet = step.still()
    points = parallel.run(lambda c: points_of(c, frame, quiet, ground_based), clouds, quiet)
    steps = [steps_of(cloud, frame) for cloud in clouds]
    first, second = (
        cloud if kept or cloud.extent else replace(cloud, records=cloud.records[:0].copy())
        for cloud, kept in zip(clouds, written)
    )
    clouds = first, second
    checked = check_clouds(
        clouds,
        points,
        frame,
        quiet,
        ground_based=ground_based,
        normalised_ok=normalised_ok,
        finds_ground=finds_ground,
    )

    def locate(side: int) -> Survey:
        own = checked.corrections[side].converted(points[side])
        if not needs_rays:
            return Survey(own.without_ray_data(), nominal_rays(own, quiet))
        return with_rays(own, clouds[side], (before, after)[side], frame, quiet, ground_based)

    earlier, later = parallel.run(locate, (0, 1), step)
    pair = Pair(frame, clouds, (earlier, later), checked, steps)
    return pair if ground_based else screen_pair(pair, quiet)


def checked_points(
    clouds: Sequence[Cloud], frame: Frame, progress: Progress
) -> tuple[list[Points], Checked]:
    """Two clouds' points, checked and corrected, for a job that needs no rays.

    They may be from the air or from the ground.
    """
    points = [points_of(cloud, frame, progress, ground_based=True) for cloud in clouds]
    ground_based = any(map(is_from_ground, points))
    checked = check_clouds(clouds, points, frame, progress, ground_based=ground_based)
    points = [c.converted(own) for c, own in zip(checked.corrections, points)]
    return (points, checked) if ground_based else _screened(points, checked, progress)


def is_from_ground(points: Points) -> bool:
    return looks_ground_based(points) or looks_cut_from_street(points)


def points_of(cloud: Cloud, frame: Frame, progress: Progress, ground_based: bool = False) -> Points:
    """The points of `cloud`, if they are enough and, unless `ground_based`, from the air."""
    points = cloud.points(frame, progress.still())
    require_points(points)
    if not ground_based:
        require_airborne(points, progress)
    return points


def check_clouds(
    clouds: Sequence[Cloud],
    points: Sequence[Points],
    frame: Frame,
    progress: Progress,
    **options: bool,
) -> Checked:
    """`check_pair` of two clouds with their `points`, which must overlap."""
    boxes = parallel.run(extent, points, progress.still())
    require_overlap(points[0].name, boxes[0], points[1].name, boxes[1])
    both = [Delivery(p, c.georeference, c.layout.scales) for c, p in zip(clouds, points)]
    return check_pair(both, frame, progress, **options)


def screen_pair(pair: Pair, progress: Progress) -> Pair:
    """With the points that its checks leave out no longer `usable`."""
    points, checked = _screened([each.points for each in pair.surveys], pair.checked, progress)
    earlier, later = (Survey(own, each.rays) for own, each in zip(points, pair.surveys))
    return replace(pair, surveys=(earlier, later), checked=checked)


def _screened(
    surveys: Sequence[Points], checked: Checked, progress: Progress
) -> tuple[list[Points], Checked]:
    both = zip(checked.corrections, surveys)
    points, noise = zip(*parallel.run(lambda s: s[0].screened(s[1], progress), both, progress))
    for own in points:
        require_points(own)
    names = [own.name for own in points]
    return list(points), checked.with_noise([len(rows) for rows in noise], names, progress)


def survey_of(
    cloud: Cloud,
    files: SurveyFiles,
    frame: Frame,
    progress: Progress,
    *,
    ground_based: bool = False,
) -> Survey:
    """The points of one `cloud` with their rays."""
    points = points_of(cloud, frame, progress, ground_based)
    return with_rays(points, cloud, files, frame, progress, ground_based)


def with_rays(
    points: Points,
    cloud: Cloud,
    files: SurveyFiles,
    frame: Frame,
    progress: Progress,
    ground_based: bool = False,
) -> Survey:
    """`points` of `cloud`, with rays. If airborne, times, angles and colours are dropped."""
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


def steps_of(cloud: Cloud | CloudInfo, frame: Frame) -> Steps | None:
    """Those of a raster's cells, in the middle of its points. None unless it is a raster."""
    return cloud.raster.steps_in(frame, cloud.georeference, cloud.centre) if cloud.raster else None


def require_points(points: Points) -> None:
    usable = int(np.count_nonzero(points.usable))
    if usable < FEWEST_POINTS:
        raise InputError(
            f"{points.name} has too few points to compare: {usable} that are not noise, "
            f"withheld or repeats of one position, where at least {FEWEST_POINTS} are needed. "
            "Choose a larger area, or export it again."
        )


def refuse_ground_based(points: Points, share: float = 1.0) -> None:
    if looks_ground_based(points, share):
        raise InputError(
            f"{points.name} looks like a scan from the ground, and this tool is for airborne "
            f"surveys. {_GROUND_TOOLS}"
        )


def require_airborne(points: Points, progress: Progress, share: float = 1.0) -> None:
    """Refuse a scan from the ground, and warn of what may be pieces of one."""
    refuse_ground_based(points, share)
    if looks_cut_from_street(points):
        progress.warn(
            f"{points.name} looks like pieces of a street scan: very dense, with no ground between "
            f"them. This tool is for airborne surveys, and may be wrong here. {_GROUND_TOOLS}"
        )
