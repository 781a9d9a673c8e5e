"""The task that writes one tile with its verdicts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...blocks.pieces import Piece, Tile, read_again
from ...blocks.store import Store, key_of
from ...change.verdicts import ATTRIBUTES
from ...errors import InputError
from ...evidence.dempster import MASS_STEPS
from ...io.writers.cloud import Part, write_parts
from ...progress import Progress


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


def write_tile(store: Store, result: TileResult, path: Path, progress: Progress) -> None:
    """Read the tile again and write it to `path`, in bounded memory."""
    with ExitStack() as stack:
        blocks = {key: stack.enter_context(np.load(store.block(key))) for key in result.labels}
        count = sum(piece.count for piece in result.pieces)
        write_parts(_parts(store, result, blocks, progress.still()), path, progress, count)


def _parts(
    store: Store, result: TileResult, blocks: Mapping[str, Any], progress: Progress
) -> Iterator[Part]:
    chunks = read_again(store, result.tile, progress)
    for cloud, piece in zip_longest(chunks, result.pieces):
        if cloud is None or piece is None or len(cloud) != piece.count:
            raise InputError(f"{result.tile.source.name} changed during the job. Run it again.")
        columns = {name: np.zeros(piece.count, kind) for name, kind in ATTRIBUTES.items()}
        name = f"points-{result.side}-{piece.name}"
        for key, saved in blocks.items():
            if name in saved.files:
                _fill(columns, saved[name], result.labels[key])
        yield replace(cloud, extent=result.tile.source.extent), columns


def _fill(columns: Mapping[str, Array], points: Array, labels: Array) -> None:
    rows = points["row"].astype(np.intp)
    for name in ("change", "surface"):
        columns[name][rows] = points[name]
    for name in ("conflict", "support"):
        columns[name][rows] = points[name] * np.float32(1 / MASS_STEPS)
    changed = np.flatnonzero(points["label"])
    ids, codes = labels[points["label"][changed]].T
    columns["object_id"][rows[changed]], columns["change"][rows[changed]] = ids, codes
