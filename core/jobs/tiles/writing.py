"""Points with their verdicts, from the blocks' files and the merged objects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...blocks.pieces import Piece, Tile
from ...blocks.store import Store, key_of
from ...change.verdicts import ATTRIBUTES
from ...evidence.dempster import MASS_STEPS
from ...io.writers.cloud import Part, write_parts
from ...progress import Progress
from ..runner.runner import Runner
from ..runner.writing import tile_parts
from .pipeline import Compared

_BLANK = {name: np.zeros((), kind) for name, kind in ATTRIBUTES.items()}


@dataclass(frozen=True)
class TileResult:
    """Where a tile's verdicts are."""

    tile: Tile
    side: int
    pieces: Sequence[Piece]
    labels: Mapping[str, Array]  #: `Merged.labels` of the blocks that hold its points

    @property
    def key(self) -> str:
        return key_of(self.tile.key, {key: table.tolist() for key, table in self.labels.items()})


def tile_results(runner: Runner, compared: Compared) -> list[TileResult]:
    keys, results = {each.block.place: each.key for each in compared.done}, []
    for side, labels in enumerate(compared.labels):
        for tile in runner.tiles.of(side):
            index = runner.tiles.indexes[tile.key]
            own = {key: labels[key] for key in map(keys.__getitem__, index.blocks) if key in labels}
            results.append(TileResult(tile, side, index.pieces, own))
    return results


def write_tile(store: Store, result: TileResult, path: Path, progress: Progress) -> None:
    """Read the tile again and write it to `path`, in bounded memory."""
    own, fill = (result.tile, result.side, result.pieces), partial(_fill, result.labels)
    parts = tile_parts(store, *own, result.labels, _BLANK, fill, progress)
    write_parts(parts, path, progress, sum(piece.count for piece in result.pieces))


def write_survey(
    runner: Runner, compared: Compared, side: int, path: Path, progress: Progress
) -> None:
    write_parts(survey_parts(runner, compared, side, progress), path, progress, runner.count(side))


def survey_parts(
    runner: Runner, compared: Compared, side: int, progress: Progress
) -> Iterator[Part]:
    """A survey in its own order, with the `ATTRIBUTES`."""
    fill = partial(_fill, compared.labels[side])
    return runner.point_parts(side, compared.done, _BLANK, progress, fill)


def _fill(
    labels: Mapping[str, Array], columns: Mapping[str, Array], points: Array, key: str
) -> None:
    rows = points["row"].astype(np.intp)
    for name in ("change", "surface"):
        columns[name][rows] = points[name]
    for name in ("conflict", "support"):
        columns[name][rows] = points[name] * np.float32(1 / MASS_STEPS)
    changed = np.flatnonzero(points["label"])
    ids, codes = labels[key][points["label"][changed]].T
    columns["object_id"][rows[changed]], columns["change"][rows[changed]] = ids, codes
