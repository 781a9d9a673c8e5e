"""Everything that is drawn for one finding, in metres from the middle of its outline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Change
from .levelling import levelled
from .records import NO_VERDICT
from .shading import top_surface
from .windows import Window

#: Metres of context beyond the outline: a street's width, or this share of a larger object.
MARGIN, MARGIN_SHARE = 7.0, 0.3
#: Metres above the other survey's surface at which a point with no verdict is marked: the least
#: height change that the comparisons report.
LEAST_RISE = 0.3
#: Metres: the height scale spans no less, so that the noise of flat ground stays flat.
LEAST_RANGE = 2.0
#: The share of points at either end that a height range ignores, as birds and low noise.
_OUTLIERS = 0.001


@dataclass(frozen=True, eq=False)
class Scene:
    """The square from -`half` to `half` in x and y. An epoch that cannot be shown is None."""

    outline: Any
    half: float
    earlier: Window | None
    later: Window | None
    footprints: Sequence[Any] = ()  #: the building map's polygons, for a map change
    notices: Sequence[str] = ()  #: files that are missing or damaged, for the operator
    raised: float = 0.0  #: metres by which the later survey was `levelled`

    @property
    def windows(self) -> tuple[Window | None, Window | None]:
        return self.earlier, self.later

    @cached_property
    def surfaces(self) -> list[Array | None]:
        """The `top_surface` of each epoch."""
        return [top_surface(each.xyz, self.half) if each else None for each in self.windows]

    @cached_property
    def height_range(self) -> tuple[float, float]:
        """The one scale of both shaded pictures. Tall neighbours do not take it all from a car."""
        low, high = self._whole_range
        bottom, top = self.section_range
        reach = max(top - bottom, LEAST_RANGE)
        return max(low, min(bottom, high) - reach), min(high, max(top, low) + reach)

    @cached_property
    def _whole_range(self) -> tuple[float, float]:
        return _range([each[np.isfinite(each)] for each in self.surfaces if each is not None])

    @cached_property
    def section_range(self) -> tuple[float, float]:
        """The heights inside the outline, which every section shows.

        Where only one survey has points there, they reach down to the ground around it.
        """
        inside = [each.xyz[_inside(self.outline, each.xyz), 2] for each in self.windows if each]
        inside = [heights for heights in inside if len(heights)]
        if not inside:
            return self._whole_range
        low, high = _range(inside)
        return low if len(inside) == 2 else min(low, self._whole_range[0]), high

    @cached_property
    def has_verdicts(self) -> bool:
        """Whether the marks are all a comparison's own, and none is estimated by `marks`."""
        return not any(NO_VERDICT in each.change[:1] for each in self.windows if each)

    @cached_property
    def marks(self) -> list[Array | None]:
        """A `Change` for each point of each epoch.

        A survey has none of its own. Its points inside the outline are then marked if they
        stand above the other survey's surface, or if there is no other survey.
        """
        codes = Change.DISAPPEARED, Change.APPEARED
        return [
            self._marks(each, other, code) if each else None
            for each, other, code in zip(self.windows, self.surfaces[::-1], codes)
        ]

    def _marks(self, window: Window, other: Array | None, code: Change) -> Array:
        if NO_VERDICT not in window.change[:1]:
            return window.change
        marked = _inside(self.outline, window.xyz)
        if other is not None:
            cells = ((window.xyz[:, :2] / self.half + 1) * len(other) / 2).astype(np.int64)
            column, row = cells.clip(0, len(other) - 1).T
            marked &= window.xyz[:, 2] > other[-1 - row, column] + LEAST_RISE
        return np.where(marked, code, Change.UNCHANGED).astype(np.uint8)


def half_side(outline: Any) -> float:
    """Of the square that shows `outline`, in metres, with its surroundings."""
    west, south, east, north = outline.bounds
    size = max(east - west, north - south)
    return size / 2 + max(MARGIN, MARGIN_SHARE * size)


def scene_of(outline: Any, earlier: Window | None, later: Window | None) -> Scene:
    """From an outline and whole surveys that are in memory, all in one frame."""
    centre, half = np.reshape(outline.bounds, (2, 2)).mean(axis=0), half_side(outline)

    def cut(window: Window) -> Window:
        rows = np.flatnonzero(np.abs(window.xyz[:, 0] - centre[0]) <= half)
        rows = rows[np.abs(window.xyz[rows, 1] - centre[1]) <= half]
        xyz = (window.xyz[rows] - (*centre, 0)).astype(np.float32)
        return replace(window, xyz=xyz, change=window.change[rows])

    moved = shapely.transform(outline, lambda xy: xy - centre)
    earlier = earlier and cut(earlier)
    later, raised = levelled(earlier, later and cut(later), half)
    return Scene(moved, half, earlier, later, raised=raised)


def _inside(shape: Any, xyz: Array) -> Array:
    shapely.prepare(shape)
    return shapely.contains_xy(shape, xyz[:, 0], xyz[:, 1])


def _range(heights: Sequence[Array]) -> tuple[float, float]:
    ends = [np.quantile(each, (_OUTLIERS, 1 - _OUTLIERS)) for each in heights if len(each)]
    low, high = (float(np.min(ends)), float(np.max(ends))) if ends else (0.0, 0.0)
    return low, max(high, low + LEAST_RANGE)
