"""A job's tiles in its store: which are cut, which are bad, and where their points lie."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from ...blocks.pieces import Grid, Index, Kept, Tile, cut_tile, is_cut, read_cells
from ...blocks.store import Store, key_of, required
from ...blocks.workers import Workers
from ...errors import InputError
from ...io.crs.frame import Frame
from ...progress import Progress
from .inventory import Epoch, no_readable_tile, report_bad_tile
from .tool import Tool


class CutTiles:
    def __init__(
        self, store: Store, epochs: Sequence[Epoch], job: str, tool: Tool, workers: Workers
    ) -> None:
        self._store, self._epochs, self._tool, self._workers = store, epochs, tool, workers
        # What is stored of a tile also depends on the job that it is in.
        self._tiles = [
            [replace(tile, key=key_of(job, side, tile.key)) for tile in epoch.tiles]
            for side, epoch in enumerate(epochs)
        ]
        found = ((t.key, Index.load(store, t)) for own in self._tiles for t in own)
        #: By a tile's key, for those that this run or an earlier one has cut.
        self.indexes = {key: index for key, index in found if index}
        self.bad: set[str] = set()

    def of(self, side: int) -> list[Tile]:
        """A survey's tiles that can be read."""
        return [tile for tile in self._tiles[side] if tile.key not in self.bad]

    def listed_keys(self, side: int) -> list[str]:
        """The keys that those tiles have in their `Epoch`, outside any job."""
        pairs = zip(self._epochs[side].tiles, self._tiles[side])
        return [listed.key for listed, own in pairs if own.key not in self.bad]

    def keys(self) -> set[str]:
        return {tile.key for own in self._tiles for tile in own} - self.bad

    def cut(self, keys: Collection[str], frame: Frame, grid: Grid, progress: Progress) -> None:
        """See that these tiles' pieces are in the store. A bad tile is reported and left out."""
        waiting = [
            (side, tile)
            for side in range(len(self._epochs))
            for tile in self.of(side)
            if tile.key in keys and not (tile.key in self.indexes and is_cut(self._store, tile))
        ]
        frame, tool = replace(frame, progress=Progress()), self._tool
        calls = [
            (self._store, tile, frame, grid, Kept(tool.colour, tool.noise, side in tool.writes))
            for side, tile in waiting
        ]
        for (side, tile), fault in zip(waiting, self._workers.transfer(cut_tile, calls, progress)):
            if fault and self._epochs[side].is_one_cloud:
                raise InputError(fault)
            if fault:
                report_bad_tile(fault, progress)
                self.bad.add(tile.key)
            else:
                self.indexes[tile.key] = required(Index.load(self._store, tile), self._store)
        for side, epoch in enumerate(self._epochs):
            if not self.of(side):
                raise no_readable_tile(epoch.name)

    def reindex(self, grid: Grid) -> None:
        """Note which blocks of another grid each tile reaches. All must be cut."""
        for tile in (tile for side in range(len(self._epochs)) for tile in self.of(side)):
            index = self.indexes[tile.key]
            places = (grid.occupied(read_cells(self._store, each)[0]) for each in index.pieces)
            self.indexes[tile.key] = replace(index, blocks=sorted(set().union(*places)))
            self.indexes[tile.key].save(self._store, tile)
