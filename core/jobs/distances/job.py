"""The choice of memory or blocks, and the products of either. The caller stages the outputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ...alignment.stable_area import local_area
from ...checks.pair import Checked
from ...distances.compare import surface_distances
from ...distances.raster import cell_sums
from ...distances.report import distance_report, figures, method_facts
from ...distances.settings import DistanceSettings
from ...distances.tally import Tally
from ...errors import InputError
from ...heights.layout import spacing_of
from ...io.clip import OutsideExtent
from ...io.cloud import Cloud, read_cloud
from ...io.crs.frame import Frame
from ...io.shapes import Layer
from ...io.source import Source
from ...io.writers.cloud import cloud_format, write_cloud
from ...points import Points
from ...progress import Progress
from ...spatial.extents import extent
from .. import Products
from ..inputs import SurveyFiles, checked_points
from ..runner.opening import held_open, needs_blocks, open_runner
from ..runner.tool import AUTOMATIC, BlockOptions
from .blocks import distances_in_blocks, distances_tool
from .measured import (
    Measured,
    bare_ground,
    ground_labellings,
    lattice_for,
    raster_of,
    warn_of_rasters,
)

#: Memory for each point besides its record, when the surveys are held whole.
WORKING_BYTES = 90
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
    options: BlockOptions = AUTOMATIC,
) -> Products:
    """Write the earlier points with their distances to `output`, and the report to `page`."""
    if output:
        cloud_format(output)
    surveys, step = (SurveyFiles(before), SurveyFiles(after)), progress.part(0, 0.75)
    with _measured(surveys, settings, stable_area, output, options, step) as found:
        for label, value in method_facts(found.method, settings).items():
            progress.info(f"{label}: {value}")
        products = _checked_figures(found, progress)

        progress.part(0.75, 1, "Writing the results")
        if raster:
            products["raster"] = found.raster()
        if page:
            report = distance_report(
                found.method, found.tally, settings, found.names, found.frame, progress.warnings
            )
            found.checked.add_to(report, found.names).write(page)
        if output:
            found.write(output, progress.part(0.8, 1))
    return products


@contextmanager
def _measured(
    surveys: Sequence[SurveyFiles],
    settings: DistanceSettings,
    stable_area: Layer | None,
    output: Path | None,
    options: BlockOptions,
    progress: Progress,
) -> Iterator[Measured]:
    with held_open(surveys, progress) as both:
        if needs_blocks(both, WORKING_BYTES, options):
            progress.info("The surveys are compared in blocks.")
            tool = distances_tool(settings, stable_area, output is not None)
            with open_runner(both, tool, options, progress, output) as runner:
                stable = local_area(stable_area, runner.frame, progress)
                yield distances_in_blocks(runner, settings, stable, options.folder, progress)
            return
        read = _read(both, progress.part(0, 0.33, "Reading the surveys"))
    found = _in_memory(*read, settings, stable_area, progress.part(0.33, 1))
    del both, read
    yield found


def _read(
    surveys: Sequence[SurveyFiles], progress: Progress
) -> tuple[Cloud, Frame, list[Points], Checked]:
    """The earlier survey as it came, the frame, and both surveys' points with their checks."""
    cloud = read_cloud(surveys[0].cloud, progress.part(0, 0.45))
    other = read_cloud(surveys[1].cloud, progress.part(0.45, 0.9))
    frame = Frame.around(cloud, progress, others=[other])
    (earlier, later), checked = checked_points((cloud, other), frame, progress.still())
    points = [replace(earlier.without_ray_data(), origin=earlier.origin), later.without_ray_data()]
    warn_of_rasters(points, progress)
    return cloud, frame, points, checked


def _in_memory(
    cloud: Cloud,
    frame: Frame,
    surveys: Sequence[Points],
    checked: Checked,
    settings: DistanceSettings,
    stable_area: Layer | None,
    progress: Progress,
) -> Measured:
    stable, earlier, among = local_area(stable_area, frame, progress), surveys[0], None
    if settings.ground:
        labellings = ground_labellings(surveys, list(map(spacing_of, surveys)), progress)
        among = bare_ground(surveys, labellings, progress.part(0, 0.1))
    changes = surface_distances(earlier, surveys[1], settings, progress.part(0.1, 1), among, stable)
    found, method, compared = (
        changes.distances,
        changes.method,
        among[0] if among else earlier.usable,
    )
    if cloud.extent:
        rows = cloud.in_extent()
        if not rows.any():
            raise OutsideExtent.of(cloud.name, cloud.extent)
        cloud, earlier, found = cloud.take(rows), earlier.take(rows), found.take(rows)
        compared = compared[rows]
    xyz, bounds, lattice = earlier.xyz, extent(earlier), lattice_for(method, cloud, frame)
    return Measured(
        [each.name for each in surveys],
        frame,
        checked,
        method,
        Tally.of(xyz, found, compared, len(surveys[0])),
        lambda: raster_of(cell_sums(xyz, found.distance, lattice), bounds, lattice, frame),
        lambda path, step: write_cloud(cloud, path, found.attributes(), step),
    )


def _checked_figures(found: Measured, progress: Progress) -> Products:
    names = found.names
    remedy = (
        "The later survey may not cover them, or the radii or the depth may be too small. Leave "
        "those unset, or raise the depth for larger changes."
    )
    if not found.tally.counts[1]:
        raise InputError(f"No point of {names[0]} has a distance to {names[1]}. {remedy}")
    numbers = figures(found.method, found.tally)
    if numbers["answered_share"] < FEW_ANSWERS:
        lacking = 1 - numbers["answered_share"]
        progress.warn(f"{lacking:.0%} of the compared points have no distance. {remedy}")
    progress.info(
        f"{numbers['significant_share']:.1%} of the distances are significant. The median level "
        f"of detection is {numbers['level_of_detection']:.3f} m."
    )
    return dict(numbers)
