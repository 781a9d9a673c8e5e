"""`align` and `calibratestrips` on files. The caller checks and stages the outputs."""

from __future__ import annotations

from pathlib import Path

from ..alignment.calibrate import Calibration, calibrate_strips
from ..alignment.register import Method, register
from ..alignment.report import alignment_report, calibration_report
from ..alignment.result import Alignment
from ..alignment.stable_area import local_area
from ..arrays import Array
from ..io.cloud import Cloud, read_cloud
from ..io.crs.frame import Frame
from ..io.decode import origin_names
from ..io.shapes import Layer
from ..io.source import Source
from ..io.trajectory.read import read_trajectory
from ..io.writers.cloud import cloud_format, write_cloud
from ..memory import require_memory
from ..progress import Progress
from . import Products
from .inputs import SurveyFiles, checked_points, require_points

#: Bytes of working memory for each point that is moved: copies in float64, and the writer's.
BYTES_PER_POINT = 150


def run_alignment(
    moving: Source,
    target: Source,
    method: Method,
    output: Path | None,
    report: Path | None,
    progress: Progress,
    stable_area: Layer | None = None,
) -> Alignment:
    """Write `moving`, in its own coordinate system, moved onto `target`."""
    if output:
        cloud_format(output)
    cloud = read_cloud(moving, progress.part(0, 0.25, "Reading the surveys"))
    _require_memory(cloud)
    other = read_cloud(target, progress.part(0.25, 0.5))
    frame = Frame.around(cloud, progress, others=[other])
    (ours, theirs), checked = checked_points((cloud, other), frame, progress.still())
    del other
    stable, step = local_area(stable_area, frame, progress), progress.part(0.5, 0.6, "Aligning")
    found = register(ours, theirs, step, method=method, strict=True, stable=stable)
    xyz = found.transform.apply(ours.xyz.astype(float))
    if output:
        origin = None if ours.origin is None else found.transform.apply(ours.origin.astype(float))
        unit = [1, 1, checked.corrections[0].height_scale]  # heights keep the unit they came in
        moved = xyz / unit if found.applied else None
        _write(cloud, frame, output, moved, None if origin is None else origin / unit, progress)
    if report:
        title = f"{ours.name} to {theirs.name}"
        page = alignment_report(found, title, xyz, frame, progress.warnings)
        checked.add_to(page, (ours.name, theirs.name)).write(report)
    return found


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
        _write(cloud, frame, output, found.xyz if found.applied else None, None, progress)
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


def _write(
    cloud: Cloud,
    frame: Frame,
    path: Path,
    xyz: Array | None,
    origin: Array | None,
    progress: Progress,
) -> None:
    """With no `xyz` the points stay exactly as they came. Sensor positions move with them."""
    attributes: dict[str, Array] = {}
    if xyz is not None:
        xyz = frame.to_world(xyz, cloud.georeference)
        if origin is not None:
            world = frame.to_world(origin, cloud.georeference)
            attributes = dict(zip(origin_names(cloud.layout), world.T))
    write_cloud(cloud, path, attributes, progress.part(0.6, 1, "Writing"), xyz=xyz)
