"""A cloud in text: x, y, z and any further columns. Rows on a grid are an exported raster."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...memory import require_memory
from ...progress import Progress
from ..crs.georeference import Georeference
from ..las.convert import grid_for, quantise
from ..las.layout import normalised_name
from ..raster_grid import RasterGrid
from ..text.columns import coordinate_columns
from ..text.parse import read_text
from ..text.table import TrajectoryTable
from .base import fill_records, layout_for, pieces
from .nodata import HeightTally, holds_height

ENDINGS = (".txt", ".csv", ".tsv", ".xyz", ".asc")
#: Other programs' headings for standard attributes.
_NAMES = {
    **{"r": "red", "g": "green", "b": "blue", "i": "intensity", "class": "classification"},
    **{"time": "gps_time", "t": "gps_time", "timestamp": "gps_time"},
}
#: Bytes of memory per byte of text: its columns as doubles, twice over while they are joined.
_MEMORY_PER_BYTE = 4
_LARGEST = 1e12


class TextReader:
    """The whole file, parsed into memory when it is opened."""

    def __init__(self, path: Path, progress: Progress) -> None:
        needed = path.stat().st_size * _MEMORY_PER_BYTE
        require_memory(needed, f"Reading {path.name}", "Convert it to LAZ with 'pdal translate'.")
        table = read_text(path, progress, "a point cloud has rows of x, y and z")
        headings, self.georeference, units = _coordinates(table, progress)
        xyz = np.column_stack([table.columns[h] * unit for h, unit in zip(headings, units)])
        whole = (np.abs(xyz) < _LARGEST).all(axis=1)
        self.raster = RasterGrid.through(xyz[(np.abs(xyz[:, :2]) < _LARGEST).all(axis=1), :2])
        if not whole.all():
            progress.warn(f"{path.name} has {np.sum(~whole):,} row(s) with no position: left out.")
        if self.raster:
            tally = HeightTally(self.georeference.height_unit * units[2])
            tally.add(stored := table.columns[headings[2]])
            marks_gaps = bool(whole.sum() < np.prod(self.raster.shape, dtype=np.int64))
            tally.announce(path.name, marks_gaps, progress)
            whole &= holds_height(stored, tally.no_data(marks_gaps))
        xyz, self.count = xyz[whole], int(whole.sum())
        self.bounds = np.array(
            [xyz.min(axis=0), xyz.max(axis=0)] if self.count else np.zeros((2, 3))
        )
        columns = {_name(h): a[whole] for h, a in table.columns.items() if h not in headings}
        grid = grid_for(self.bounds, self.georeference)
        self.layout = layout_for(dict.fromkeys(columns, np.float64), grid)
        # Values that a standard attribute would round or wrap, such as intensities from 0 to 1.
        columns = {n if self.layout.can_hold(n, a) else f"{n}_value": a for n, a in columns.items()}
        self.layout = layout_for(dict.fromkeys(columns, np.float64), grid)
        self._records = np.empty(self.count, self.layout.dtype)
        fill_records(self._records, self.layout, columns)
        quantise(xyz, self.layout, self._records)

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        return pieces(self._records, size, into)


def _coordinates(
    table: TrajectoryTable, progress: Progress
) -> tuple[list[str], Georeference, list[float]]:
    """The headings of x, y and z, what they say of the CRS, and the factors to its units."""
    columns, in_degrees = coordinate_columns(table, progress)
    headings, (x, y, z) = [column.heading for column in columns], columns
    xy_unit, z_unit = (c.unit if isinstance(c.unit, float) else None for c in (x, z))
    if not in_degrees:
        # A column that states no unit has that of x.
        small = [(c if c.unit else x).to_metres for c in (x, y, z)]
        georef = Georeference(
            xy_unit=1.0 if small[0] else xy_unit, z_unit=1.0 if small[2] else z_unit
        )
        return headings, georef, [factor or 1.0 for factor in small]
    angle = np.degrees(1.0) if x.unit == "radians" else 1.0
    georef = Georeference.assumed("EPSG:4326", "is in latitude and longitude")
    return headings, georef, [angle, angle, z_unit or 1.0]


def _name(heading: str) -> str:
    name = re.sub(r"^\[(\d+)\]$", r"column\1", heading)
    return _NAMES.get(
        normalised_name(name), f"{name}_" if normalised_name(name) in ("x", "y", "z") else name
    )
