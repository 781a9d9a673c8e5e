"""A vertical cross-section through a finding, with both surveys and their changed points."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..arrays import Array
from ..codes import CHANGE_LEGEND, FIRST_FLAGGED, Change
from .scene import Scene
from .shading import point_spacing, rgb

#: The points that did not change, of the earlier and the later survey: pale tints of
#: "disappeared" and "appeared", so that warm is always earlier and cool always later.
EPOCH_COLOURS = ("#d2a483", "#7fa3bd")
#: The slab is this many spacings of the sparser survey thick, so that surfaces show as lines.
WIDTH_SPACINGS = 4.0
#: Metres: the thinnest slab.
LEAST_WIDTH = 0.8
#: Metres: an outline as wide as this is cut across, which shows the pitch of a roof.
_WIDE = 4.0
#: Heights are stretched by one of these, if the finding would otherwise be a sliver.
_EXAGGERATIONS = (50, 20, 10, 5, 2, 1)
#: The share of the picture's height that the finding may take, true to scale and when stretched.
_FILL, _STRETCHED_FILL = 0.85, 0.55


@dataclass(frozen=True)
class Cut:
    """A slab of `width` metres along the line through (`x`, `y`) at `angle` degrees from east."""

    x: float
    y: float
    angle: float
    width: float

    @staticmethod
    def through(scene: Scene) -> Cut:
        """Through the outline's middle, from west to east: across a house, but along a car."""
        corners = shapely.get_coordinates(scene.outline.minimum_rotated_rectangle)
        sides = np.diff(corners, axis=0) if len(corners) > 1 else np.array([(1.0, 0.0)])
        lengths = np.hypot(*sides.T)
        dx, dy = sides[np.argmin(lengths) if lengths.min() >= _WIDE else np.argmax(lengths)]
        middle = scene.outline.centroid
        if not scene.outline.contains(middle):
            middle = scene.outline.representative_point()
        spacings = [point_spacing(w.xyz, scene.half) for w in scene.windows if w and len(w.xyz)]
        width = min(max(WIDTH_SPACINGS * max(spacings, default=0), LEAST_WIDTH), scene.half / 2)
        return Cut(middle.x, middle.y, (math.degrees(math.atan2(dy, dx)) + 90) % 180 - 90, width)

    @property
    def along(self) -> Array:
        return np.array([math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))])

    @property
    def across(self) -> Array:
        """Away from the viewer."""
        return self.along[::-1] * (-1, 1)

    def turned(self, degrees: float) -> Cut:
        """Anticlockwise."""
        return replace(self, angle=(self.angle + degrees) % 360)

    def moved(self, metres: float, half: float) -> Cut:
        """Away from the viewer, but not out of the scene."""
        x, y = np.clip((self.x, self.y) + metres * self.across, -half, half).tolist()
        return replace(self, x=x, y=y)

    def ends(self, half: float) -> Array:
        """(2, 2): where the line enters and leaves a scene's square."""
        centre, along = np.array([self.x, self.y]), self.along
        axes = np.abs(along) > 1e-9
        reach = np.sort((np.array([[-half], [half]]) - centre[axes]) / along[axes], axis=0)
        return centre + np.outer([reach[0].max(), reach[1].min()], along)


@dataclass(frozen=True, eq=False)
class Section:
    """A picture and its axes. Distances are metres along the cut from its (`x`, `y`)."""

    picture: Array  #: (rows, columns, 4) RGBA bytes, clear where there is no point
    distances: tuple[float, float]  #: at the left and the right edge
    heights: tuple[float, float]  #: at the bottom and the top edge
    exaggeration: int
    spans: list[tuple[float, float]]  #: the distances between which the cut is in the outline
    changes: list[Change]  #: those that are marked in the picture


def draw_section(scene: Scene, cut: Cut, columns: int, rows: int, dot: float = 1.5) -> Section:
    """The points in the slab, as discs of radius `dot` pixels. Changed ones are larger, on top."""
    low, high = scene.section_range
    scale = min(columns / (2 * scene.half), _FILL * rows / (high - low))  # pixels a metre
    fits = (n for n in _EXAGGERATIONS if n * scale * (high - low) <= _STRETCHED_FILL * rows)
    exaggeration = next(fits, 1)
    left = -np.dot((cut.x, cut.y), cut.along) - columns / scale / 2
    tall = rows / (scale * exaggeration)
    bottom = low - min(0.15 * tall, (tall - (high - low)) / 2)

    plain, marked = [], []
    for window, marks, colour in zip(scene.windows, scene.marks, EPOCH_COLOURS):
        if window is None or marks is None:
            continue
        offsets = window.xyz[:, :2] - np.array([cut.x, cut.y], np.float32)
        inside = np.flatnonzero(np.abs(offsets @ cut.across.astype(np.float32)) <= cut.width / 2)
        column = (offsets[inside] @ cut.along - left) * scale
        row = (bottom + tall - window.xyz[inside, 2]) * scale * exaggeration
        pixels, codes = np.column_stack([row, column]).astype(np.int64), marks[inside]
        plain.append((pixels, colour))
        marked += [(pixels[codes == code], code) for code in Change if code >= FIRST_FLAGGED]

    picture = np.zeros((rows, columns, 4), np.uint8)
    # The earlier dots are larger, so that they still show where both surveys lie on one surface.
    for (pixels, colour), radius in zip(plain[::-1], (dot, 1.5 * dot)):
        _discs(picture, pixels, colour, radius, beneath=True)
    for pixels, code in marked:
        _discs(picture, pixels, CHANGE_LEGEND[code][1], 1.5 * dot)
    changes = sorted({code for pixels, code in marked if len(pixels)})
    distances, heights = (left, left + columns / scale), (bottom, bottom + tall)
    return Section(picture, distances, heights, exaggeration, _spans(scene, cut), changes)


def _discs(
    picture: Array, pixels: Array, colour: str, radius: float, *, beneath: bool = False
) -> None:
    rows, columns = picture.shape[:2]
    flat = picture.view(np.uint32).reshape(-1)
    value = np.array([*rgb(colour), 255], np.uint8).view(np.uint32)[0]
    reach = np.arange(-int(radius), int(radius) + 1)
    steps = np.array([(i, j) for i in reach for j in reach if math.hypot(i, j) <= radius])
    row, column = (pixels[:, None] + steps).reshape(-1, 2).T
    places = (row * columns + column)[
        (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    ]
    flat[places[flat[places] == 0] if beneath else places] = value


def _spans(scene: Scene, cut: Cut) -> list[tuple[float, float]]:
    crossed = shapely.intersection(scene.outline, shapely.linestrings(cut.ends(scene.half)))
    distances = (
        (shapely.get_coordinates(part) - (cut.x, cut.y)) @ cut.along
        for part in shapely.get_parts(crossed)
    )
    return [(float(each.min()), float(each.max())) for each in distances if len(each)]
