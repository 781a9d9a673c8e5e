"""One block as its task sees it, and the file that the task leaves."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...blocks.loading import BlockRows, load_block, load_points
from ...blocks.pieces import CELL, Box, Piece
from ...blocks.store import Store, replacing
from ...checks.correction import Correction
from ...points import Points
from ...progress import Progress
from ...rays.model import StripModel
from ...survey import Survey

#: `task(block, *arguments, progress)` gives a summary as JSON, and arrays by name.
Task = Callable[..., "tuple[dict[str, Any], Mapping[str, Array]]"]


@dataclass(frozen=True)
class Block:
    """Its sequences have an item for each survey."""

    store: Store
    place: tuple[int, int]  #: its column and row in the grid
    core: Box  #: the cells whose points get their results here
    outer: Box  #: with the margin
    names: Sequence[str]
    pieces: Sequence[Sequence[Piece]]  #: those that reach `outer`
    corrections: Sequence[Correction]
    models: Sequence[Sequence[StripModel]] | None = None  #: None gives vertical rays

    @property
    def bounds(self) -> Array:
        """The core's west, south, east and north, in metres."""
        return CELL * np.array(self.core, float)

    def load(
        self, side: int, progress: Progress, *, raw: bool = False, ordered: bool = False
    ) -> tuple[Survey, BlockRows]:
        """A survey's usable points in `outer`: cell by cell, or `ordered` as in the input.

        `raw` keeps what `without_ray_data` drops.
        """
        models = None if self.models is None else self.models[side]
        own = self.names[side], self.pieces[side], models
        return load_block(
            self.store, *own, self.core, self.outer, progress, raw=raw, ordered=ordered
        )

    def screened(self, side: int, progress: Progress, **how: bool) -> tuple[Survey, BlockRows, int]:
        """`load` less the points that the checks leave out, and how many in the core are noise."""
        survey, rows = self.load(side, progress, **how)
        points, noise = self.corrections[side].screened(survey.points, progress)
        count = int(np.count_nonzero(rows.is_core[noise]))
        if points.usable.all():
            return survey, rows, count
        return survey.take(points.usable), rows.take(points.usable), count

    def points(
        self, side: int, progress: Progress, *, screened: bool = True
    ) -> tuple[Points, BlockRows, int]:
        """`screened` without rays. What the checks leave out is there, but not `usable`."""
        own = self.names[side], self.pieces[side], self.core, self.outer
        points, rows = load_points(self.store, *own)
        if not screened:
            return points, rows, 0
        points, noise = self.corrections[side].screened(points, progress)
        return points, rows, int(np.count_nonzero(rows.is_core[noise]))

    def point_results(
        self, side: int, rows: BlockRows, columns: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The core's rows of `columns`, as the arrays that `Runner.point_parts` reads back."""
        kinds = [("row", "<u4"), *((name, column.dtype.str) for name, column in columns.items())]
        core = np.flatnonzero(rows.is_core)
        table = np.empty(len(core), kinds)
        for name, column in {"row": rows.row, **columns}.items():
            table[name] = column[core]
        parts = np.split(table, np.searchsorted(rows.piece[core], range(1, len(self.pieces[side]))))
        return {points_name(side, p): own for p, own in zip(self.pieces[side], parts) if len(own)}


@dataclass(frozen=True)
class Done:
    """A block whose task has run."""

    block: Block
    key: str
    summary: dict[str, Any]

    def arrays(self) -> Any:
        """What the task returned, read on demand. Use it in a `with`."""
        return np.load(self.block.store.block(self.key))


def points_name(side: int, piece: Piece) -> str:
    return f"points-{side}-{piece.name}"


def run_task(task: Task, block: Block, key: str, arguments: tuple, progress: Progress) -> None:
    """Run `task` and write its file, with its warnings for this run and later ones to announce."""
    own = progress.holding_warnings()
    summary, arrays = task(block, *arguments, own)
    write_result(block.store.block(key), {**summary, "warnings": own.warnings}, arrays)


def write_result(path: Path, summary: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    text = json.dumps(summary)
    with replacing(path) as file:
        np.savez(file, summary=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_summary(path: Path) -> dict[str, Any] | None:
    """None if the block's file is missing or damaged."""
    try:
        with np.load(path) as saved:
            return json.loads(saved["summary"].tobytes())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
