"""Stage 1 of Hebel 2013 (section 3.1): prepare an earlier survey once, as a reference file."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ... import parallel
from ...alignment.track import reference_facets
from ...arrays import Array
from ...checks.coordinates import check_steps
from ...checks.correction import without_rows
from ...checks.noise import find_noise
from ...checks.pair import announce_noise
from ...errors import InputError
from ...evidence.beams import BUNDLE_RAYS, BUNDLE_SPACINGS, bundle_bounds
from ...io.cloud import Cloud, CloudInfo, describe_cloud, read_chunks, read_cloud
from ...io.crs.frame import Frame
from ...io.outputs import PathLike, check_outputs, staged
from ...io.reference.format import NORMAL_STEPS, Description
from ...io.reference.writer import PART_POINTS, ReferenceWriter
from ...io.spill import SpillFile
from ...progress import Progress
from ...rays.find import fit_models
from ...rays.model import apply_models
from ...spatial.cells import group_by_cell
from ...spatial.patches import split
from ...streaming.stored import pack_facets
from ...surfaces.analyse import Surfaces, analyse
from ...surfaces.spacing import pulse_spacing
from ...survey import Survey, joined_strips
from ..inputs import SurveyFiles, survey_of
from ..sampling import sample_file

#: A survey of up to this many points is read whole, which takes about 0.7 GB.
WHOLE_POINTS = 6_000_000
#: A block's side in pulse spacings: half a megabyte, and less than a second's flight.
BLOCK_SPACINGS = 112.0
#: A fuller block, where strips cross or a drone hovered, is stored as several.
MOST_BLOCK_POINTS = 1 << 16
#: A cell narrower than this many spacings would make the index larger than the points.
LEAST_CELL_SPACINGS = 4.0
#: Surfaces are analysed in tiles this many blocks wide, with this many metres around them.
TILE_BLOCKS, TILE_MARGIN = 12, 40.0
#: A block keeps a plane for every so many points, which is more than a window is matched to.
POINTS_PER_PLANE = 20
#: Heights above the ground are stored in 16 bits, which reach this many metres.
_TALLEST = 60_000.0

#: Some of a cloud's records, and the same points with their rays.
Part = tuple[Cloud, Survey]


def build_reference(
    files: SurveyFiles, path: PathLike, progress: Progress, cell_size: float | None = None
) -> Description:
    """Write the reference of an airborne survey: a file, or any number of tiles.

    `cell_size`, in metres, sets the resolution of the indexes and affects speed and size alone.
    """
    check_outputs([path], [files.cloud, *files.trajectory])
    first = progress.part(0, 0.25, "Reading the survey")
    with files.opened(first) as files:
        info = describe_cloud(files.cloud, first.still())
        if info.count <= WHOLE_POINTS:
            cloud = read_cloud(files.cloud, first)
            frame = Frame.around(cloud, progress)
            survey = survey_of(cloud, files, frame, progress.still())
            parts: Iterable[Part] = [(cloud, survey)]
            spacing = pulse_spacing(survey.points)
        else:
            frame = Frame.around(info, progress)
            parts, spacing = _in_parts(files, info, frame, first)
        if not info.raster:
            check_steps(info.name, info.layout.scales, info.georeference, progress)
        about = describe_reference(info.name, frame, spacing, cell_size, progress)
        return write_reference(parts, info.count, about, path, progress.part(0.25, 1))


def describe_reference(
    name: str, frame: Frame, spacing: float, cell_size: float | None, progress: Progress
) -> Description:
    """The description of a reference whose strips are not yet known."""
    if cell_size is not None and not 0 < cell_size < math.inf:
        raise InputError(f"CELL_SIZE is {cell_size:g}. Give a length in metres, or leave it unset.")
    wanted = cell_size or BUNDLE_SPACINGS * spacing
    cell = min(max(wanted, LEAST_CELL_SPACINGS * spacing), BLOCK_SPACINGS * spacing)
    if cell != wanted:
        progress.warn(
            f"Cells of {wanted:g} m do not suit {name}, whose pulses are {spacing:.2f} m apart. "
            f"Cells of {cell:.2f} m are used, which changes no result."
        )
    block = cell * round(BLOCK_SPACINGS * spacing / cell)
    return Description(name, frame, spacing, cell, block, {})


def write_reference(
    parts: Iterable[Part], count: int, about: Description, path: PathLike, progress: Progress
) -> Description:
    """Write the reference of `count` points that come in `parts` of one layout, in any order."""
    with (
        staged(path) as (target,),
        target.open("wb") as file,
        closing(SpillFile(target.parent)) as tiles,
    ):
        writer = ReferenceWriter(file)
        storing = progress.part(0, 0.35, "Storing the points and their rays")
        for cloud, survey in parts:
            for start in range(0, len(cloud), PART_POINTS):
                rows = slice(start, start + PART_POINTS)
                _spill_by_tile(survey.take(rows), writer.count, about, tiles)
                writer.add_source(cloud.take(rows))
                storing.update(writer.count / count)
            about = replace(about, strips=joined_strips(about.strips, survey.rays))

        indexing = progress.part(0.35, 1, "Finding surfaces and indexing")
        keys = [key for key, is_margin in tiles if not is_margin]
        noise = 0
        for k, key in enumerate(keys):
            share = indexing.part(k / len(keys), (k + 1) / len(keys))
            blocks, left_out = _blocks_of_tile(tiles, key, about, share)
            noise += left_out
            for block in blocks:
                writer.add_block(block)
        announce_noise(about.name, noise, progress)
        about = replace(about, warnings=tuple(progress.warnings))
        writer.finish(about)
    return about


def _in_parts(
    files: SurveyFiles, info: CloudInfo, frame: Frame, progress: Progress
) -> tuple[Iterator[Part], float]:
    """Fit the rays to a sample in a first pass. Returns the second pass, and the pulse spacing."""
    sample, spacing = sample_file(files, info, frame, PART_POINTS, progress)
    quiet = progress.still()
    models = fit_models(sample.pulses, sample.trajectory, quiet)

    def part(cloud: Cloud) -> Part:
        points = cloud.points(frame)
        return cloud, Survey(points, apply_models(models, points, quiet))

    return map(part, read_chunks(files.cloud, PART_POINTS, quiet)), spacing


def _spill_by_tile(survey: Survey, first_row: int, about: Description, tiles: SpillFile) -> None:
    """Store each usable point under its tile, and under the margins of the tiles beside it."""
    points = survey.points.without_ray_data()
    side = TILE_BLOCKS * about.block_size
    reach = 0.5 + min(TILE_MARGIN / side, 0.25)
    for patch in split(points.xyz, about.block_size, TILE_BLOCKS, 0, Progress(), points.usable):
        own, (i, j) = patch.rows(), patch.key
        x, y = points.xyz[own, 0] / side - i, points.xyz[own, 1] / side - j
        for di, dj in itertools.product((-1, 0, 1), repeat=2):
            rows = own[(abs(x - di) < reach) & (abs(y - dj) < reach)]
            if len(rows):
                tables = points.take(rows), survey.rays.take(rows), rows + first_row
                tiles.add(((i + di, j + dj), bool(di or dj)), *tables)


def _blocks_of_tile(
    tiles: SpillFile, key: tuple[int, int], about: Description, progress: Progress
) -> tuple[list[dict[str, Array]], int]:
    """The tile's blocks, and how many of its points are left out as noise."""
    own = len(tiles.read((key, False))[2])
    points, rays, rows = tiles.read((key, False), (key, True))
    noise = find_noise(points, progress.still())
    points = without_rows(points, noise)
    surfaces = analyse(points, progress.part(0, 0.4), spacing=about.spacing)
    inside = points.usable & (np.arange(len(points)) < own)
    blocks = group_by_cell(points.xyz, about.block_size, MOST_BLOCK_POINTS, inside)

    def index(block: int) -> dict[str, Array]:
        chosen = blocks.rows(block)
        survey = Survey(points, rays).take(chosen)
        return _block(survey, surfaces.take(chosen), rows[chosen], about)

    return parallel.run(index, range(len(blocks)), progress.part(0.4, 1)), int(np.sum(noise < own))


