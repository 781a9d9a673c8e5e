"""A plan view for reports: a picture of points under shapes, with a legend and a scale bar."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array
from .charts import canvas
from .markup import Markup, join, legend, round_step, tag

#: The largest map, and the narrowest that holds a scale bar, in pixels.
WIDTH, HEIGHT, SMALLEST = 860, 720, 240
#: More points than this many a pixel add nothing to the relief.
POINTS_PER_PIXEL = 6
_TEXT_COLOUR = "#1c2733"


class Map:
    """Layers are drawn in the order given, points below shapes. Coordinates are metres, north up.

    Every method but `figure` returns the map. A layer with a `label` gets a legend entry.
    """

    def __init__(self, bounds: Sequence[float]) -> None:
        """`bounds` is west, south, east, north."""
        low, high = np.array(bounds, float).reshape(2, 2)
        extent = np.maximum(high - low, 1.0) * 1.04
        self._pixel = float(np.max(extent / (WIDTH, HEIGHT)))
        self._width, self._height = (max(round(e / self._pixel), SMALLEST) for e in extent)
        self._centre = (low + high) / 2
        self._picture = np.full((self._height, self._width, 3), 255, np.uint8)
        self._shapes: list[Markup] = []
        self._legend: dict[str, str] = {}

    @staticmethod
    def around(*clouds: Array) -> Map:
        """A map that holds all these arrays of points."""
        ends = [[f(c[:, 0]), f(c[:, 1])] for c in clouds if len(c) for f in (np.min, np.max)]
        ends = ends or [[0, 0]]
        return Map([*np.min(ends, axis=0), *np.max(ends, axis=0)])

    def relief(self, xyz: Array) -> Map:
        """A pale, shaded picture of the highest points, as a backdrop."""
        xyz = xyz[:: max(len(xyz) // (POINTS_PER_PIXEL * self._width * self._height), 1)]
        cells, shown = self._cells(xyz)
        if not len(cells):
            return self
        top = np.full((self._height, self._width), np.nan, np.float32)
        heights = xyz[:, 2][shown]
        order = np.argsort(heights)
        top.ravel()[cells[order]] = heights[order]
        gap, nearest = ndimage.distance_transform_edt(np.isnan(top), return_indices=True)
        sparseness = np.sqrt(top.size / len(cells))
        south, east = np.gradient(ndimage.gaussian_filter(top[tuple(nearest)], 0.8), self._pixel)
        light = (1 + 0.5 * (east + south)) / np.sqrt(1 + east**2 + south**2)
        grey = (205 + 30 * light).astype(np.uint8) & 0xFC  # fewer shades make a smaller file
        covered = gap <= 1 + min(sparseness, 2 / self._pixel)
        self._picture[covered] = grey[covered, None]
        return self

    def points(self, xy: Array, colour: str, label: str = "", size: int = 1) -> Map:
        """Squares of `size` pixels in `colour`, written #rrggbb."""
        hit = np.zeros((self._height, self._width), bool)
        hit.ravel()[self._cells(xy)[0]] = True
        self._picture[ndimage.maximum_filter(hit, size)] = tuple(bytes.fromhex(colour[1:]))
        return self._with_legend_entry(label, colour)

    def pixels_across(self, metres: float) -> int:
        """The `size` at which points that lie `metres` apart touch."""
        return int(metres / self._pixel) + 1

    def classes(
        self, xy: Array, codes: Array, styles: Mapping[Any, tuple[str, str]], size: int = 1
    ) -> Map:
        """Points coloured by code, from code: (label, colour). Later entries lie on top."""
        for code, (label, colour) in styles.items():
            chosen = codes == int(code)
            if chosen.any():
                self.points(xy[chosen], colour, label, size)
        return self

    def polygons(
        self, shapes: Iterable[shapely.Geometry], colour: str, label: str = "", fill: float = 0.5
    ) -> Map:
        """Outlined polygons; `fill` is the opacity of their insides."""
        parts = shapely.get_parts(shapely.simplify(list(shapes), self._pixel / 3))
        rings = [self._path(shapely.get_coordinates(r)) + "Z" for r in shapely.get_rings(parts)]
        if not rings:
            return self
        style = {"fill": colour, "fill_opacity": fill, "fill_rule": "evenodd", "stroke": colour}
        self._shapes.append(tag("path", d="".join(rings), stroke_linejoin="round", **style))
        return self._with_legend_entry(label, colour)

    def lines(self, paths: Iterable[Array], colour: str, label: str = "") -> Map:
        """Lines, each an array of its vertices."""
        path = "".join(self._path(xy) for xy in paths)
        if not path:
            return self
        self._shapes.append(tag("path", d=path, fill="none", stroke=colour, stroke_width=1.4))
        return self._with_legend_entry(label, colour)

    def arrows(self, xy: Array, vectors: Array, colour: str, label: str = "") -> Map:
        """Arrows from `xy` to `xy + vectors`, to the map's scale."""
        tail, reach = xy[:, :2] @ (1, 1j), vectors[:, :2] @ (1, 1j)
        barb = np.exp(1j * np.angle(reach)) * np.minimum(6 * self._pixel, abs(reach) / 2)
        tip, turn = tail + reach, np.exp(0.45j)
        strokes = np.column_stack([tail, tip, tip - barb * turn, tip, tip - barb / turn])
        return self.lines(np.stack([strokes.real, strokes.imag], axis=-1), colour, label)

    def labels(self, xy: Array, texts: Iterable[object]) -> Map:
        """Short texts, such as ranks, centred on `xy`."""
        for (x, y), text in zip(self._pixels(xy).tolist(), texts):
            place = {"x": x, "y": y + 4, "text_anchor": "middle", "font_weight": "bold"}
            self._shapes.append(tag("text", text, stroke="#fff", stroke_width=3, **place))
            self._shapes.append(tag("text", text, fill=_TEXT_COLOUR, **place))
        return self

    def figure(self) -> Markup:
        """The drawing, for `Page.figure`."""
        size = {"width": self._width, "height": self._height}
        picture = image(self._picture, self._width, self._height)
        frame = tag("rect", **size, fill="none", stroke="#b9c4cf")
        parts = [picture, *self._shapes, *self._scale_bar(), frame]
        return join([canvas(parts, self._width, self._height, "Map"), legend(self._legend.items())])

    def _scale_bar(self) -> list[Markup]:
        metres = round_step(self._width * self._pixel / 5)
        length, base = metres / self._pixel, self._height - 14
        words = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        return [
            tag("rect", x=6, y=base - 16, width=length + 66, height=24, fill="#fff", opacity=0.85),
            tag("path", d=f"M14,{base - 7}v7h{length:.1f}v-7", fill="none", stroke=_TEXT_COLOUR),
            tag("text", words, x=length + 20, y=base, fill=_TEXT_COLOUR),
        ]

    def _pixels(self, xy: Array) -> Array:
        offset = (xy[:, :2] - self._centre) / (self._pixel, -self._pixel)
        return offset + np.array([self._width, self._height]) / 2

    def _cells(self, xy: Array) -> tuple[Array, Array]:
        """The flat pixel index of each point on the map, and which points those are."""
        x = (xy[:, 0].astype(float) - self._centre[0]) / self._pixel + self._width / 2
        y = (self._centre[1] - xy[:, 1].astype(float)) / self._pixel + self._height / 2
        shown = (x >= 0) & (x < self._width) & (y >= 0) & (y < self._height)
        return y[shown].astype(int) * self._width + x[shown].astype(int), shown

    def _path(self, xy: Array) -> str:
        return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in self._pixels(xy).tolist())

    def _with_legend_entry(self, label: str, colour: str) -> Map:
        self._legend[label] = colour
        return self


def image(picture: Array, width: int, height: int) -> Markup:
    """A (rows, columns, 3) uint8 array as an SVG element of that size."""
    source = "data:image/png;base64," + base64.b64encode(png(picture)).decode()
    return tag("image", width=width, height=height, **{"xlink:href": source})


def png(picture: Array) -> bytes:
    """The PNG file of a (rows, columns, 3) uint8 array."""

    def chunk(body: bytes) -> bytes:
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    height, width = picture.shape[:2]
    rows = np.pad(picture.reshape(height, -1), ((0, 0), (1, 0)))  # each begins with filter 0
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    data = b"IDAT" + zlib.compress(rows.tobytes())
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(data) + chunk(b"IEND")
