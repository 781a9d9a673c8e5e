"""The points of one survey around a place, from a file or from tiles."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Union

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.clip import touches
from ..io.cloud import describe_cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference, chosen_georeference
from ..io.source import CloudSource, opened
from ..io.tiles import is_collection, local_tiles
from ..progress import Progress
from .copc import CopcIndex, NodeCache, is_copc
from .gridded import GridIndex

#: More points than this add nothing to a picture of a few hundred pixels.
MOST_POINTS = 250_000
#: Tiles whose index is kept. One that is not COPC has a scratch file.
_MOST_TILES = 32

_Index = Union[CopcIndex, GridIndex]


@dataclass(frozen=True, eq=False)
class Window:
    """Some points of one survey."""

    name: str  #: of the file that they came from
    xyz: Array  #: (n, 3) float32 metres
    change: Array  #: each point's `Change`, or `NO_VERDICT`


class SurveyWindows:
    """Reads windows of one cloud, quickly after the first. For one thread at a time."""

    def __init__(self, source: CloudSource) -> None:
        self.source = source
        #: The errors of tiles that cannot be read. The others are still shown.
        self.faults: dict[Path, str] = {}
        self._path = Path(source.path)
        self._nodes: NodeCache = NodeCache()
        self._indexes: OrderedDict[Path, tuple[int, _Index]] = OrderedDict()
        self._tiles: dict[Path, tuple[Georeference, Array]] = {}
        #: By path and time of writing, so that no finding reads up to the damage again.
        self._damaged: dict[tuple[Path, int], str] = {}
        self._listed: list[Path] | None = None

    def georeference(self, progress: Progress) -> Georeference:
        if is_collection(self._path):
            return next(iter(self._describe_tiles(progress).values()))[0]
        return self._place(self._index(self._path))

    def read(self, frame: Frame, square: Array, progress: Progress) -> Window:
        """The points, in `frame`, within `square`: its (2, 2) lowest and highest corners."""
        corners = np.array([(x, y) for x in square[:, 0] for y in square[:, 1]])

        def box_in(place: Georeference) -> Array:
            there = frame.to_world(corners, place)
            return np.array([there.min(axis=0), there.max(axis=0)])

        paths = [self._path]
        if is_collection(self._path):
            tiles = self._describe_tiles(progress)
            boxes = {place: box_in(place) for place in {place for place, _ in tiles.values()}}
            paths = [p for p, (place, own) in tiles.items() if touches(own, boxes[place])]
        xyz, change = [np.empty((0, 3), np.float32)], [np.empty(0, np.uint8)]
        for path in paths:
            try:
                index = self._index(path)
                place = self._place(index)
                for part in index.parts(box_in(place), MOST_POINTS // len(paths), progress):
                    xyz.append(frame.to_local(index.layout.xyz(part), place))
                    change.append(part["change"])
                self.faults.pop(path, None)
            except InputError as error:
                self._drop(path)
                if path.is_file() and not isinstance(error.__cause__, OSError):
                    self._damaged[path, path.stat().st_mtime_ns] = str(error)
                if path == self._path:
                    raise
                self.faults[path] = str(error)
        points, codes = np.concatenate(xyz), np.concatenate(change)
        inside = ((points[:, :2] >= square[0]) & (points[:, :2] <= square[1])).all(axis=1)
        return Window(self.source.name, points[inside], codes[inside])

    def close(self) -> None:
        for path in list(self._indexes):
            self._drop(path)
        self._nodes.clear()

    def _place(self, index: _Index) -> Georeference:
        return chosen_georeference(index.georeference, self.source.crs_wkt)

    def _describe_tiles(self, progress: Progress) -> dict[Path, tuple[Georeference, Array]]:
        self._listed = self._listed or local_tiles(self._path)
        if not self._listed:
            raise InputError(f"The tiles of {self.source.name} are on the web, and are not shown.")
        for path in self._listed:
            if path not in self._tiles and path not in self.faults:
                progress.check()
                try:
                    tile = describe_cloud(replace(self.source, path=path))
                    self._tiles[path] = tile.georeference, tile.bounds[:, :2]
                except InputError as error:
                    self.faults[path] = str(error)
        if not self._tiles:
            raise InputError(self.faults[self._listed[0]])
        return self._tiles

    def _index(self, path: Path) -> _Index:
        """The file's index, made anew if the file has been written since."""
        with opened(path / "ept.json" if path.is_dir() else path):
            stamp = path.stat().st_mtime_ns
        if (path, stamp) in self._damaged:
            raise InputError(self._damaged[path, stamp])
        if path not in self._indexes or self._indexes[path][0] != stamp:
            self._drop(path)
            has_octree = is_copc(path) and not self.source.filter.strip()
            source = replace(self.source, path=path)
            index = CopcIndex(path, self._nodes) if has_octree else GridIndex(source)
            self._indexes[path] = stamp, index
            if len(self._indexes) > _MOST_TILES:
                self._drop(next(iter(self._indexes)))
        self._indexes.move_to_end(path)
        return self._indexes[path][1]

    def _drop(self, path: Path) -> None:
        if path in self._indexes:
            self._indexes.pop(path)[1].close()
