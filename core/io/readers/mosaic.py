"""Several files read as one cloud."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..crs.georeference import Georeference
from ..las.convert import convert, modernised, refitted
from ..las.layout import Layout
from .base import Reader, skipping_unused

#: Of a step: tiles whose grids are out of line by less than this share one grid.
_IN_LINE = 1e-3


class Mosaic:
    """The tiles' points one after the other, in a layout that has room for them all."""

    def __init__(self, name: str, tiles: Sequence[tuple[str, Reader]]) -> None:
        self._name = name
        self._named = [(each, tile) for each, tile in tiles if tile.count] or list(tiles[:1])
        self._tiles = [tile for _, tile in self._named]
        self.count = sum(tile.count for tile in self._tiles)
        self.layout = self._shared_layout()

    @property
    def bounds(self) -> Array:
        corners = np.concatenate([tile.bounds for tile in self._tiles])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @property
    def georeference(self) -> Georeference:
        located = [(n, tile.georeference) for n, tile in self._named if tile.georeference.crs_wkt]
        if not located:
            return self._tiles[0].georeference
        first_name, first = located[0]
        for name, georef in located:
            if not georef.same_place(first) or not math.isclose(georef.units[2], first.units[2]):
                raise InputError(
                    f"{self._name} mixes CRSs or height units: {name} differs from {first_name}. "
                    "Reproject the tiles to one CRS, or keep them in separate folders."
                )
        if len(located) == len(self._tiles):
            return first
        doubt = f"has tiles with no CRS. They are taken to be in that of {first_name}."
        return replace(first, overrides_file=True, doubts=(*first.doubts, doubt))

    def skipping_unused(self, extras: bool) -> Mosaic:
        mosaic = copy(self)
        mosaic._named = [(name, skipping_unused(tile, extras)) for name, tile in self._named]
        return mosaic

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        done = 0
        for name, tile in self._named:
            room = None if into is None else into[done : done + tile.count]
            done += tile.count
            if tile.layout == self.layout:
                yield from tile.batches(size, room)
                continue
            for records in tile.batches(size):
                out, room = (None, None) if room is None else np.split(room, [len(records)])
                try:
                    yield convert(records, tile.layout, self.layout, out)
                except OverflowError as error:
                    raise too_far_apart(name, self._name) from error

    def _shared_layout(self) -> Layout:
        layouts = list(dict.fromkeys(tile.layout for tile in self._tiles))
        if len(layouts) == 1:
            return layouts[0]
        alike = len({(a.point_format, tuple(e.name for e in a.extras)) for a in layouts}) == 1
        alike = alike and len({repr([e.meaning for e in a.extras]) for a in layouts}) == 1
        shared = layouts[0] if alike else modernised(layouts)
        scales = tuple(_shared_scale(layouts, axis) for axis in range(3))
        return refitted(replace(shared, scales=scales), self.bounds)


def too_far_apart(tile: str, whole: str) -> InputError:
    return InputError(
        f"{tile} has points too far from the rest of {whole} to be stored with them. Remove those "
        "points, or work tile by tile."
    )


def _shared_scale(layouts: Sequence[Layout], axis: int) -> float:
    """The coarsest step that holds every tile's coordinates, down to a hundredth of the finest."""
    finest = min(layout.scales[axis] for layout in layouts)
    lengths = [(a.scales[axis], a.offsets[axis] - layouts[0].offsets[axis]) for a in layouts]
    for scale in (finest / parts for parts in (1, 2, 5, 10, 100)):
        steps = np.array(lengths) / scale
        if np.abs(steps - np.rint(steps)).max() < _IN_LINE:
            break
    return scale
