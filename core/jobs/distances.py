"""`surfacedistance` on files. The caller checks and stages the outputs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import parallel
from ..alignment.stable_area import local_area
from ..arrays import Array
from ..checks.pair import Checked
from ..distances.compare import SurfaceChanges, surface_distances
from ..distances.raster import covering_grid, mean_distances, round_cell
from ..distances.report import distance_report, figures, method_facts
from ..distances.settings import DistanceSettings
from ..errors import InputError
from ..heights.grid import NO_DATA
from ..heights.ground import ground_returns, has_ground_class
from ..heights.layout import spacing_of
from ..io.clip import OutsideExtent
from ..io.cloud import Cloud, bytes_needed, open_source, read_cloud
from ..io.crs.frame import Frame
from ..io.shapes import Layer
from ..io.source import Source
from ..io.writers.cloud import cloud_format, write_cloud
from ..io.writers.geotiff import Raster
from ..memory import require_memory
from ..points import Points
from ..progress import Progress
from . import Products
from .inputs import FEWEST_POINTS, checked_points

#: Memory for each point besides its record.
WORKING_BYTES = 70
#: With an answer at a smaller share of the points, the operator is told what to try.
FEW_ANSWERS = 0.5


def run_surface_distance(
    before: Source,
    after: Source,
    settings: DistanceSettings,
    output: Path | None,
    page: Path | None,
    progress: Progress,
    raster: bool = True,
    stable_area: Layer | None = None,
) -> Products:
    """Write the earlier points with their distances to `output`, and the report to `page`."""
    if output:
        cloud_format(output)
    cloud, frame, surveys, checked = _read(
        before, after, progress.part(0, 0.25, "Reading the surveys")
    )
    names, earlier = [each.name for each in surveys], surveys[0]
    stable = local_area(stable_area, frame, progress)
    among = _ground(surveys, progress.part(0.25, 0.3)) if settings.ground else None
    step = progress.part(0.3, 0.75)
    changes = surface_distances(earlier, surveys[1], settings, step, among, stable)
    if cloud.extent:
        rows = cloud.in_extent()
        if not rows.any():
            raise OutsideExtent.of(cloud.name, cloud.extent)
        compared = int(np.count_nonzero((among[0] if among else earlier.usable)[rows]))
        changes = replace(changes, distances=changes.distances.take(rows), compared=compared)
        cloud, earlier = cloud.take(rows), earlier.take(rows)
    del surveys, among
    for label, value in method_facts(changes, settings).items():
        progress.info(f"{label}: {value}")
    products = _checked_figures(changes, names, progress)

    progress.part(0.75, 1, "Writing the results")
    if raster:
        products["raster"] = _raster(changes, cloud, earlier, frame, progress)
    if page:
        report = distance_report(changes, earlier.xyz, settings, names, progress.warnings)
        checked.add_to(report, names).write(page)
    del earlier
    if output:
        write_cloud(cloud, output, changes.distances.attributes(), progress.part(0.8, 1))
    return products


def _read(
    before: Source, after: Source, progress: Progress
) -> tuple[Cloud, Frame, list[Points], Checked]:
    """The earlier survey as it came, the frame, and both surveys' points with their checks."""
    with open_source(before, progress) as first, open_source(after, progress) as second:
        require_memory(
            bytes_needed(first, WORKING_BYTES) + bytes_needed(second, WORKING_BYTES),
            f"Comparing the surfaces of {first.name} and {second.name}",
            "Cut them into tiles, and run the tool on those as a batch.",
        )
        cloud = read_cloud(first, progress.part(0, 0.45))
        other = read_cloud(second, progress.part(0.45, 0.9))
    frame = Frame.around(cloud, progress, others=[other])
    (earlier, later), checked = checked_points((cloud, other), frame, progress.still())
    surveys = [replace(earlier.without_ray_data(), origin=earlier.origin), later.without_ray_data()]
    for points in surveys:
        if points.raster_cell:
            progress.warn(
                f"{points.name} is a raster of {points.raster_cell:.3g} m cells. It has no walls "
                "or overhangs, and its cells are smoother than measured points, so the level of "
                "detection may be too low."
            )
    return cloud, frame, surveys, checked


def _ground(surveys: list[Points], progress: Progress) -> tuple[Array, Array]:
    first, second = parallel.run(
        lambda points: ground_returns(
            points, spacing_of(points), has_ground_class(points, progress), progress.still()
        ),
        surveys,
        progress,
    )
    for points, ground in zip(surveys, (first, second)):
        if np.count_nonzero(ground) < FEWEST_POINTS:
            raise InputError(f"{points.name} shows hardly any bare ground. Compare all its points.")
    return first, second


def _checked_figures(changes: SurfaceChanges, names: list[str], progress: Progress) -> Products:
    remedy = (
        "The later survey may not cover them, or the radii or the depth may be too small. Leave "
        "those unset, or raise the depth for larger changes."
    )
    if np.isnan(changes.distances.distance).all():
        raise InputError(f"No point of {names[0]} has a distance to {names[1]}. {remedy}")
    numbers = figures(changes)
    if numbers["answered_share"] < FEW_ANSWERS:
        lacking = 1 - numbers["answered_share"]
        progress.warn(f"{lacking:.0%} of the compared points have no distance. {remedy}")
    progress.info(
        f"{numbers['significant_share']:.1%} of the distances are significant. The median level "
        f"of detection is {numbers['level_of_detection']:.3f} m."
    )
    return dict(numbers)


def _raster(
    changes: SurfaceChanges, cloud: Cloud, points: Points, frame: Frame, progress: Progress
) -> Raster:
    """On the earlier survey's own grid, if it is a raster."""
    cell, corner = round_cell(changes.scales.cylinder_radius), -np.array(frame.origin[:2])
    if cloud.raster and points.raster_cell:
        cell = points.raster_cell
        corner = frame.to_local64(np.array(cloud.raster.transform[::3]), cloud.georeference)
    grid = covering_grid(points.xyz, points.usable, cell, corner, progress)
    values = mean_distances(points.xyz, changes.distances.distance, grid)
    return Raster(np.nan_to_num(values, False, NO_DATA), *grid.georeferenced(frame), NO_DATA)
