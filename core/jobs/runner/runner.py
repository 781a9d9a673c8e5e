"""A job in blocks, step by step. Steps whose files are in the store already are skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from ...blocks.census import Census
from ...blocks.pieces import CELL, Box, Grid, Piece, is_cut, meet, read_cells, read_piece
from ...blocks.sampler import read_squares, sample_share
from ...blocks.store import Store, key_of, read_json, required, write_json
from ...blocks.workers import Workers
from ...checks.pair import Checked
from ...errors import InputError
from ...io.crs.frame import Frame
from ...io.trajectory.read import check_readable
from ...io.writers.cloud import Part
from ...points import Points
from ...progress import Progress
from ..inputs import require_points
from .aligning import squares_in
from .block import Block, Done, Task, read_summary, run_task
from .checking import check_job
from .cutting import CutTiles
from .inventory import LARGEST_BLOCK, Epoch, block_bytes, check_extents, fitted_grid
from .record import resume_record
from .sampling import RayModels, fit_rays
from .tool import Call, Tool
from .writing import Fill, fill_columns, in_one_layout, tile_parts

#: Gives what all blocks share as JSON, and the margin that they need in metres.
Measure = Callable[[Progress], "tuple[Any, float]"]


class Runner:
    """One run of a tool on one or two surveys. A `side` is a survey's position among them."""

    def __init__(
        self,
        store: Store,
        epochs: Sequence[Epoch],
        tool: Tool,
        workers: Workers,
        progress: Progress,
        block_metres: float | None = None,
    ) -> None:
        self.store, self.epochs, self.workers, self._tool = store, epochs, workers, tool
        self.names = [epoch.name for epoch in epochs]
        #: JSON that the next run gets back, once `save` is called.
        self.record = resume_record(store.load(), epochs, tool, block_metres)
        self.frame = Frame.from_dict(self.record["frame"], progress)
        self.checked = Checked.from_json(self.record.get("checks"))
        check_extents(epochs, self.frame, progress)
        for side, epoch in enumerate(epochs):
            epoch.admit_to(self.frame)
            check_readable(epoch.files.trajectory, progress)
            if side in tool.writes:
                epoch.layout()
        self.tiles = CutTiles(store, epochs, self.record["job"], tool, workers)
        self._summaries: dict[str, dict[str, Any] | None] = {}
        self._kept: set[str] = set()
        self._is_grid_set = block_metres is not None
        self.save()

    @property
    def grid(self) -> Grid:
        return Grid((self.record["corner"][0], self.record["corner"][1]), self.record["side"])

    def save(self) -> None:
        self.store.save(self.record)

    def tidy(self) -> None:
        """Remove from the store all that the next run has no use for."""
        self.store.tidy({*self._summaries, *self._kept, *self.tiles.keys()})

    def keep(self, keys: Iterable[str]) -> None:
        """Spare these files of the store from `tidy`."""
        self._kept.update(keys)

    def prepare(self, measure: Measure, progress: Progress) -> Any:
        """Cut the tiles that are new. Returns what `measure` found, in this run or the first."""
        is_first = "calibration" not in self.record or self._is_outdated(progress)
        keys = self.tiles.keys() - (set() if is_first else set(self.tiles.indexes))
        step = progress.part(0, 0.8, "Sorting the points into blocks")
        self.tiles.cut(keys, self.frame, self.grid, step)
        if is_first:
            step, self.checked = progress.part(0.8, 1, "Measuring what the blocks share"), Checked()
            (found, margin), warnings = _with_warnings(measure, step)
            self.fit_grid(margin)
            self.record.update(calibration=found, margin=_cells(margin), warnings=warnings, kept={})
            self.record.update(checks=self.checked.to_json(), revision=self._tool.revision)
            self.save()
        noted = (self.tiles.indexes[t.key] for side in self._sides() for t in self.tiles.of(side))
        for warning in (
            text for each in (self.record, *map(vars, noted)) for text in each["warnings"]
        ):
            progress.warn(warning)
        return self.record["calibration"]

    def once(self, name: str, measure: Callable[[Progress], Any], progress: Progress) -> Any:
        """JSON that is measured after some pass, and kept for as long as what `prepare` found."""
        if name not in (kept := self.record.setdefault("kept", {})):
            kept[name] = _with_warnings(measure, progress)
            self.save()
        found, warnings = kept[name]
        for warning in warnings:
            progress.warn(warning)
        return found

    def run(
        self,
        task: Task,
        plan: Callable[[Block], Call | None],
        progress: Progress,
        margin_metres: float | None = None,
        *,
        fringe: bool = False,
    ) -> list[Done]:
        """Run `task` on each of the `blocks` that is not done yet and gets a `Call`."""
        margin = self.record["margin"] if margin_metres is None else _cells(margin_metres)
        while True:
            planned = [
                (block, call) for block in self.blocks(margin, fringe) if (call := plan(block))
            ]
            calls = {self._key(block, call): (block, call) for block, call in planned}
            waiting = {key: each for key, each in calls.items() if self._summary(key) is None}
            needed = {p.tile for block, _ in waiting.values() for own in block.pieces for p in own}
            bad = len(self.tiles.bad)
            self.tiles.cut(needed, self.frame, self.grid, progress.still())
            if len(self.tiles.bad) == bad:
                break
        if len(waiting) < len(calls):
            progress.info(f"{len(calls) - len(waiting)} of {len(calls)} blocks are done already.")
        step = progress.part(0, 1, f"{self._tool.doing} {len(waiting)} blocks")
        if waiting:
            models = [each.models for each in self.rays(step.still())] if self._tool.rays else None
            work = [
                (task, replace(b, models=models), k, c.arguments) for k, (b, c) in waiting.items()
            ]
            loaded = [[p for p in self.pieces(k) if p.tile in needed] for k in self._sides()]
            points = Census.of(self.store, loaded).fullest(self.grid, margin)
            each_bytes = max(points * self._tool.point_bytes, block_bytes())
            self.workers.run(run_task, work, each_bytes, step)
        done = [Done(b, k, required(self._summary(k), self.store)) for k, (b, _) in calls.items()]
        for warning in (text for each in done for text in each.summary["warnings"]):
            progress.warn(warning)
        return done

    def blocks(self, margin: int, fringe: bool = False) -> list[Block]:
        """Those with points, with a margin of so many cells. `fringe` adds their neighbours."""
        places, steps = (
            set().union(*map(self._occupied, self._sides())),
            (-1, 0, 1) if fringe else (0,),
        )
        pieces, blocks = [self.pieces(side) for side in self._sides()], []
        boxes = [np.array([piece.box for piece in own]).T for own in pieces]
        for place in sorted({(x + i, y + j) for x, y in places for i in steps for j in steps}):
            core, outer = self.grid.box(place), self.grid.box(place, margin)
            near = [[p[k] for k in np.flatnonzero(meet(b, outer))] for p, b in zip(pieces, boxes)]
            own = self.names, near, self.checked.corrections
            blocks.append(Block(self.store, place, core, outer, *own))
        return blocks

    def point_parts(
        self,
        side: int,
        done: Sequence[Done],
        blank: Mapping[str, Any],
        progress: Progress,
        fill: Fill = fill_columns,
    ) -> Iterator[Part]:
        """A survey in its own order, with the tasks' `point_results`, for `write_parts`.

        `blank` has a numpy scalar for each column: the value of the points that have no result.
        """
        keys, epoch = {each.block.place: each.key for each in done}, self.epochs[side]
        layout = epoch.layout()
        for tile in self.tiles.of(side):
            index = self.tiles.indexes[tile.key]
            own = [keys[place] for place in index.blocks if place in keys]
            parts = tile_parts(self.store, tile, side, index.pieces, own, blank, fill, progress)
            yield from in_one_layout(parts, epoch, layout)

    # For `measure`

    def check(self, progress: Progress, **options: bool) -> Checked:
        """Run `check_pair` on a sample. From then on, points are read as it decides."""
        pieces = [self.pieces(side) for side in self._sides()]
        self.checked = check_job(
            self.store,
            self.epochs,
            pieces,
            self._squares(None),
            self.frame,
            progress.still(),
            **options,
        )
        return self.checked

    def regrid(self, metres: int, margin_metres: float = 0) -> None:
        """Make blocks of whole squares of `metres`, laid out as `spatial.patches.split` does.

        `metres` is a multiple of two cells. Blocks grow only if they are less than one square.
        """
        self.fit_grid(margin_metres)
        step, self._is_grid_set = metres // CELL, True
        self._use(Grid((-step // 2, -step // 2), max(self.grid.side // step, 1) * step))

    def fit_grid(self, margin_metres: float, most_metres: float = LARGEST_BLOCK) -> None:
        """Make the blocks smaller if the fullest would not fit in memory. `prepare` does this."""
        if not self._is_grid_set:
            points, most = block_bytes() / self._tool.point_bytes, max(int(most_metres / CELL), 1)
            self._use(fitted_grid(self.grid, self.census(), _cells(margin_metres), points, most))

    def census(self) -> Census:
        return Census.of(self.store, [self.pieces(side) for side in self._sides()])

    def fullest_piece(self, side: int) -> Points:
        """A run of a survey's points in their order, which shows how it was scanned."""
        piece = max(self.pieces(side), key=lambda each: read_cells(self.store, each)[1].sum())
        points = read_piece(self.store, piece, self.names[side], ordered=True)[0]
        require_points(points)
        return points

    def points(self, side: int, progress: Progress, *, ordered: bool = False) -> Iterator[Points]:
        """A survey's usable points, a piece at a time. See `read_piece`."""
        pieces = self.pieces(side)
        for done, piece in enumerate(pieces):
            progress.update(done / len(pieces))
            if len(part := read_piece(self.store, piece, self.names[side], ordered=ordered)[0]):
                yield part

    def sample(
        self, progress: Progress, stable: shapely.Geometry | None = None, *, screened: bool = True
    ) -> list[Points]:
        """Each survey whole if all are small, or else in the same squares, on `stable` if given."""
        return self.read(self._squares(stable), progress, screened=screened)

    def read(
        self, boxes: Sequence[Box], progress: Progress, *, screened: bool = True
    ) -> list[Points]:
        """Each survey's points in `boxes`, or all of them. If `screened`, noise is not `usable`."""
        quiet, found = progress.still(), []
        for side, (name, correction) in enumerate(zip(self.names, self.checked.corrections)):
            points = read_squares(self.store, self.pieces(side), name, boxes, quiet)
            found.append(correction.screened(points, quiet)[0] if screened else points)
        return found

    def rays(self, progress: Progress) -> list[RayModels]:
        """Fitted to the tiles that are cut, once for each state of the inputs."""
        found = []
        for side, epoch in enumerate(self.epochs):
            tiles = self.tiles.of(side)
            path = self.store.rays(key_of([tile.key for tile in tiles]))
            if (saved := read_json(path)) is None:
                cut = {tile.key for tile in tiles if is_cut(self.store, tile)}
                pieces = [piece for piece in self.pieces(side) if piece.tile in cut]
                step = progress.part(side / len(self.epochs), (side + 1) / len(self.epochs))
                how = self.frame, step, self._tool.ground_based
                fitted = fit_rays(self.store, epoch, pieces, *how) if pieces else None
                saved = (fitted or RayModels([], 0.0, 0.0)).to_json()
                write_json(path, saved)
            found.append(RayModels.from_json(saved))
        return found

    def relief(self) -> float:
        """The height of the taller things in any survey, in metres."""
        return max(
            self.tiles.indexes[tile.key].relief * self.checked.corrections[side].height_scale
            for side in self._sides()
            for tile in self.tiles.of(side)
        )

    def pieces(self, side: int) -> list[Piece]:
        """A survey's pieces, to be read with their heights in metres."""
        scale, cell = (
            self.checked.corrections[side].height_scale,
            self.epochs[side].cell(self.frame),
        )
        indexes = (self.tiles.indexes[tile.key] for tile in self.tiles.of(side))
        pieces = (piece for index in indexes for piece in index.pieces)
        known = scale == 1 and self.epochs[side].tiles[0].rays is not None
        return [replace(p, height_scale=scale, raster_cell=cell, has_rays=known) for p in pieces]

    def count(self, side: int) -> int:
        return sum(piece.count for piece in self.pieces(side))

    def common(self) -> list[Box]:
        """The blocks in which every survey has points."""
        places = set.intersection(*map(self._occupied, self._sides()))
        return [self.grid.box(place) for place in sorted(places)]

    @property
    def is_small(self) -> bool:
        """Whether each survey is its own sample."""
        return min(sample_share(self.pieces(side)) for side in self._sides()) >= 1

    def _squares(self, stable: shapely.Geometry | None) -> list[Box]:
        if self.is_small:
            return []
        if squares := self.census().squares(partial(squares_in, stable)):
            return squares
        raise InputError(
            f"{' and '.join(self.names)} do not overlap: there is no place where both have points. "
            "Choose two surveys of the same place, and check their coordinate systems."
        )

    def _use(self, grid: Grid) -> None:
        if grid != self.grid or "calibration" not in self.record:  # a run may have ended midway
            self.tiles.reindex(grid)
            self.record.update(corner=list(grid.corner), side=grid.side)
            self.save()

    def _sides(self) -> range:
        return range(len(self.epochs))

    def _occupied(self, side: int) -> set[tuple[int, int]]:
        return {b for tile in self.tiles.of(side) for b in self.tiles.indexes[tile.key].blocks}

    def _is_outdated(self, progress: Progress) -> bool:
        """Whether the blocks were done by another revision of the method."""
        if self.record.get("revision") == self._tool.revision:
            return False
        progress.info(
            "This job was begun by another version of Lidar Change. Its blocks are compared "
            "again, so that all are judged alike. Objects that are found again keep their ids."
        )
        return True

    def _key(self, block: Block, call: Call) -> str:
        shared = self.record["job"], self._tool.revision, self.record["calibration"]
        names = [[piece.name for piece in own] for own in block.pieces]
        own = [] if call.depends is None else [block.outer, call.depends]
        return key_of(*shared, block.core, names, *own)

    def _summary(self, key: str) -> dict[str, Any] | None:
        """None until the block is done. Each is read from disk once."""
        if self._summaries.get(key) is None:
            self._summaries[key] = read_summary(self.store.block(key))
        return self._summaries[key]


def _with_warnings(measure: Callable[[Progress], Any], progress: Progress) -> tuple[Any, list[str]]:
    own = progress.holding_warnings()
    try:
        return measure(own), own.warnings
    finally:
        for warning in own.warnings:
            progress.warn(warning)


def _cells(metres: float) -> int:
    return int(np.ceil(metres / CELL))
