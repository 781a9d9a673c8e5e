"""The tasks' results for each point, put back beside the records in the input's order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ...arrays import Array
from ...blocks.pieces import Piece, Tile, read_again
from ...blocks.store import Store
from ...errors import InputError
from ...io.las.convert import convert
from ...io.las.layout import Layout
from ...io.readers.mosaic import too_far_apart
from ...io.writers.cloud import Part
from ...progress import Progress
from .block import points_name
from .inventory import Epoch

#: Puts into a piece's columns the table of results that the block with that key has for it.
Fill = Callable[[Mapping[str, Array], Array, str], None]


def fill_columns(columns: Mapping[str, Array], table: Array, _key: str) -> None:
    rows = table["row"].astype(np.intp)
    for name, column in columns.items():
        column[rows] = table[name]


def tile_parts(
    store: Store,
    tile: Tile,
    side: int,
    pieces: Sequence[Piece],
    keys: Iterable[str],
    blank: Mapping[str, Any],
    fill: Fill,
    progress: Progress,
) -> Iterator[Part]:
    """Each piece of `tile` with its columns. `keys` are of the blocks that hold its points."""
    holders: dict[str, list[str]] = {}
    for key in keys:
        with np.load(store.block(key)) as saved:
            for name in saved.files:
                holders.setdefault(name, []).append(key)
    for cloud, piece in zip_longest(read_again(store, tile, progress.still()), pieces):
        if cloud is None or piece is None or len(cloud) != piece.count:
            raise InputError(f"{tile.source.name} changed during the job. Run it again.")
        columns = {name: np.full(piece.count, value) for name, value in blank.items()}
        for key in holders.get(points_name(side, piece), ()):
            with np.load(store.block(key)) as saved:
                fill(columns, saved[points_name(side, piece)], key)
        yield replace(cloud, extent=tile.source.extent), columns


def in_one_layout(parts: Iterable[Part], epoch: Epoch, layout: Layout) -> Iterator[Part]:
    """Parts of a tile as parts of the whole survey, whose `layout` has room for every tile."""
    place = epoch.info.georeference
    for cloud, columns in parts:
        records = cloud.records
        if cloud.layout != layout:
            try:
                records = convert(records, cloud.layout, layout)
            except OverflowError as error:
                raise too_far_apart(cloud.name, epoch.name) from error
        whole = replace(cloud, name=epoch.name, georeference=place, layout=layout, records=records)
        yield whole, columns
