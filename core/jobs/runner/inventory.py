"""A large job's inputs, and the frame and blocks in which they are worked."""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...arrays import Array
from ...blocks.census import Census
from ...blocks.pieces import CELL, Grid, Tile
from ...blocks.store import key_of, stamp
from ...errors import InputError
from ...io.clip import OutsideExtent
from ...io.cloud import CloudInfo, describe_cloud
from ...io.crs.frame import Frame
from ...io.las.layout import Layout
from ...io.readers.formats import tiles_of
from ...io.readers.mosaic import Mosaic
from ...io.remote.fetch import require_small, stamp_of
from ...io.remote.url import Location, Url
from ...io.source import CloudSource
from ...memory import available_bytes, require_memory
from ...progress import Progress
from ...spatial.extents import enclosing, require_overlap
from ..inputs import SurveyFiles, header_box

#: The memory of one block's task. Margins add little to the millions of points that fit in it.
BLOCK_BYTES = 1e9
#: With less memory than this, blocks would be all margin.
LEAST_BYTES = 0.4e9
#: Metres along a block. Below the first its margins outweigh it; the second is for sparse surveys.
SMALLEST_BLOCK, LARGEST_BLOCK = 192, 4096
#: Metres from the frame's origin beyond which float32 coordinates are coarser than 3 cm.
PRECISE_METRES = 500_000


@dataclass(frozen=True)
class Epoch:
    """One survey's readable tiles."""

    name: str
    files: SurveyFiles
    tiles: list[Tile]
    infos: list[CloudInfo]
    is_one_cloud: bool = False  #: it was not given as tiles, so nothing of it may be left out
    frame: Frame | None = None  #: the one that its tiles' rays are in, if they come with rays

    @staticmethod
    def whole(files: SurveyFiles, progress: Progress) -> Epoch:
        """A file, or a collection, as a single tile."""
        source = CloudSource.of(files.cloud)
        info = describe_cloud(source, progress)
        tile = _tile(source.name, source)
        if info.files:
            tile = replace(tile, key=key_of(tile.key, _raster_version(info)))
        return Epoch(source.name, files, [tile], [info], is_one_cloud=True)

    @staticmethod
    def tiled(files: SurveyFiles, progress: Progress) -> Epoch:
        """The tiles of a folder or VPC. Those that cannot be opened are reported and left out."""
        whole = CloudSource.of(files.cloud)
        paths, tiles, infos = tiles_of(whole, progress), [], []
        for done, (path, name) in enumerate(zip(paths, _unique_names(paths))):
            progress.update(done / len(paths))
            source = replace(whole, path=path)
            try:
                info = describe_cloud(source, progress)
            except InputError as error:
                report_bad_tile(str(error), progress)
                continue
            # Whether a tile is in the extent is settled once it has a CRS.
            if info.count or whole.extent:
                tiles.append(_tile(name, source))
                infos.append(info)
            else:
                progress.info(f"{source.name} holds no points and is skipped.")
        if not tiles:
            raise no_readable_tile(whole.name)
        if not whole.extent:
            remote = (i.count for t, i in zip(tiles, infos) if isinstance(t.source.path, Url))
            require_small(whole.name, sum(remote))
        epoch = Epoch(whole.name, files, tiles, infos)._with_default_crs(progress)
        kept = [k for k, info in enumerate(epoch.infos) if info.count]
        if whole.extent and not kept:
            raise OutsideExtent.of(whole.name, whole.extent)
        tiles, infos = [epoch.tiles[k] for k in kept], [epoch.infos[k] for k in kept]
        return replace(epoch, tiles=tiles, infos=infos)

    def _with_default_crs(self, progress: Progress) -> Epoch:
        """A tile with no CRS is in that of its own survey, which need not be the frame's."""
        default, tiles, infos = self.info.georeference, list(self.tiles), list(self.infos)
        lacking = [k for k, info in enumerate(infos) if not info.georeference.crs_wkt]
        if not lacking or default.crs is None:
            return self
        progress.warn(
            f"{self._naming([infos[k] for k in lacking])} has no CRS. It is taken to be in "
            f"{default.crs.name}, like the other tiles."
        )
        for k in lacking:
            tiles[k] = _tile(tiles[k].name, replace(tiles[k].source, crs_wkt=default.wkt))
            infos[k] = describe_cloud(tiles[k].source, progress.still())
        return replace(self, tiles=tiles, infos=infos)

    def admit_to(self, frame: Frame) -> None:
        """Warn of what is assumed about the tiles: once for all that are alike."""
        alike: dict[object, list[CloudInfo]] = {}
        for info in self.infos:
            alike.setdefault((info.georeference, info.georeference.doubts), []).append(info)
        for infos in alike.values():
            frame.admit(self._naming(infos), infos[0].georeference)

    def _naming(self, some: Sequence[CloudInfo]) -> str:
        if len(some) == len(self.infos):
            return self.name
        others = f" (and {len(some) - 1} more)" if len(some) > 1 else ""
        return f"{some[0].name}{others} of {self.name}"

    @property
    def info(self) -> CloudInfo:
        """All tiles as one cloud, in the CRS of the first that has one."""
        first = next((each for each in self.infos if each.georeference.crs_wkt), self.infos[0])
        same = (e for e in self.infos if e.georeference.crs_wkt in ("", first.georeference.crs_wkt))
        corners = np.concatenate([each.bounds for each in same])
        bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        return replace(first, name=self.name, count=sum(e.count for e in self.infos), bounds=bounds)

    def layout(self) -> Layout:
        """The layout of all tiles as one cloud. Raises `InputError` if they mix CRSs."""
        mosaic = Mosaic(self.name, [(info.name, cast(Any, info)) for info in self.infos])
        _ = mosaic.georeference
        return mosaic.layout

    def cell(self, frame: Frame) -> float | None:
        """Metres along a cell, if the survey is a raster."""
        info = self.infos[0]
        return info.raster.cell_in(frame, info.georeference) if info.raster else None

    def boxes(self, frame: Frame) -> Array:
        """(tiles, 2, 2): each tile's south-west and north-east corners in `frame`."""
        return np.nan_to_num([header_box(info, frame) for info in self.infos], posinf=0, neginf=0)


