"""`align` and `calibratestrips` on files. The caller checks and stages the outputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import shapely

from ..alignment.calibrate import Calibration, calibrate_strips
from ..alignment.register import Method, register
from ..alignment.report import alignment_report, calibration_report
from ..alignment.result import Alignment
from ..alignment.stable_area import local_area
from ..arrays import Array
from ..checks.pair import Checked
from ..io.cloud import Cloud, read_cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.decode import origin_names
from ..io.las.convert import refitted
from ..io.shapes import Layer
from ..io.source import Source
from ..io.trajectory.read import read_trajectory
from ..io.writers.cloud import Part, cloud_format, write_cloud, write_parts
from ..memory import require_memory
from ..parallel import run_chunks
from ..progress import Progress
from . import Products
from .inputs import SurveyFiles, checked_points, is_from_ground, require_points
from .runner.opening import needs_blocks, open_runner
from .runner.runner import Runner
from .runner.tool import AUTOMATIC, BlockOptions, Tool

#: Bytes of working memory for each point that is moved: copies in float64, and the writer's.
BYTES_PER_POINT = 150
#: The same for each point of both surveys, when they are aligned in memory.
WORKING_BYTES = 110
#: Points that the report's map is drawn from, of a survey in blocks.
BACKDROP_POINTS = 2_000_000


@dataclass(frozen=True)
class _Motion:
    """An alignment, as it applies to the records of the moving survey."""

    found: Alignment
    frame: Frame
    checked: Checked
    has_origins: bool  #: the sensor's positions are in the records, and move too

    def moved(self, xyz: Array, place: Georeference) -> Array:
        """Coordinates in `place`. Heights keep the unit that they came in."""
        unit, result = [1, 1, self.checked.corrections[0].height_scale], np.empty(xyz.shape)

        def move(start: int, stop: int) -> None:
            local = self.found.transform.apply(self.frame.to_local64(xyz[start:stop], place) * unit)
            result[start:stop] = self.frame.to_world(local / unit, place)

        run_chunks(move, len(xyz), self.frame.progress)
        return result

    def part(self, cloud: Cloud) -> Part:
        """If nothing was applied, the points stay exactly as they came."""
        if not self.found.applied:
            return cloud, {}
        origins: dict[str, Array] = {}
        if self.has_origins:
            names = origin_names(cloud.layout)
            sensor = np.column_stack([np.asarray(cloud.attribute(name)) for name in names])
            origins = dict(zip(names, self.moved(sensor, cloud.georeference).T))
        return cloud.moved(self.moved(cloud.xyz(), cloud.georeference)), origins

    def write_report(
        self, names: Sequence[str], xyz: Array, path: Path, progress: Progress
    ) -> None:
        """`xyz` are some of the moving survey's points in the frame, as they came."""
        found, title = self.found, f"{names[0]} to {names[1]}"
        moved = found.transform.apply(xyz)
        page = alignment_report(found, title, moved, self.frame, progress.warnings)
        self.checked.add_to(page, names).write(path)


def run_alignment(
    moving: Source,
    target: Source,
    method: Method,
    output: Path | None,
    report: Path | None,
    progress: Progress,
    stable_area: Layer | None = None,
    options: BlockOptions = AUTOMATIC,
) -> Alignment:
    """Write `moving`, in its own coordinate system, moved onto `target`."""
    if output:
        cloud_format(output)
    with SurveyFiles(moving).opened(progress) as one, SurveyFiles(target).opened(progress) as two:
        if needs_blocks((one, two), WORKING_BYTES, options):
            return _in_blocks((one, two), method, stable_area, output, report, options, progress)
        cloud = read_cloud(one.cloud, progress.part(0, 0.25, "Reading the surveys"))
        other = read_cloud(two.cloud, progress.part(0.25, 0.5))
    frame = Frame.around(cloud, progress, others=[other])
    (ours, theirs), checked = checked_points((cloud, other), frame, progress.still())
    del one, two, other
    stable, step = local_area(stable_area, frame, progress), progress.part(0.5, 0.6, "Aligning")
    found = register(ours, theirs, step, method=method, strict=True, stable=stable)
    motion = _Motion(found, frame, checked, ours.origin is not None)
    if output:
        cloud, origins = motion.part(cloud)
        write_cloud(cloud, output, origins, progress.part(0.6, 1, "Writing"))
    if report:
        motion.write_report((ours.name, theirs.name), ours.xyz, report, progress)
    return found


