"""A point cloud as it came, and the ways to read one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from .convert import quantise, refitted
from .decode import decode_points, encode_points
from .frame import Frame
from .georeference import Georeference, chosen_georeference, read_georeference
from .las import LasFile
from .layout import Layout, as_bytes, take_records
from .source import CloudSource, Source
from .strays import STRAY_GAP, STRAY_GAP_IN_PART, body_range

__all__ = ["Cloud", "CloudInfo", "CloudSource", "describe_cloud", "read_chunks", "read_cloud"]

#: Points decoded between looks at Cancel: twenty LAZ chunks, enough to share among threads.
BATCH_POINTS = 1_000_000
_SAMPLE_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Cloud:
    """The records of a cloud, unchanged and in file order."""

    name: str
    path: Path | None
    georeference: Georeference
    layout: Layout
    records: Array
    is_part: bool = False  #: True for some of a cloud's points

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
        return decode_points(self, frame, progress or frame.progress)

    def take(self, rows: Array | slice) -> Cloud:
        """The chosen rows (indices, a mask or a slice)."""
        if isinstance(rows, slice):
            return replace(self, records=np.ascontiguousarray(self.records[rows]), is_part=True)
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, records=take_records(self.records, index), is_part=True)

    def moved(self, xyz: Array) -> Cloud:
        """The same points at `xyz`, in the cloud's own CRS and units. Strays do not move."""
        if self.has_strays:
            xyz, (low, high) = xyz.copy(), self.body
            own = self.xyz()
            stray = ((own < low) | (own > high)).any(axis=1)
            xyz[stray] = own[stray]
        layout = refitted(self.layout, xyz)
        records = as_bytes(self.records).copy().reshape(-1).view(layout.dtype)
        quantise(xyz, layout, records)
        return replace(self, layout=layout, records=records)

    def sample(self) -> Array:
        """Some records from all through the cloud."""
        return self.records[:: max(len(self) // _SAMPLE_POINTS, 1)]

    @property
    def centre(self) -> Array:
        """The middle of the survey, which strays do not move."""
        return self.body.mean(axis=0)

    @property
    def bounds(self) -> Array:
        """(2, 3) lowest and highest coordinates of all points, in the cloud's own units."""
        return self._stored_ranges[0] * self.layout.scales + self.layout.offsets

    @property
    def body(self) -> Array:
        """The same without the strays."""
        return self.stored_body * self.layout.scales + self.layout.offsets

    @property
    def stored_body(self) -> Array:
        return self._stored_ranges[1]

    @property
    def has_strays(self) -> bool:
        return not np.array_equal(*self._stored_ranges)

    @cached_property
    def _stored_ranges(self) -> Array:
        ranges = np.zeros((2, 2, 3), np.int32)
        units = self.georeference.units
        gap = STRAY_GAP_IN_PART if self.is_part else STRAY_GAP
        for axis, name in enumerate("XYZ" if len(self) else ""):
            values = np.ascontiguousarray(self.records[name])
            ranges[0, :, axis] = values.min(), values.max()
            ranges[1, :, axis] = body_range(values, self.layout.scales[axis] * units[axis], gap)
        return ranges

    def outside_its_crs(self) -> InputError:
        return InputError(
            f"{self.name} lies where its CRS cannot be converted to the first input's. "
            "Load both as layers and check their CRSs."
        )


@dataclass(frozen=True, eq=False)
class CloudInfo:
    """What is known of a cloud without reading it all."""

    name: str
    path: Path
    georeference: Georeference
    count: int
    bounds: Array  #: (2, 3) lowest and highest coordinates, in the cloud's own units
    centre: Array
    layout: Layout


def describe_cloud(source: Source) -> CloudInfo:
    source = CloudSource.of(source)
    file = LasFile(Path(source.path))
    place = chosen_georeference(read_georeference(file.layout.vlrs), source.crs_wkt)
    bounds = file.header.bounds
    return CloudInfo(
        source.name, file.path, place, file.count, bounds, bounds.mean(axis=0), file.layout
    )


def read_cloud(source: Source, progress: Progress | None = None) -> Cloud:
    source, progress = CloudSource.of(source), progress or Progress()
    file = LasFile(Path(source.path))
    if not file.count:
        raise InputError(f"{source.name} holds no points. Choose another file.")
    place = chosen_georeference(read_georeference(file.layout.vlrs), source.crs_wkt)
    records, done = np.empty(file.count, file.layout.dtype), 0
    for batch in file.batches(BATCH_POINTS, records):
        done += len(batch)
        progress.update(done / file.count)
    return Cloud(source.name, file.path, place, file.layout, records)


def read_chunks(source: Source, size: int, progress: Progress) -> Iterator[Cloud]:
    source = CloudSource.of(source)
    file = LasFile(Path(source.path))
    place = chosen_georeference(read_georeference(file.layout.vlrs), source.crs_wkt)
    done = 0
    for batch in file.batches(size):
        done += len(batch)
        progress.update(done / file.count)
        yield Cloud(source.name, file.path, place, file.layout, batch, is_part=True)
