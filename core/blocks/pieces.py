"""Tiles cut into pieces on disk, each sorted by ground cell so that any box is quick to read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .. import parallel
from ..arrays import Array
from ..checks.correction import scale_heights
from ..errors import InputError
from ..io.cloud import Cloud, describe_cloud, read_chunks
from ..io.crs.frame import Frame
from ..io.source import CloudSource
from ..io.spill import ColumnReader, columns_of, write_columns
from ..points import Points, with_noise
from ..progress import Progress
from ..spatial.keys import cell_keys, label_keys, sort_by_label
from ..survey import Rays, StripRays
from .store import Store, read_json, replacing, write_json

#: Metres along a ground cell. Blocks and their margins are whole numbers of cells.
CELL = 16
#: A piece is at most this many consecutive points of a tile.
PIECE_BITS = 20
PIECE_POINTS = 1 << PIECE_BITS
#: Pieces that are sorted side by side, in about 150 MB each.
PIECES_AT_ONCE = 4

_INDEX_COLUMNS, _RAY_COLUMNS = ("cells", "starts", "rows"), ("direction", "length", "strip")
_STORED = ("tile", "number", "count", "box")

#: A rectangle of cells: west, south, east and north, the last two not included.
Box = tuple[int, int, int, int]


class KnownRays(Protocol):
    """The rays that come with a tile, as those of a reference do."""

    strips: Mapping[int, StripRays]

    def between(self, start: int, stop: int) -> tuple[Array, Rays]:
        """Which of those points are usable, ascending and counted from `start`, and their rays."""


@dataclass(frozen=True)
class Tile:
    """One input file."""

    name: str  #: unique in its survey, and fit for a file name
    source: CloudSource
    key: str  #: changes with the file
    rays: KnownRays | None = None


@dataclass(frozen=True)
class Piece:
    tile: str  #: its key
    number: int
    count: int  #: all its points; only the usable ones are kept on disk
    box: Box
    height_scale: float = 1.0  #: applied as it is read; the survey checks set it
    raster_cell: float | None = None  #: metres, if its points are a raster's cells
    has_rays: bool = False  #: its tile came with rays, and they hold at this `height_scale`

    @property
    def name(self) -> str:
        return f"{self.tile}-{self.number}"

    @property
    def first_id(self) -> int:
        """Added to a row, it gives a number that no other point of the survey has."""
        return (int(self.tile[:10], 16) + self.number) << PIECE_BITS


@dataclass(frozen=True)
class Index:
    """What is known of a tile once it has been cut."""

    pieces: list[Piece]
    blocks: list[tuple[int, int]]  #: those that hold its usable points
    relief: float  #: metres: the height of its taller things
    warnings: list[str]

    @staticmethod
    def load(store: Store, tile: Tile) -> Index | None:
        saved = read_json(store.index(tile.key))
        if saved is None:
            return None
        pieces = [Piece(**{**each, "box": tuple(each["box"])}) for each in saved["pieces"]]
        blocks = [(column, row) for column, row in saved["blocks"]]
        return Index(pieces, blocks, saved["relief"], saved["warnings"])

    def save(self, store: Store, tile: Tile) -> None:
        pieces = [{name: getattr(each, name) for name in _STORED} for each in self.pieces]
        write_json(store.index(tile.key), {**vars(self), "pieces": pieces})


@dataclass(frozen=True)
class Grid:
    """Square blocks of `side` cells. One has its south-west corner at the cell `corner`."""

    corner: tuple[int, int]
    side: int

    def box(self, block: Sequence[int], margin: int = 0) -> Box:
        west, south = (start + k * self.side for start, k in zip(self.corner, block))
        return west - margin, south - margin, west + self.side + margin, south + self.side + margin

    def blocks(self, cells: Array) -> Array:
        return (cells - self.corner) // self.side

    def occupied(self, cells: Array) -> set[tuple[int, int]]:
        return set(map(tuple, np.unique(self.blocks(cells), axis=0).tolist()))

    def described(self, count: int, margin: int) -> str:
        return f"{count} of {self.side * CELL} m, with margins of {margin * CELL} m"


def is_cut(store: Store, tile: Tile) -> bool:
    return (store.pieces(tile.key) / "whole").exists() and store.index(tile.key).exists()


@dataclass(frozen=True)
class Kept:
    """What is kept of a tile, besides what every comparison uses."""

    colour: bool = False
    noise: bool = False  #: the points that are classed as noise
    written: bool = False  #: it will be written again, so all of its fields are decoded


def cut_tile(
    store: Store, tile: Tile, frame: Frame, grid: Grid, kept: Kept, progress: Progress
) -> str:
    """Write the pieces and index of `tile`. Returns "", or why it cannot be read."""
    pieces: list[Piece] = []
    folder, blocks, reliefs = store.pieces(tile.key), set(), [0.0]
    own = progress.holding_warnings()

    def write(job: tuple[int, Cloud, tuple[Array, Rays] | None]) -> tuple[Piece, Array, float]:
        number, cloud, known = job
        points = cloud.points(frame, own.still())
        points = points if kept.colour else replace(points, colour=None)
        points = with_noise(points) if kept.noise else points
        rows, rays = known or (np.flatnonzero(points.usable), None)
        cells, relief = _write_piece(folder / f"{number}.points", points, rows, rays)
        if store.keeps_records and kept.written:
            with replacing(folder / f"{number}.records") as file:
                file.write(cloud.records.view(np.uint8).data)
        low, high = (cells.min(axis=0), cells.max(axis=0) + 1) if len(cells) else ([0, 0],) * 2
        west, south, east, north = map(int, [*low, *high])
        return Piece(tile.key, number, len(points), (west, south, east, north)), cells, relief

    def jobs() -> Iterator[tuple[int, Cloud, tuple[Array, Rays] | None]]:
        start, whole = 0, kept.written or kept.colour
        for number, cloud in enumerate(read_chunks(tile.source, PIECE_POINTS, own, whole=whole)):
            yield number, cloud, tile.rays.between(start, start + len(cloud)) if tile.rays else None
            start += len(cloud)

    try:
        # lazrs holds the GIL, so decoding and sorting take turns, each on all threads.
        waiting = jobs()
        while some := list(islice(waiting, min(parallel.thread_count(), PIECES_AT_ONCE))):
            for piece, cells, relief in parallel.run(write, some, own.still()):
                pieces.append(piece)
                blocks |= grid.occupied(cells)
                reliefs.append(relief)
    except InputError as error:
        return str(error)
    Index(pieces, sorted(blocks), max(reliefs), own.warnings).save(store, tile)
    write_json(folder / "whole", True)
    return ""


def read_piece(
    store: Store,
    piece: Piece,
    name: str,
    box: Box | None = None,
    *,
    ordered: bool = False,
    skipped: Sequence[str] = (),
) -> tuple[Points, Array]:
    """The usable points of `piece` that lie in `box`, and their rows in it.

    They come cell by cell, or `ordered` as they were in the input. `skipped` columns are not read.
    """
    rows, columns = _read_columns(store, piece, box, ordered, of_rays=False, skipped=skipped)
    points = Points(name, **columns, raster_cell=piece.raster_cell)
    return scale_heights(points, piece.height_scale), rows


def read_rays(store: Store, piece: Piece, box: Box | None = None, *, ordered: bool = False) -> Rays:
    """The rays, with no `strips`, of the points that `read_piece` gives if it `has_rays`."""
    columns = _read_columns(store, piece, box, ordered, of_rays=True)[1]
    return Rays(**columns, strips={})


def read_cells(store: Store, piece: Piece) -> tuple[Array, Array]:
    """The (n, 2) cells in which `piece` has usable points, and how many are in each."""
    with (store.pieces(piece.tile) / f"{piece.number}.points").open("rb") as file:
        reader = ColumnReader(file)
        return reader.read("cells"), np.diff(reader.read("starts"))


def read_again(store: Store, tile: Tile, progress: Progress) -> Iterator[Cloud]:
    """The records of each piece of `tile`: from the store if they were kept, else from the tile."""
    if not (is_cut(store, tile) and (store.pieces(tile.key) / "0.records").exists()):
        yield from read_chunks(tile.source, PIECE_POINTS, progress)
        return
    info = describe_cloud(tile.source, progress)
    for path in sorted(store.pieces(tile.key).glob("*.records"), key=lambda path: int(path.stem)):
        records = np.fromfile(path, np.uint8).view(info.layout.dtype)
        yield Cloud(info.name, info.path, info.georeference, info.layout, records, is_part=True)


def cells_of(xyz: Array) -> Array:
    """(n, 2): the ground cell of each point."""
    return np.floor(xyz[:, :2] * np.float32(1 / CELL)).astype(np.int32)


def in_box(cells: Array, box: Box) -> Array:
    west, south, east, north = box
    return (
        (cells[:, 0] >= west)
        & (cells[:, 0] < east)
        & (cells[:, 1] >= south)
        & (cells[:, 1] < north)
    )


def meet(one: Any, other: Box) -> Any:
    """Whether two boxes share a cell. The first may be a (4, n) array of boxes."""
    return (one[0] < other[2]) & (other[0] < one[2]) & (one[1] < other[3]) & (other[1] < one[3])


def _read_columns(
    store: Store,
    piece: Piece,
    box: Box | None,
    ordered: bool,
    of_rays: bool,
    skipped: Sequence[str] = (),
) -> tuple[Array, dict[str, Any]]:
    """The rows of the points in `box`, and either their own columns or those of their rays."""
    with (store.pieces(piece.tile) / f"{piece.number}.points").open("rb") as file:
        reader = ColumnReader(file)
        cells, starts = reader.read("cells"), reader.read("starts")
        chosen = np.ones(len(cells), bool) if box is None else in_box(cells, box)
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
        spans = starts[edges].reshape(-1, 2).tolist()
        own = [n for n in reader.offsets if n not in (*_INDEX_COLUMNS, *_RAY_COLUMNS, *skipped)]
        columns = {name: reader.read(name, spans) for name in (_RAY_COLUMNS if of_rays else own)}
        rows = reader.read("rows", spans)
    if not ordered:
        return rows, columns
    position = np.full(piece.count, -1, np.int32)
    position[rows] = np.arange(len(rows), dtype=np.int32)
    order = position[position >= 0].astype(np.intp)
    return rows[order], {name: column.take(order, axis=0) for name, column in columns.items()}


def _write_piece(path: Path, points: Points, rows: Array, rays: Rays | None) -> tuple[Array, float]:
    """Write those `rows`, with their `rays` if they are known.

    Returns the occupied cells, and the spread in height that few of them exceed.
    """
    rows = rows.astype(np.int32)
    keys = cell_keys(points.xyz[:, 1::-1], CELL)[rows]  # y first: cells run west to east
    first, label = label_keys(keys)
    order, starts = sort_by_label(np.argsort(np.argsort(keys[first]))[label], len(first))
    kept = points.take(rows[order])
    index = {"cells": cells_of(kept.xyz[starts[:-1]]), "starts": starts, "rows": rows[order]}
    known = {} if rays is None else columns_of(rays.take(order))
    with replacing(path) as file:
        write_columns(file, {**index, **columns_of(kept), **known})
    if not len(rows):
        return index["cells"], 0.0
    z = kept.xyz[:, 2]
    spread = np.maximum.reduceat(z, starts[:-1]) - np.minimum.reduceat(z, starts[:-1])
    return index["cells"], float(np.quantile(spread, 0.99))
