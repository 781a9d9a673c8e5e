"""A point cloud's unchanged LAS records, and the functions that read them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..memory import require_memory
from ..points import Points
from ..progress import Progress
from .clip import OutsideExtent, inside, outline
from .crs.frame import Frame
from .crs.georeference import Georeference, chosen_georeference
from .decode import decode_points, encode_points, origin_names
from .las.convert import quantise, refitted
from .las.layout import Layout, as_bytes, take_records
from .las.strays import STRAY_GAP, STRAY_GAP_IN_PART, stored_ranges
from .raster_grid import RasterGrid
from .readers.base import Reader, files_of, raster_of, skipping_unused
from .readers.filters import PointFilter
from .readers.formats import open_reader
from .source import CloudSource, Extent, Source

#: Points decoded between checks for Cancel: twenty LAZ chunks, enough to share among threads.
BATCH_POINTS = 1_000_000
#: Rows are numbered in 32 bits.
MOST_POINTS = 2_000_000_000
#: Bytes per point of `Points`, without which a cloud in memory is of no use.
_POINTS_BYTES = 34


@dataclass(frozen=True, eq=False)
class Cloud:
    """The records of a cloud, unchanged and in file order."""

    name: str
    path: Path | None
    georeference: Georeference
    layout: Layout
    records: Array
    is_part: bool = False  #: True for some of a cloud's points
    raster: RasterGrid | None = None  #: if the points are the centres of a raster's cells
    extent: Extent | None = None  #: if set, the points outside it are margin, and are not written

    @staticmethod
    def from_points(points: Points, frame: Frame) -> Cloud:
        """A new cloud in the frame's CRS, for simulated surveys."""
        return Cloud(points.name, None, frame.georeference, *encode_points(points, frame))

    def __len__(self) -> int:
        return len(self.records)

    def attribute(self, name: str) -> Array | None:
        """A standard or extra attribute, scaled; None if the cloud has none of that name."""
        values = self.layout.attribute(self.records, name)
        return None if values is None else np.ascontiguousarray(values)

    def xyz(self) -> Array:
        """(n, 3) float64 coordinates in the cloud's own CRS and units."""
        return self.layout.xyz(self.records)

    def points(self, frame: Frame, progress: Progress | None = None) -> Points:
        """Every point in `frame`. Strays are not `usable`, and lie at the edge of the rest."""
        frame.admit(self.name, self.georeference)
        inliers = self._stored_ranges[1] if self.has_strays else None
        progress = progress or frame.progress
        points = decode_points(
            self.name, self.records, self.layout, self.georeference, inliers, frame, progress
        )
        cell = None if self.raster is None else self.raster.cell_in(frame, self.georeference)
        return replace(points, raster_cell=cell)

    def take(self, rows: Array | slice) -> Cloud:
        """The chosen rows (indices, a mask or a slice)."""
        if isinstance(rows, slice):
            return replace(self, records=np.ascontiguousarray(self.records[rows]), is_part=True)
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, records=take_records(self.records, index), is_part=True)

    def in_extent(self) -> Array:
        """The mask of the points that are not margin."""
        if self.extent is None:
            return np.ones(len(self), bool)
        return inside(outline(self.extent, self.georeference), self.xyz())

    def moved(self, xyz: Array) -> Cloud:
        """The same points at `xyz`, in the cloud's own CRS and units. Strays do not move."""
        if self.has_strays:
            xyz, (low, high) = xyz.copy(), self.inlier_bounds
            own = self.xyz()
            stray = ((own < low) | (own > high)).any(axis=1)
            xyz[stray] = own[stray]
        layout = refitted(self.layout, xyz)
        records = as_bytes(self.records).copy().reshape(-1).view(layout.dtype)
        quantise(xyz, layout, records)
        return replace(self, layout=layout, records=records, raster=None)

    @property
    def centre(self) -> Array:
        """The middle of the survey, which strays do not move."""
        return self.inlier_bounds.mean(axis=0)

    @property
    def bounds(self) -> Array:
        """(2, 3) lowest and highest coordinates of all points, in the cloud's own units."""
        return self._stored_ranges[0] * self.layout.scales + self.layout.offsets

    @property
    def inlier_bounds(self) -> Array:
        """`bounds` without the stray points."""
        return self._stored_ranges[1] * self.layout.scales + self.layout.offsets

    @property
    def has_strays(self) -> bool:
        return not np.array_equal(*self._stored_ranges)

    @cached_property
    def _stored_ranges(self) -> Array:
        metres = np.multiply(self.layout.scales, self.georeference.units)
        return stored_ranges(self.records, metres, STRAY_GAP_IN_PART if self.is_part else STRAY_GAP)


@dataclass(frozen=True, eq=False)
class CloudInfo:
    """What is known of a cloud without reading it all."""

    name: str
    path: Path
    georeference: Georeference
    count: int  #: before any filter
    bounds: Array  #: (2, 3) lowest and highest coordinates in its own units, far strays aside
    layout: Layout
    raster: RasterGrid | None = None
    files: tuple[Path, ...] = ()  #: all that a raster is read from

    @property
    def centre(self) -> Array:
        return self.bounds.mean(axis=0)