def _in_blocks(
    surveys: Sequence[SurveyFiles],
    method: Method,
    stable_area: Layer | None,
    output: Path | None,
    report: Path | None,
    options: BlockOptions,
    progress: Progress,
) -> Alignment:
    """The motion is fitted to the runner's sample, and applied piece by piece."""
    tool = Tool("align", 1, writes=[0] if output else [])
    with open_runner(surveys, tool, options, progress, output) as runner:
        stable = local_area(stable_area, runner.frame, progress)
        runner.prepare(lambda _: ({}, 0), progress.part(0, 0.55))
        motion = _fit_motion(runner, method, stable, progress.part(0.55, 0.6, "Aligning"))
        if output:
            step = progress.part(0.6, 1, "Writing")
            write_parts(_moved_parts(runner, motion, step), output, step, runner.count(0))
        if report:
            every = runner.count(0) // BACKDROP_POINTS + 1
            xyz = [part.xyz[::every].copy() for part in runner.points(0, progress.part(1, 1))]
            motion.write_report(runner.names, np.concatenate(xyz), report, progress)
    return motion.found


def _fit_motion(
    runner: Runner, method: Method, stable: shapely.Geometry | None, progress: Progress
) -> _Motion:
    runs = [runner.fullest_piece(side) for side in (0, 1)]
    ground_based, has_origins = any(map(is_from_ground, runs)), runs[0].origin is not None
    checked = runner.check(progress, ground_based=ground_based)
    ours, theirs = runner.sample(progress, stable, screened=not ground_based)
    found = register(ours, theirs, progress, method=method, strict=True, stable=stable)
    return _Motion(found, runner.frame, checked, has_origins)


def _moved_parts(runner: Runner, motion: _Motion, progress: Progress) -> Iterator[Part]:
    """The first part is empty, and has a layout with room for all the moved points."""
    info = runner.epochs[0].info
    corners = motion.moved(np.array(list(product(*info.bounds.T))), info.georeference)
    for k, (cloud, _) in enumerate(runner.point_parts(0, [], {}, progress)):
        cloud, origins = motion.part(cloud)
        if not k:
            empty = replace(cloud.take(slice(0)), layout=refitted(info.layout, corners))
            yield empty, {name: column[:0] for name, column in origins.items()}
        yield cloud, origins


def run_calibration(
    files: SurveyFiles, output: Path | None, report: Path | None, progress: Progress
) -> Calibration:
    """Write the survey with its strips corrected."""
    if output:
        cloud_format(output)
    cloud = read_cloud(files.cloud, progress.part(0, 0.15, "Reading the survey"))
    _require_memory(cloud)
    frame = Frame.around(cloud, progress)
    points = cloud.points(frame, progress.still())
    require_points(points)
    trajectory = None
    if files.trajectory:
        trajectory = read_trajectory(files.trajectory, frame, points, progress, cloud.georeference)
    found = calibrate_strips(points, trajectory, progress.part(0.15, 0.6, "Matching the strips"))
    if output:
        xyz = frame.to_world(found.xyz, cloud.georeference) if found.applied else None
        write_cloud(cloud, output, {}, progress.part(0.6, 1, "Writing"), xyz=xyz)
    if report:
        calibration_report(found, points.name, progress.warnings).write(report)
    return found


def alignment_figures(found: Alignment) -> Products:
    x, y, z = found.transform.shift_at(found.centre).tolist()
    return {"shift_x": x, "shift_y": y, "shift_z": z, "residual": found.residual}


def calibration_figures(found: Calibration) -> Products:
    angles = {name.lower(): degrees for name, (degrees, _) in found.boresight.items()}
    return {**angles, "residual": found.after.sigma}


def _require_memory(cloud: Cloud) -> None:
    remedy = "Cut it into smaller parts, or use a computer with more memory."
    require_memory(len(cloud) * BYTES_PER_POINT, f"Moving the points of {cloud.name}", remedy)
