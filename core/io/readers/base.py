"""The interface of all readers, and the conversion of named columns to LAS records."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...arrays import Array
from ..crs.georeference import Georeference
from ..las.convert import Grid
from ..las.layout import Extra, Layout, normalised_name
from ..raster_grid import RasterGrid


class Reader(Protocol):
    """An opened input of any format, presented as LAS point records."""

    layout: Layout
    count: int

    @property
    def georeference(self) -> Georeference: ...

    @property
    def bounds(self) -> Array:
        """(2, 3) lowest and highest coordinates, found without reading all points if possible."""

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        """The records in a fixed order, at most `size` at a time; as views of `into` if given."""


def raster_of(reader: Reader) -> RasterGrid | None:
    """The grid, which the readers of rasters and of gridded text have as `raster`."""
    return getattr(reader, "raster", None)


def files_of(reader: Reader) -> tuple[Path, ...]:
    """What a raster's reader has as `files`: its own, its sidecars, and the tiles of a VRT."""
    return getattr(reader, "files", ())


def skipping_unused(reader: Reader, extras: bool) -> Reader:
    """A copy of `reader` that leaves wrong values in the fields that no comparison uses, or itself.

    Those are intensity, user data, colours and waveforms, and the `extras` if that is set.
    """
    skipping = getattr(reader, "skipping_unused", None)
    return skipping(extras) if skipping else reader


def layout_for(kinds: Mapping[str, Any], grid: Grid) -> Layout:
    """The smallest LAS 1.4 layout for columns of these names and types; the rest are extras."""
    names = {normalised_name(name) for name in kinds}
    point_format = 8 if names & {"infrared", "nir"} else 7 if "red" in names else 6
    bare = Layout(point_format, *grid)
    nothing = np.zeros(0, bare.dtype)
    extras = [Extra.of(n, kind) for n, kind in kinds.items() if bare.standard(nothing, n) is None]
    return Layout(point_format, *grid, tuple(extras))


def fill_records(records: Array, layout: Layout, columns: Mapping[str, Array]) -> None:
    """Store `columns`, named as for `layout_for`, with X, Y and Z already on the layout's grid."""
    records.view(np.uint8)[:] = 0
    extras = layout.extra_fields()
    with np.errstate(invalid="ignore"):
        for name, values in columns.items():
            if not layout.store(records, name, values):
                records[next(extras)[0]] = values


def pieces(records: Array, size: int, into: Array | None) -> Iterator[Array]:
    """`records`, `size` at a time; copied to the start of `into` if that is given."""
    if into is not None:
        into[: len(records)].view(np.uint8)[:] = records.view(np.uint8)
        records = into[: len(records)]
    return (records[start : start + size] for start in range(0, len(records), size))
