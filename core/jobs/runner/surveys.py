"""A job's surveys in its store: their frame and grid, and what can be read and measured of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from ...blocks.census import Census
from ...blocks.pieces import CELL, Box, Grid, Piece, is_cut, read_cells, read_piece
from ...blocks.sampler import read_squares, sample_share
from ...blocks.store import Store, key_of, read_json, write_json
from ...blocks.workers import Workers
from ...checks.pair import Checked
from ...errors import InputError
from ...io.crs.frame import Frame
from ...io.trajectory.read import check_readable
from ...points import Points
from ...progress import Progress
from ..inputs import require_points
from .aligning import squares_in
from .checking import check_job
from .cutting import CutTiles
from .inventory import LARGEST_BLOCK, Epoch, block_bytes, check_extents, fitted_grid
from .record import resume_record
from .sampling import RayModels, fit_rays
from .tool import Tool


class StoredSurveys:
    """One or two surveys, which are read once they are cut. A `side` is the position of one."""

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
        self._is_grid_set = block_metres is not None
        self.save()

    @property
    def grid(self) -> Grid:
        return Grid((self.record["corner"][0], self.record["corner"][1]), self.record["side"])

    def save(self) -> None:
        self.store.save(self.record)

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
            self._use(
                fitted_grid(self.grid, self.census(), margin_cells(margin_metres), points, most)
            )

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
        """Fitted to the tiles that are cut, unless a stored fit to these inputs covers them."""
        found = []
        for side, epoch in enumerate(self.epochs):
            cut = {tile.key for tile in self.tiles.of(side) if is_cut(self.store, tile)}
            path = self.store.rays(self._rays_key(side))
            if (saved := read_json(path)) is None or not cut <= set(saved.get("tiles", ())):
                pieces = [piece for piece in self.pieces(side) if piece.tile in cut]
                step = progress.part(side / len(self.epochs), (side + 1) / len(self.epochs))
                how = self.frame, step, self._tool.ground_based
                fitted = fit_rays(self.store, epoch, pieces, *how) if pieces else None
                saved = {**(fitted or RayModels([], 0.0, 0.0)).to_json(), "tiles": sorted(cut)}
                write_json(path, saved)
            saved.pop("tiles", None)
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

    def _rays_key(self, side: int) -> str:
        return key_of([tile.key for tile in self.tiles.of(side)])

    def _sides(self) -> range:
        return range(len(self.epochs))

    def _occupied(self, side: int) -> set[tuple[int, int]]:
        return {b for tile in self.tiles.of(side) for b in self.tiles.indexes[tile.key].blocks}


def margin_cells(metres: float) -> int:
    return int(np.ceil(metres / CELL))
