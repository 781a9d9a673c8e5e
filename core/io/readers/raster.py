"""An elevation raster as a cloud: one point at the centre of each cell that has a height."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from ..crs.georeference import Georeference, fits_degrees, with_heights
from ..las.convert import grid_for, may_be_degrees, quantise
from ..source import RasterOptions
from .base import fill_records, layout_for, pieces
from .gdal_band import HeightBand
from .nodata import HeightTally, holds_height

_CELLS_AT_A_TIME = 1 << 20
#: In a forest or a town, half the steps between cells are under this many metres and cell sizes.
#: In an image of brightness, or with heights in an unstated small unit, they are larger.
_ROUGHEST = 5.0, 3.0
#: Metres: below the deepest sea, and above the highest mountain were it given in unstated feet.
_LOWEST, _HIGHEST = -12_000.0, 30_000.0


class RasterReader:
    """Reads the raster once to count its heights. The file is open only while it is being read."""

    def __init__(self, path: Path, name: str, options: RasterOptions, progress: Progress) -> None:
        self._open = partial(HeightBand, path, name, options)
        band = self._open()
        self.raster, self.files = band.grid, band.files
        self.georeference, factor = _georeference(band)
        self._scale, self._offset = band.scale * factor, band.offset * factor
        xy_unit, _, z_unit = self.georeference.units
        tally, steps, marks_gaps = HeightTally(self._scale * z_unit), [], band.has_mask
        for _, values in _strips(band):
            progress.check()
            tally.add(values)
            marks_gaps |= not holds_height(values, []).all()
            steps.append(values[:: len(values) // 8 + 1].copy())
        self._no_data = tally.no_data(marks_gaps)
        self.count, *stored = tally.heights(self._no_data)
        if not self.count:
            raise InputError(f"{name} has no data in any of its cells. Choose another raster.")
        heights = np.sort(np.multiply(stored, self._scale) + self._offset)
        step = _median_step(np.concatenate(steps), self._no_data) * abs(self._scale) * z_unit
        _require_heights(name, heights * z_unit, step, band.grid.cell * xy_unit)
        tally.announce(name, marks_gaps, progress)
        corners = band.grid.corner_centres()
        self.bounds = np.column_stack([[corners.min(axis=0), corners.max(axis=0)], heights])
        self.layout = layout_for({}, grid_for(self.bounds, self.georeference))

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        done = 0
        for first_row, values in _strips(self._open()):
            row, column = np.nonzero(holds_height(values, self._no_data))
            z = values[row, column] * self._scale + self._offset
            records, single = np.empty(len(z), self.layout.dtype), np.ones(len(z), np.uint8)
            returns = {"return_number": single, "number_of_returns": single}
            fill_records(records, self.layout, returns)
            xy = self.raster.centres(row + first_row, column)
            quantise(np.column_stack([xy, z]), self.layout, records)
            yield from pieces(records, size, None if into is None else into[done:])
            done += len(records)


def _strips(band: HeightBand) -> Iterator[tuple[int, Array]]:
    rows, columns = band.grid.shape
    step = max(_CELLS_AT_A_TIME // columns, 1)
    return ((start, band.rows(start, min(start + step, rows))) for start in range(0, rows, step))


def _georeference(band: HeightBand) -> tuple[Georeference, float]:
    """The CRS and units, and the factor that brings the band's scaled values to their unit."""
    georef, corners, factor = Georeference.of(band.crs_wkt), band.grid.corner_centres(), 1.0
    if georef.is_geographic and not fits_degrees(corners):
        georef = Georeference(doubts=("says that it is in degrees, which it is not.",))
    elif not georef.wkt and may_be_degrees(corners):
        georef = Georeference.assumed("EPSG:4326", "has cells like those of latitude and longitude")
    if band.unit and georef.z_unit:
        factor = band.unit / georef.z_unit
    elif band.unit:
        # A CRS can state feet or metres. Other units, and any without a CRS, become metres.
        unit = band.unit if georef.crs_wkt and band.unit > 0.3 else 1.0
        georef, factor = with_heights(georef, unit, georef.height_datum), band.unit / unit
    return replace(georef, doubts=georef.doubts + band.doubts), factor


def _median_step(rows: Array, no_data: list[float]) -> float:
    """Between the stored values of neighbouring cells."""
    steps = np.abs(np.diff(np.where(holds_height(rows, no_data), rows, np.nan), axis=1))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else 0.0


def _require_heights(name: str, heights: Array, step: float, cell: float) -> None:
    """`heights` are the lowest and the highest; all is in metres."""
    if step > _ROUGHEST[0] + _ROUGHEST[1] * cell:
        raise InputError(
            f"{name} does not look like heights: neighbouring cells, {cell:.3g} m apart, typically "
            f"differ by {step:,.0f} m. Choose an elevation model. If it is one, state its scale or "
            "unit, for example with 'gdal_edit -scale 0.01' for centimetres."
        )
    if heights[0] < _LOWEST or heights[1] > _HIGHEST:
        raise InputError(
            f"{name} has values from {heights[0]:,.0f} to {heights[1]:,.0f} m, which are not all "
            "heights. Choose an elevation model, or state this one's no-data value and scale."
        )