def report_bad_tile(reason: str, progress: Progress) -> None:
    progress.warn(f"A tile is left out, and its area is unobserved. {reason}")


def no_readable_tile(name: str) -> InputError:
    return InputError(f"No tile of {name} has points that can be read. The log says why.")


def check_extents(epochs: Sequence[Epoch], frame: Frame, progress: Progress) -> None:
    boxes = [epoch.boxes(frame) for epoch in epochs]
    first, *others = map(enclosing, boxes)
    for epoch, other in zip(epochs[1:], others):
        require_overlap(epochs[0].name, first, epoch.name, other)
    if np.abs(first).max() > PRECISE_METRES:
        progress.warn(
            f"{epochs[0].name} is over {2 * PRECISE_METRES // 1000} km across, so small changes "
            "near its ends may be missed. Run it as several jobs."
        )


def block_bytes() -> float:
    return min(BLOCK_BYTES, 0.6 * available_bytes())


def choose_grid(
    epochs: Sequence[Epoch], frame: Frame, point_bytes: float, metres: float | None = None
) -> Grid:
    """Blocks that fit in memory by the headers' densities, and no larger than a tile, so that a
    new tile redoes little."""
    boxes = [epoch.boxes(frame) for epoch in epochs]
    areas = [np.prod(np.maximum(each[:, 1] - each[:, 0], CELL), axis=1) for each in boxes]
    density = sum(
        max(info.count / area for info, area in zip(epoch.infos, own))
        for epoch, own in zip(epochs, areas)
    )
    require_memory(LEAST_BYTES, "Comparing in blocks", "Close other programs and run again.")
    points = block_bytes() / point_bytes
    tile_side = max(math.sqrt(np.median(areas[0])), SMALLEST_BLOCK)
    metres = metres or min(math.sqrt(points / density), tile_side, LARGEST_BLOCK)

    low = np.floor(boxes[0][:, 0].min(axis=0) / CELL)
    span = np.ceil(boxes[0][:, 1].max(axis=0) / CELL + 0.01) - low
    # Evened out, so that the last row of blocks is not a sliver that is all margin.
    side = np.ceil(span / np.ceil(span / max(math.ceil(metres / CELL), 1))).max()
    return Grid((int(low[0]), int(low[1])), int(side))


def fitted_grid(grid: Grid, census: Census, margin: int, points: float, most_side: int) -> Grid:
    """`grid`, with smaller blocks if one with its `margin` would hold more than so many `points`.

    They are at least as wide as two margins: smaller ones would load almost as much.
    """
    span = int((census.cells.max(axis=0, initial=0) + 1 - grid.corner).max())
    least = max(2 * margin, 1)
    side = max(min(grid.side, most_side), least)
    while side > least and census.fullest(replace(grid, side=side), margin) > points:
        side = min(int(0.95 * side), side - 1)
    if side < grid.side and span > side:  # evened out
        side = max(-(-span // -(-span // side)), least)
    return replace(grid, side=side)


def _tile(name: str, source: CloudSource) -> Tile:
    # Clouds in memory have no file to tell them apart, and may share a name.
    if source.data is not None:
        version = [uuid.uuid4().int]
    elif isinstance(source.path, Url):
        version = stamp_of(source.path)
    else:  # a worker has another working folder
        version, source = stamp(path := Path(source.path)), replace(source, path=path.absolute())
    options = [repr(each) for each in (source.raster, source.extent) if each]
    return Tile(name, source, key_of(name, version, source.crs_wkt, source.filter, *options))


def _raster_version(info: CloudInfo) -> list[object]:
    """What changes when a VRT's tile or a sidecar does. QGIS rewrites a sidecar merely to draw the
    raster, so of those only the effect counts."""
    stamps = [stamp(path) for path in info.files if path.suffix.lower() not in (".xml", ".ovr")]
    return [stamps, info.georeference.crs_wkt, info.count, info.bounds.tolist()]


def _unique_names(paths: Sequence[Location]) -> list[str]:
    """Each file's name without its endings, numbered where that is taken already."""
    names: dict[str, str] = {}
    for path in paths:
        stem = path.stem.removesuffix(".copc")
        name, number = stem, 1
        while name.lower() in names:
            number += 1
            name = f"{stem}-{number}"
        names[name.lower()] = name
    return list(names.values())
