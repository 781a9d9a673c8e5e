"""A job in blocks, step by step. Steps whose files are in the store already are skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...blocks.census import Census
from ...blocks.pieces import meet
from ...blocks.store import Store, key_of, required
from ...blocks.workers import Workers
from ...checks.pair import Checked
from ...io.writers.cloud import Part
from ...memory import available_bytes
from ...progress import Progress
from .block import Block, Done, Task, read_summary, run_task
from .inventory import Epoch, block_bytes
from .surveys import StoredSurveys, margin_cells
from .tool import Call, Tool
from .writing import Fill, fill_columns, in_one_layout, tile_parts

#: Gives what all blocks share as JSON, and the margin that they need in metres.
Measure = Callable[[Progress], "tuple[Any, float]"]


class Runner(StoredSurveys):
    """One run of a tool on one or two surveys."""

    def __init__(
        self,
        store: Store,
        epochs: Sequence[Epoch],
        tool: Tool,
        workers: Workers,
        progress: Progress,
        block_metres: float | None = None,
    ) -> None:
        super().__init__(store, epochs, tool, workers, progress, block_metres)
        self._summaries: dict[str, dict[str, Any] | None] = {}
        self._kept: set[str] = set()

    def tidy(self) -> None:
        """Remove from the store all that the next run has no use for."""
        rays = map(self._rays_key, self._sides())
        self.store.tidy({*self._summaries, *self._kept, *rays, *self.tiles.keys()})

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
            self.record.update(
                calibration=found, margin=margin_cells(margin), warnings=warnings, kept={}
            )
            # A job that was measured with most of its tiles missing starts anew once they are back.
            self.record["files"] = [self.tiles.listed_keys(side) for side in self._sides()]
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
        margin = self.record["margin"] if margin_metres is None else margin_cells(margin_metres)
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
            if self._tool.thins:  # enough to run one at a time, and not to be refused
                each_bytes = min(each_bytes, 0.7 * available_bytes())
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
        if side not in self._tool.writes:  # its reader may now leave fields out
            raise ValueError(f"{self._tool.name} does not say that it writes survey {side}")
        keys, epoch = {each.block.place: each.key for each in done}, self.epochs[side]
        layout = epoch.layout()
        for tile in self.tiles.of(side):
            index = self.tiles.indexes[tile.key]
            own = [keys[place] for place in index.blocks if place in keys]
            parts = tile_parts(self.store, tile, side, index.pieces, own, blank, fill, progress)
            yield from in_one_layout(parts, epoch, layout)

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
