"""Tiles as pieces on disk, sorted by ground cell so that any square of them is quick to read."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.cloud import Cloud, describe_cloud, read_chunks
from ..io.crs.frame import Frame
from ..io.source import CloudSource
from ..points import Points
from ..progress import Progress
from .store import Store, read_json, replacing, write_json

#: Metres along a ground cell. Blocks and their margins are whole numbers of cells.
CELL = 16
#: A piece is at most this many consecutive points of a tile.
PIECE_BITS = 20
PIECE_POINTS = 1 << PIECE_BITS

#: A rectangle of cells: west, south, east and north, the last two not included.
Box = tuple[int, int, int, int]

_ALIGNMENT = 8


@dataclass(frozen=True)
class Tile:
    """One input file."""

    name: str  #: unique in its survey, and fit for a file name
    source: CloudSource
    key: str  #: changes with the file


@dataclass(frozen=True)
class Piece:
    tile: str  #: its key
    number: int
    count: int  #: all its points; only the usable ones are kept on disk
    box: Box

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

    def described(self, count: int, margin: int) -> str:
        return f"{count} of {self.side * CELL} m, with margins of {margin * CELL} m"


def is_cut(store: Store, tile: Tile) -> bool:
    return (store.pieces(tile.key) / "whole").exists() and store.index(tile.key).exists()


def cut_tile(store: Store, tile: Tile, frame: Frame, grid: Grid, progress: Progress) -> str:
    """Write the pieces and index of `tile`. Returns "", or why it cannot be read."""
    folder, pieces, blocks, reliefs = store.pieces(tile.key), [], set(), [0.0]
    own = progress.holding_warnings()
    try:
        for number, cloud in enumerate(read_chunks(tile.source, PIECE_POINTS, own)):
            points = cloud.points(frame, own.still())
            cells, relief = _write_piece(folder / f"{number}.points", replace(points, colour=None))
            if store.keeps_records:
                with replacing(folder / f"{number}.records") as file:
                    file.write(cloud.records.view(np.uint8).data)
            low, high = (cells.min(axis=0), cells.max(axis=0) + 1) if len(cells) else ([0, 0],) * 2
            west, south, east, north = map(int, [*low, *high])
            pieces.append(Piece(tile.key, number, len(points), (west, south, east, north)))
            blocks |= set(map(tuple, np.unique(grid.blocks(cells), axis=0).tolist()))
            reliefs.append(relief)
    except InputError as error:
        return str(error)
    write_json(
        store.index(tile.key), asdict(Index(pieces, sorted(blocks), max(reliefs), own.warnings))
    )
    write_json(folder / "whole", True)
    return ""


def read_piece(
    store: Store, piece: Piece, name: str, box: Box | None = None
) -> tuple[Points, Array]:
    """The usable points of `piece` that lie in `box`, and their rows in it."""
    arrays = _mapped(store.pieces(piece.tile) / f"{piece.number}.points")
    cells, starts = arrays.pop("cells"), arrays.pop("starts")
    chosen = np.ones(len(cells), bool) if box is None else in_box(cells, box)
    edges = starts[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    columns = {
        column: np.concatenate([array[:0], *(array[start:stop] for start, stop in edges)])
        for column, array in arrays.items()
    }
    rows = columns.pop("rows")
    return Points(name, **columns), rows


def read_again(store: Store, tile: Tile, progress: Progress) -> Iterator[Cloud]:
    """The records of each piece of `tile`: from the store if they were kept, else from the tile."""
    if not (store.keeps_records and is_cut(store, tile)):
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


def _write_piece(path: Path, points: Points) -> tuple[Array, float]:
    """Returns the occupied cells, and the spread in height that few of them exceed."""
    rows = np.flatnonzero(points.usable)
    column, row = cells_of(points.xyz).T
    width = int(column.max()) - int(column.min()) + 1
    keys = ((row - row.min()).astype(np.int64) * width + (column - column.min()))[rows]
    # Short keys sort in linear time.
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")
    rows, starts = rows[order], np.flatnonzero(np.diff(keys[order], prepend=-1))
    kept = points.take(rows)
    cells = cells_of(kept.xyz[starts])

    arrays = {"cells": cells, "starts": np.append(starts, len(rows)), "rows": rows.astype(np.int32)}
    _save(path, {**arrays, **{k: v for k, v in vars(kept).items() if isinstance(v, np.ndarray)}})
    if not len(rows):
        return cells, 0.0
    z = kept.xyz[:, 2]
    spread = np.maximum.reduceat(z, starts) - np.minimum.reduceat(z, starts)
    return cells, float(np.quantile(spread, 0.99))


def _save(path: Path, arrays: Mapping[str, Array]) -> None:
    """A line of JSON, then the arrays. numpy's own headers take longer to parse than a block's
    share of a piece takes to read."""
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    with replacing(path) as file:
        file.write(json.dumps(layout).encode() + b"\n")
        for array in arrays.values():
            file.write(bytes(-file.tell() % _ALIGNMENT))
            file.write(array.data)


def _mapped(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        layout, offset = json.loads(file.readline()), file.tell()
    whole, arrays = np.memmap(path, np.uint8, "r"), dict[str, Array]()
    for name, (dtype, shape) in layout.items():
        offset += -offset % _ALIGNMENT
        arrays[name] = np.ndarray(shape, dtype, whole, offset)
        offset += arrays[name].nbytes
    return arrays
