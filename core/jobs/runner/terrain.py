"""A whole survey's spacing and terrain model, so that every block stands on the same ground.

The ground filter looks hundreds of metres around a place, further than a block's margin can. So
its tiles are made first, from the lowest points alone, and equal those of `find_terrain`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ... import parallel
from ...arrays import Array
from ...blocks.pieces import CELL, Box
from ...blocks.store import Store, key_of
from ...points import Points
from ...progress import Progress
from ...spatial.patches import square_of
from ...surfaces.spacing import SpacingSample
from ...surfaces.terrain import (
    LEAST_CELL,
    MARGIN_CELLS,
    TILE_CELLS,
    Terrain,
    TerrainTile,
    find_terrain,
    lowest_points,
)
from .block import Block, read_summary, write_result
from .runner import Runner
from .tool import Call

#: Memory for one tile of the terrain model, with the lowest points of the blocks around it.
TILE_BYTES = 0.3e9

Place = tuple[int, int]


@dataclass(frozen=True)
class StoredTerrain:
    store: Store
    cell: float
    tiles: Mapping[Place, str]  #: the key of each one's file

    def within(self, box: Box) -> StoredTerrain:
        """The tiles under a box of cells. Their `keys` change when the ground there may have."""
        near = {at: self.tiles[at] for at in _tiles_over(box, self.cell) if at in self.tiles}
        return StoredTerrain(self.store, self.cell, near)

    @property
    def keys(self) -> list[str]:
        return list(self.tiles.values())

    def load(self) -> Terrain:
        tiles = {}
        for place, key in self.tiles.items():
            with np.load(self.store.block(key)) as saved:
                if "heights" in saved.files:
                    i0, j0 = saved["corner"].tolist()
                    tiles[place] = TerrainTile(i0, j0, saved["heights"])
        return Terrain(self.cell, tiles)


def spacing_of(parts: Iterable[Points]) -> float:
    """The `pulse_spacing` of a survey in `parts`, such as `Runner.points` gives."""
    sample = SpacingSample()
    for part in parts:
        sample.add(part)
    return sample.spacing()


def spacings_of(runner: Runner, samples: Sequence[Points], progress: Progress) -> list[float]:
    """Of each survey, or a raster's cell. A `Runner.sample` of squares gives a tenth too much,
    so it is used only where the checks leave nothing but the ground."""

    def spacing(side: int) -> float:
        is_sampled = runner.is_small or runner.checked.corrections[side].ground_only
        parts = [samples[side]] if is_sampled else runner.points(side, progress.still())
        return samples[side].raster_cell or spacing_of(parts)

    return parallel.run(spacing, range(len(samples)), progress)


def survey_terrain(
    runner: Runner,
    side: int,
    spacing: float,
    progress: Progress,
    *,
    hints: bool = True,
    screened: bool = False,
) -> StoredTerrain:
    """`find_terrain` of a survey, or of what `Block.screened` leaves of it."""
    cell = max(LEAST_CELL, spacing)
    call = Call((side, cell, screened), ["lowest points", side, cell, screened])
    step = progress.part(0, 0.4)
    done = runner.run(_lowest_points, lambda _: call, step, None if screened else 0)
    sources: dict[Place, list[str]] = {}
    for each in (each for each in done if each.summary["points"]):
        for place in _tiles_over(each.block.core, cell, MARGIN_CELLS):
            sources.setdefault(place, []).append(each.key)
    places = {at for each in done for at in _tiles_over(each.block.core, cell) if at in sources}
    store, keys = runner.store, {at: key_of(at, hints, sources[at]) for at in sorted(places)}
    runner.keep(keys.values())
    calls = [
        (at, [store.block(each) for each in sources[at]], cell, hints, store.block(key))
        for at, key in keys.items()
        if read_summary(store.block(key)) is None
    ]
    runner.workers.run(_model_tile, calls, TILE_BYTES, progress.part(0.4, 1, "Finding the ground"))
    return StoredTerrain(store, cell, keys)


def _lowest_points(
    block: Block, side: int, cell: float, screened: bool, progress: Progress
) -> tuple[dict[str, Any], dict[str, Array]]:
    points, rows, _ = block.points(side, progress.still(), screened=screened)
    lowest = lowest_points(points.xyz, rows.is_core & points.usable, cell, progress)
    arrays = {"xyz": points.xyz[lowest], "classification": points.classification[lowest]}
    return {"points": len(lowest)}, arrays


def _model_tile(
    place: Place, sources: Sequence[Path], cell: float, hints: bool, path: Path, progress: Progress
) -> None:
    parts, reach = [], (TILE_CELLS / 2 + MARGIN_CELLS + 1) * cell
    for source in sources:
        with np.load(source) as saved:
            part = Points.from_xyz(saved["xyz"], classification=saved["classification"])
        x, y = (part.xyz[:, k] - place[k] * TILE_CELLS * cell for k in (0, 1))
        parts.append(part.take((abs(x) < reach) & (abs(y) < reach)))
    terrain = find_terrain(Points.concatenate(parts), cell, progress, hints, only=place)
    arrays: dict[str, Any] = {}
    if tile := terrain.tiles.get(place):
        arrays = {"corner": np.array([tile.i0, tile.j0]), "heights": tile.heights}
    write_result(path, {}, arrays)


def _tiles_over(box: Box, cell: float, margin: int = 0) -> Iterator[Place]:
    """The tiles that reach a box of the runner's cells, with `margin` of their own cells."""
    west, south, east, north = (math.floor(edge * CELL / cell) for edge in box)
    columns, rows = (
        range(square_of(low - margin - 1, TILE_CELLS), square_of(high + margin, TILE_CELLS) + 1)
        for low, high in ((west, east), (south, north))
    )
    return product(columns, rows)
