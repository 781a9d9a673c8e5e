"""What all blocks of a route share, from samples that fit in memory.

A route that fits is its own sample, and so gets the figures that it would get in one piece.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ... import parallel
from ...alignment.result import Alignment
from ...blocks.census import Census
from ...blocks.pieces import CELL, Box, meet
from ...progress import Progress
from ...spatial.sampling import HASH_RANGE, position_hash
from ...street.detect import align
from ...street.misfit import Misfit, measure_misfit
from ...street.pattern import CUBE_OFFSET, Patterns
from ...street.scan import patterns_of, prepare, thinned
from ...street.settings import Settings
from ...survey import Survey
from ..runner.block import Block
from ..runner.runner import Runner
from .loading import by_piece, joined, origins

#: Thinned points of both scans on which alignment and misfit are measured, in squares of this many
#: cells a side: a dozen squares of a dense scan.
SAMPLE_POINTS, SQUARE_CELLS = 5_000_000, 2
#: Points of a scan on which its patterns are measured: all that the scanner took while it was in
#: some cubes of this many metres, which hold many lines at any speed.
PATTERN_POINTS, BURST_METRES = 4_000_000, 4.0
#: Multiples of this fall evenly between whole numbers, however few are taken.
_GOLDEN_RATIO = 1.618033988749895


@dataclass(frozen=True)
class Shared:
    alignment: Alignment
    patterns: Sequence[Patterns]  #: a strip that the sample lacks is measured in each block
    misfit: Misfit


def measure_route(runner: Runner, settings: Settings, progress: Progress) -> Shared:
    """Check the scans and measure them. Their tiles must be cut."""
    runner.check(quiet := progress.still(), ground_based=True)
    census, pieces = runner.census(), [runner.pieces(side) for side in (0, 1)]
    west, south, east, north = np.r_[
        census.cells.min(0), census.cells.max(0) + census.step
    ].tolist()
    box = west, south, east, north
    models = [each.models for each in runner.rays(progress.part(0, 0.2))]
    route = replace(runner.blocks(0)[0], core=box, outer=box, pieces=pieces, models=models)
    patterns = parallel.run(
        lambda side: patterns_of(_bursts(route, side, quiet), quiet),
        (0, 1),
        progress.part(0.2, 0.5),
    )

    squares = _squares(census, settings.stable_area)
    samples = _thinned_sample(route, squares, progress.part(0.5, 0.7))
    alignment = align(samples[0], samples[1], settings, progress.part(0.7, 0.8))
    moves = None, alignment.transform
    earlier, later = parallel.run(
        lambda side: prepare(samples[side], quiet, moves[side], patterns[side]),
        (0, 1),
        progress.part(0.8, 1),
    )
    return Shared(alignment, [earlier.patterns, later.patterns], measure_misfit(earlier, later))


def _squares(census: Census, stable: shapely.Geometry | None) -> list[Box]:
    """The route in squares, in an order in which the first few are spread all along it.

    Those on the `stable` area come first, and those that only one scan reaches last.
    """
    corners, square = np.unique(census.cells // SQUARE_CELLS, axis=0, return_inverse=True)
    boxes = SQUARE_CELLS * np.hstack([corners, corners + 1])
    is_common = np.bincount(square.ravel(), census.is_common) > 0
    is_stable = shapely.intersects(stable, shapely.box(*CELL * boxes.T))
    order = np.lexsort((np.arange(len(boxes)) * _GOLDEN_RATIO % 1, ~is_stable, ~is_common))
    return [(west, south, east, north) for west, south, east, north in boxes[order].tolist()]


def _thinned_sample(route: Block, squares: Sequence[Box], progress: Progress) -> list[Survey]:
    parts: list[list[Survey]] = [[], []]
    count = 0
    for box in squares:
        near = [[each for each in own if meet(each.box, box)] for own in route.pieces]
        square = replace(route, core=box, outer=box, pieces=near)
        for side, own in enumerate(parts):
            loaded = by_piece(square, side, progress.still())
            own.append(thinned(joined([thinned(survey) for survey, _ in loaded])))
            count += len(own[-1])
        progress.update(count / SAMPLE_POINTS)
        if count >= SAMPLE_POINTS:
            break
    return [joined(own) for own in parts]


def _bursts(route: Block, side: int, progress: Progress) -> Survey:
    """Chosen by position. A scanner that stood long in one of the cubes ends the sample early."""
    share = PATTERN_POINTS / sum(piece.count for piece in route.pieces[side])
    parts, count = [], 0
    for survey, _ in by_piece(route, side, progress):
        cubes = np.floor((origins(survey) - np.float32(CUBE_OFFSET)) / np.float32(BURST_METRES))
        parts.append(survey.take(position_hash(cubes) < share * HASH_RANGE))
        if (count := count + len(parts[-1])) > 2 * PATTERN_POINTS:
            break
    return joined(parts)