def _block(survey: Survey, surfaces: Surfaces, rows: Array, about: Description) -> dict[str, Array]:
    """The columns of one block. Its points are put in the order of their bundles."""
    points, rays = survey.points, survey.rays
    bundles = group_by_cell(points.xyz, about.cell_size, BUNDLE_RAYS)
    facets = reference_facets(points.xyz, about.spacing)
    kept = min(len(facets), len(points) // POINTS_PER_PLANE)
    per_point = {
        "row": rows,
        "xyz": points.xyz,
        "direction": rays.direction,
        "length": rays.length,
        "height": np.clip(surfaces.height, -_TALLEST, _TALLEST),
        "strip": np.minimum(np.searchsorted(list(about.strips), rays.strip), 0xFFFF),
        "normal": np.rint(surfaces.normal * NORMAL_STEPS),
        "return_number": points.return_number,
        "return_count": points.return_count,
        "surface": surfaces.surface,
        "classification": points.classification,
    }
    return {
        "bundle_size": np.diff(bundles.starts),
        "bundle_bounds": bundle_bounds(survey, bundles),
        "plane": pack_facets(facets.take(np.linspace(0, len(facets) - 1, kept).astype(int))),
        **{name: values.take(bundles.order, axis=0) for name, values in per_point.items()},
    }
