"""What a job has measured, whether in memory or in blocks, and the steps that both share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import parallel
from ...arrays import Array
from ...checks.ground_only import has_ground_class
from ...checks.pair import Checked
from ...distances.compare import Method
from ...distances.raster import mean_distances, round_cell
from ...distances.tally import Tally
from ...errors import InputError
from ...heights.grid import NO_DATA
from ...heights.labels import Labelling
from ...heights.lattice import Lattice
from ...io.cloud import Cloud, CloudInfo
from ...io.crs.frame import Frame
from ...io.writers.geotiff import Raster
from ...points import Points
from ...progress import Progress
from ...spatial.sparse import Tile
from ..inputs import FEWEST_POINTS, steps_of

#: A projection may make a raster's cells this much wider than they are at its middle.
STRETCH = 1.02


@dataclass(frozen=True)
class Measured:
    names: Sequence[str]
    frame: Frame
    checked: Checked
    method: Method
    tally: Tally
    raster: Callable[[], Raster]  #: some point must have an answer
    write: Callable[[Path, Progress], None]  #: the earlier points with their distances


def warn_of_rasters(surveys: Sequence[Points], progress: Progress) -> None:
    for points in surveys:
        if points.raster_cell:
            progress.warn(
                f"{points.name} is a raster of {points.raster_cell:.3g} m cells. It has no walls "
                "or overhangs, and its cells are smoother than measured points, so the level of "
                "detection may be too low."
            )


def ground_labellings(
    surveys: Sequence[Points], spacings: Sequence[float], progress: Progress
) -> list[Labelling]:
    return [
        Labelling(spacing, ground=True, by_class=has_ground_class(points, progress))
        for points, spacing in zip(surveys, spacings)
    ]


def bare_ground(
    surveys: Sequence[Points], labellings: Sequence[Labelling], progress: Progress
) -> list[Array]:
    """A mask of each survey, or of each one's sample."""

    def ground(side: int) -> Array:
        found = np.asarray(labellings[side].label(surveys[side], progress.still()).ground)
        if np.count_nonzero(found) < FEWEST_POINTS:
            name = surveys[side].name
            raise InputError(f"{name} shows hardly any bare ground. Compare all its points.")
        return found

    return parallel.run(ground, (0, 1), progress)


def lattice_for(method: Method, earlier: Cloud | CloudInfo, frame: Frame) -> Lattice:
    """The raster's cells: the earlier survey's own if square, or else wide enough for its own."""
    if not (grid := earlier.raster):
        return Lattice(round_cell(method.scales.cylinder_radius), frame.origin)
    if grid.is_square and not frame.projection:
        return Lattice.of(grid.cell_in(frame, earlier.georeference), frame, [earlier])
    widest = np.abs(np.array(steps_of(earlier, frame))).sum(axis=0).max()
    return Lattice(round_cell(STRETCH * float(widest)), frame.origin)


def raster_of(
    sums: Iterable[tuple[int, Tile]], bounds: Array, lattice: Lattice, frame: Frame
) -> Raster:
    """From all `cell_sums`. `bounds` are those of the usable earlier points."""
    span = lattice.covering(bounds)
    return Raster.of(mean_distances(sums, span), *lattice.grid(span).georeferenced(frame), NO_DATA)
