"""A large comparison, step by step. Steps whose files are in the store already are skipped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...alignment.stable_area import localised
from ...blocks.pieces import Grid, Index, Piece, Tile, cut_tile, is_cut, meet
from ...blocks.store import Store, key_of, read_json, write_json
from ...blocks.workers import Workers
from ...change.detect import REVISION
from ...change.pair_statistics import PairStatistics
from ...change.report import MAP_POINTS, Overview
from ...change.settings import Settings
from ...checks.pair import Checked
from ...errors import InputError
from ...io.crs.frame import Frame
from ...io.trajectory.read import check_readable
from ...progress import Progress
from ..results import Outcome
from .checking import check_job
from .compare import Block, compare_block, read_summary
from .inventory import (
    BLOCK_BYTES,
    BLOCK_POINTS,
    Epoch,
    check_extents,
    no_readable_tile,
    report_bad_tile,
)
from .merging import merge, overview
from .record import resume_record
from .sampling import RayModels, fit_rays, margin_cells, measure_job
from .writing import TileResult


@dataclass(frozen=True)
class Compared:
    outcome: Outcome
    overviews: list[Overview]
    facts: dict[str, str]
    results: list[TileResult]  #: of both surveys


class Pipeline:
    """One run of a job on `store`. With `strict`, a bad tile is an error and not a warning."""

    def __init__(
        self,
        store: Store,
        epochs: Sequence[Epoch],
        settings: Settings,
        workers: Workers,
        progress: Progress,
        *,
        strict: bool = False,
        block_metres: float | None = None,
    ) -> None:
        self._store, self._workers, self._strict = store, workers, strict
        self._record = resume_record(store.load(), epochs, settings, block_metres)
        self._frame = Frame.from_dict(self._record["frame"], progress)
        self._settings = localised(settings, self._frame, progress)
        self._grid = Grid(
            (self._record["corner"][0], self._record["corner"][1]), self._record["side"]
        )
        check_extents(epochs, self._frame, progress)
        for epoch in epochs:
            epoch.admit_to(self._frame)
            check_readable(epoch.files.trajectory, progress)
        self._epochs = [self._keyed(side, epoch) for side, epoch in enumerate(epochs)]
        self._checked = Checked.from_json(self._record.get("checks"))
        self._indexes: dict[str, Index] = {}
        self._summaries: dict[str, dict[str, Any] | None] = {}
        self._bad: set[str] = set()
        #: The files of the store that this run uses.
        self.keys: set[str] = set()
        store.save(self._record)

    def compare(self, progress: Progress) -> Compared:
        blocks = self._prepare(progress.part(0, 0.15, "Sorting the points into blocks"))
        waiting = [block for block in blocks.values() if self._summary(block) is None]
        if len(waiting) < len(blocks):
            progress.info(f"{len(blocks) - len(waiting)} of {len(blocks)} blocks are done already.")
        step = progress.part(0.15, 0.97, f"Comparing {len(waiting)} blocks")
        if waiting:
            names, rays = [epoch.name for epoch in self._epochs], self._rays(step.still())
            calls = [(self._store, block, names, rays) for block in waiting]
            self._workers.run(compare_block, calls, BLOCK_BYTES * BLOCK_POINTS, step)
        return self._merge(blocks, progress.part(0.97, 1, "Joining the objects"))

    def _prepare(self, progress: Progress) -> dict[tuple[int, int], Block]:
        """Cut the tiles that are new, and then those around each block that has to be done."""
        tiles = [tile for side in (0, 1) for tile in self._tiles(side)]
        self._indexes = {t.key: index for t in tiles if (index := Index.load(self._store, t))}
        is_first = not self._record.get("calibration") or self._is_outdated(progress)
        self._cut(
            [t for t in tiles if is_first or t.key not in self._indexes], progress.part(0, 0.8)
        )
        if is_first:
            self._measure(progress.part(0.8, 1, "Measuring rays, spacing and alignment"))
        while True:
            blocks, bad = self._blocks(), len(self._bad)
            waiting = (block for block in blocks.values() if self._summary(block) is None)
            needed = {p.tile for block in waiting for own in block.pieces for p in own}
            self._cut([tile for tile in tiles if tile.key in needed], progress.part(1, 1))
            if len(self._bad) == bad:
                return blocks

    def _is_outdated(self, progress: Progress) -> bool:
        """Whether the blocks were compared by another revision of the method."""
        if self._record.get("revision") == REVISION:
            return False
        progress.info(
            "This job was begun by another version of Lidar Change. Its blocks are compared "
            "again, so that all are judged alike. Objects that are found again keep their ids."
        )
        return True

    def _cut(self, tiles: Sequence[Tile], progress: Progress) -> None:
        tiles = [tile for tile in tiles if not is_cut(self._store, tile)]
        frame = replace(self._frame, progress=Progress())
        calls = [(self._store, tile, frame, self._grid) for tile in tiles]
        for tile, fault in zip(tiles, self._workers.transfer(cut_tile, calls, progress)):
            if fault and self._strict:
                raise InputError(fault)
            if fault:
                report_bad_tile(fault, progress)
                self._bad.add(tile.key)
            else:
                self._indexes[tile.key] = _required(Index.load(self._store, tile), self._store)
        for side, epoch in enumerate(self._epochs):
            if not self._tiles(side):
                raise no_readable_tile(epoch.name)

    def _measure(self, progress: Progress) -> None:
        earlier = len(progress.warnings)
        common = [self._grid.box(b) for b in sorted(self._occupied(0) & self._occupied(1))]
        self._checked = Checked()
        pieces = [self._pieces(side) for side in (0, 1)]
        step = progress.still()
        self._checked = check_job(self._store, self._epochs, pieces, common, self._frame, step)
        self._record["checks"] = self._checked.to_json()
        pieces = [self._pieces(side) for side in (0, 1)]
        rays = self._rays(progress.part(0, 0.7))
        statistics = measure_job(
            self._store,
            self._epochs,
            pieces,
            common,
            rays,
            self._settings,
            progress.part(0.7, 1),
            self._checked.corrections,
        )
        relief = max(
            self._indexes[tile.key].relief * correction.height_scale
            for side, correction in enumerate(self._checked.corrections)
            for tile in self._tiles(side)
        )
        self._record["margin"] = margin_cells(relief, rays, statistics, self._grid)
        self._record["calibration"], self._record["revision"] = statistics.to_json(), REVISION
        self._record["warnings"] = progress.warnings[earlier:]
        self._store.save(self._record)

    def _rays(self, progress: Progress) -> list[RayModels]:
        """Fitted to the tiles that are cut, once for each state of the inputs."""
        found = []
        for side, epoch in enumerate(self._epochs):
            tiles = self._tiles(side)
            key = key_of([tile.key for tile in tiles])
            if (saved := read_json(self._store.rays(key))) is None:
                pieces = self._pieces(side, (tile for tile in tiles if is_cut(self._store, tile)))
                step = progress.part(side / 2, (side + 1) / 2)
                fitted = fit_rays(self._store, epoch, pieces, self._frame, step) if pieces else None
                saved = (fitted or RayModels([], 0.0, 0.0)).to_json()
                write_json(self._store.rays(key), saved)
            found.append(RayModels.from_json(saved))
        return found

    def _blocks(self) -> dict[tuple[int, int], Block]:
        """Every block that holds points."""
        statistics = PairStatistics.from_json(self._record["calibration"])
        places = sorted(self._occupied(0) | self._occupied(1))
        pieces = [self._pieces(side) for side in (0, 1)]
        boxes = [np.array([piece.box for piece in own]).T for own in pieces]
        blocks = {}
        for place in places:
            core, outer = self._grid.box(place), self._grid.box(place, self._record["margin"])
            near = [[p[k] for k in np.flatnonzero(meet(b, outer))] for p, b in zip(pieces, boxes)]
            names = [[piece.name for piece in own] for own in near]
            key = key_of(self._record["job"], REVISION, self._record["calibration"], core, names)
            shown = max(MAP_POINTS // len(places), 16)
            blocks[place] = Block(
                key, core, outer, near, statistics, self._settings, shown, self._checked.corrections
            )
        return blocks

    def _merge(self, blocks: dict[tuple[int, int], Block], progress: Progress) -> Compared:
        saved = {b.key: _required(self._summary(b), self._store) for b in blocks.values()}
        sides = [
            {k: s["sides"][side] for k, s in saved.items() if s["sides"][side]} for side in (0, 1)
        ]
        merged = merge(self._store, sides, self._record.get("ids", {}), progress)
        self._record["ids"] = merged.ids
        self._store.save(self._record)

        results, overviews = [], []
        for side, epoch in enumerate(self._epochs):
            for tile in self._tiles(side):
                index = self._indexes[tile.key]
                labels = {(k := blocks[b].key): merged.labels[side][k] for b in index.blocks}
                results.append(TileResult(tile, side, index.pieces, labels))
            total = sum(piece.count for piece in self._pieces(side))
            overviews.append(overview(self._store, side, epoch.name, total, sides[side], merged))
        noted = [self._record, *saved.values(), *map(vars, self._indexes.values())]
        for warning in (text for each in noted for text in each["warnings"]):
            progress.warn(warning)
        noise = np.sum([each.get("noise", [0, 0]) for each in saved.values()], axis=0).tolist()
        checked = self._checked.with_noise(noise, [e.name for e in self._epochs], progress)
        overviews = [replace(each, facts=own) for each, own in zip(overviews, checked.facts)]
        self.keys = {*saved, *self._indexes}

        statistics = PairStatistics.from_json(self._record["calibration"])
        facts = statistics.facts(self._settings)
        facts["Blocks"] = self._grid.described(len(blocks), self._record["margin"])
        outcome = Outcome(merged.objects, self._frame, overviews, statistics.stability)
        outcome = outcome.within(self._epochs[1].files.extent, progress)
        return Compared(outcome, overviews, facts, results)

    def _keyed(self, side: int, epoch: Epoch) -> Epoch:
        """What is stored of a tile also depends on the job that it is in."""
        tiles = [replace(t, key=key_of(self._record["job"], side, t.key)) for t in epoch.tiles]
        return replace(epoch, tiles=tiles)

    def _tiles(self, side: int) -> list[Tile]:
        return [tile for tile in self._epochs[side].tiles if tile.key not in self._bad]

    def _pieces(self, side: int, tiles: Iterable[Tile] | None = None) -> list[Piece]:
        """Those of `tiles`, or of the whole survey, to be read with their heights in metres."""
        scale = self._checked.corrections[side].height_scale
        indexes = (self._indexes[t.key] for t in (self._tiles(side) if tiles is None else tiles))
        return [replace(piece, height_scale=scale) for index in indexes for piece in index.pieces]

    def _occupied(self, side: int) -> set[tuple[int, int]]:
        return {block for tile in self._tiles(side) for block in self._indexes[tile.key].blocks}

    def _summary(self, block: Block) -> dict[str, Any] | None:
        """None until the block is done. Each is read from disk once."""
        if self._summaries.get(block.key) is None:
            self._summaries[block.key] = read_summary(self._store.block(block.key))
        return self._summaries[block.key]


def _required(found: Any, store: Store) -> Any:
    """`found`, which was read from a file that a task should have written."""
    if found is None:
        raise InputError(
            f"What a task wrote to {store.folder.parent} is not there. Every worker must see that "
            "folder at the same path, and nothing else may remove its files. Run again to resume."
        )
    return found