@contextmanager
def open_source(source: Source, progress: Progress) -> Iterator[CloudSource]:
    """`source` with its reader held open, to be described and read any number of times.

    Text is parsed, and PDAL is run, once only. The result must not be sent to another process.
    """
    source = CloudSource.of(source)
    with open_reader(source, progress.still()) as reader:
        yield replace(source, reader=reader)


def describe_cloud(source: Source, progress: Progress | None = None) -> CloudInfo:
    """From the headers. The points are read only if those are doubtful, or the format has none."""
    source, progress = CloudSource.of(source), progress or Progress()
    with open_reader(source, progress.still()) as reader:
        georef = chosen_georeference(reader.georeference, source.crs_wkt)
        _filter_of(source, reader)
        held = reader.count, reader.bounds, reader.layout, raster_of(reader), files_of(reader)
        return CloudInfo(source.name, Path(source.path), georef, *held)


def bytes_needed(source: Source, working_bytes: int) -> int:
    """The memory for all records of `source` and `working_bytes` more for each. Reads no point."""
    source = CloudSource.of(source)
    with open_reader(source, Progress()) as reader:
        _empty_cloud(source, reader)
        _filter_of(source, reader)
        return reader.count * (reader.layout.dtype.itemsize + working_bytes)


def read_cloud(source: Source, progress: Progress | None = None, *, whole: bool = True) -> Cloud:
    """The points of a file, an EPT, a virtual point cloud or a folder that pass its filter.

    Records that are not `whole` give the right `Points` but for colour, and must not be written.
    """
    source, progress = CloudSource.of(source), progress or Progress()
    with open_reader(source, progress.still()) as reader:
        cloud = _empty_cloud(source, reader)
        _require_memory(source.name, reader)
        records, kept = np.empty(reader.count, reader.layout.dtype), 0
        filtered = bool(source.filter.strip())
        into = None if filtered else records
        for batch in _batches(source, reader, BATCH_POINTS, whole, progress, into):
            if filtered:
                as_bytes(records)[kept : kept + len(batch)] = as_bytes(batch)
            kept += len(batch)
    return replace(cloud, records=records[:kept])


def read_chunks(
    source: Source, size: int, progress: Progress | None = None, *, whole: bool = True
) -> Iterator[Cloud]:
    """The points of `read_cloud` in the same order, at most `size` at a time and never none."""
    source, progress = CloudSource.of(source), progress or Progress()
    with open_reader(source, progress.still()) as reader:
        cloud = _empty_cloud(source, reader)
        for batch in _batches(source, reader, size, whole, progress):
            yield replace(cloud, records=batch, is_part=True)


def _empty_cloud(source: CloudSource, reader: Reader) -> Cloud:
    if not reader.count and source.extent:
        raise OutsideExtent.of(source.name, source.extent)
    if not reader.count:
        raise InputError(f"{source.name} holds no points. Choose another file.")
    georef = chosen_georeference(reader.georeference, source.crs_wkt)
    path, records = Path(source.path), np.empty(0, reader.layout.dtype)
    grid, extent = raster_of(reader), source.extent
    return Cloud(source.name, path, georef, reader.layout, records, raster=grid, extent=extent)


def _require_memory(name: str, reader: Reader) -> None:
    remedy = "Cut it into tiles, and run the tool on those or use 'Detect changes in tiles'."
    if reader.count > MOST_POINTS:
        raise InputError(
            f"{name} has {reader.count:,} points; the most at one time is {MOST_POINTS:,}. {remedy}"
        )
    needed = reader.count * (reader.layout.dtype.itemsize + _POINTS_BYTES)
    require_memory(needed, f"Reading the {reader.count:,} points of {name}", remedy)


def _filter_of(source: CloudSource, reader: Reader) -> PointFilter | None:
    return PointFilter(source.filter, reader.layout, source.name) if source.filter.strip() else None


def _batches(
    source: CloudSource,
    reader: Reader,
    size: int,
    whole: bool,
    progress: Progress,
    into: Array | None = None,
) -> Iterator[Array]:
    chosen, done, kept = _filter_of(source, reader), 0, 0
    if not (whole or chosen):  # a filter may ask for any field
        reader = skipping_unused(reader, extras=not origin_names(reader.layout))
    for batch in reader.batches(size, into):
        done += len(batch)
        progress.update(done / reader.count)
        if chosen:
            batch = take_records(batch, np.flatnonzero(chosen.matches(batch)))
        kept += len(batch)
        if len(batch):
            yield batch
    if not kept:
        raise InputError(
            f"No point of {source.name} passes its filter ({source.filter}). Change it."
        )
    if chosen:
        progress.info(f"The filter of {source.name} leaves {kept:,} of its {done:,} points.")
