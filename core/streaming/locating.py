"""Where a window's measurements are: their rays, and the drift of the navigation.

The drift is found by terrain-referenced navigation (Hebel 2013, section 1.2, task ii).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Optional, Union

import numpy as np

from ..alignment.register import register
from ..alignment.result import Alignment
from ..alignment.rigid import Rigid
from ..alignment.track import FIRST_GATES, track
from ..arrays import Array
from ..errors import InputError
from ..io.reference import Reference
from ..io.trajectory import Trajectory
from ..points import Points
from ..progress import Progress
from ..rays.find import fit_models
from ..rays.lots import draw_pulses
from ..rays.model import StripModel, apply_models
from ..survey import Rays, RaySource
from . import stored
from .windows import CONTEXT_SECONDS, Window

#: Rays are fitted to a window and to a sample of this many seconds before it, which bridges
#: open ground, where no pulse has two returns.
RAY_MEMORY_SECONDS = 5.0
#: Points a second in that sample.
RAY_MEMORY_RATE = 10_000
#: One point in this many tells which blocks a window lies on.
_BOX_STRIDE = 16

#: A trajectory, or a function that gives the best one there is for some points, as it grows.
TrajectoryFeed = Union[Trajectory, Callable[[Points], Optional[Trajectory]], None]


class RayFinder:
    """Finds each window's rays from what has arrived, and says so once for each source."""

    def __init__(self, trajectory: TrajectoryFeed, progress: Progress) -> None:
        self._trajectory, self._progress = trajectory, progress
        self._memory: list[tuple[float, Points]] = []
        self._announced: set[RaySource] = set()

    def rays(self, window: Window) -> Rays:
        if window.rays is not None:
            return window.rays
        points, end = window.points, window.end
        self._memory = [each for each in self._memory if 0 <= end - each[0] < RAY_MEMORY_SECONDS]
        models = self._fit(Points.concatenate([*(kept for _, kept in self._memory), points]))
        rays = apply_models(models, points, Progress())
        for strip in rays.strips.values():
            self._announce(strip.source, points.name)
        if points.time is not None:
            share = RAY_MEMORY_RATE * (end - window.time[0]) / len(points)
            self._memory.append((end, points.take(draw_pulses(points, share))))
        return rays

    def _fit(self, points: Points) -> list[StripModel]:
        feed = self._trajectory
        try:
            return fit_models(points, feed(points) if callable(feed) else feed, Progress())
        except InputError:  # the trajectory does not reach this window
            return fit_models(points, None, Progress())

    def _announce(self, source: RaySource, name: str) -> None:
        if source in self._announced:
            return
        self._announced.add(source)
        if self._trajectory is not None and source is not RaySource.TRAJECTORY:
            self._progress.warn(f"The trajectory does not cover all of {name}.")
        if source is RaySource.VERTICAL:
            self._progress.warn(
                f"Some rays of {name} are assumed vertical: nothing that had arrived located the "
                "sensor. Tolerances are wider there, so small changes may be missed."
            )
        elif source is RaySource.SCAN_ANGLES:
            self._progress.warn(f"Some rays of {name} come from {source.value}.")
        else:
            self._progress.info(f"Rays of {name} come from {source.value}.")


class Navigator:
    """Matches each window to the reference's planes, starting from the last correction."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._last: Alignment | None = None
        self._windows = self._matched = 0
        self._largest, self._searched_at = 0.0, -math.inf

    @property
    def residual(self) -> float:
        """Metres of misalignment left in the last window that was matched."""
        return self._last.residual if self._last else 0.0

    @property
    def is_lost(self) -> bool:
        """Whether most windows over the reference did not match it."""
        return 2 * self._matched < self._windows

    @property
    def summary(self) -> str:
        return (
            f"{self._matched:,} of the {self._windows:,} windows over the reference were matched "
            f"to it, and moved by up to {self._largest:.2f} m."
        )

    def correction(self, recent: Points, spacing: float, window: Window) -> Rigid:
        """What takes `window` onto the reference, found on the `recent` points that end with it."""
        xyz = recent.xyz if recent.usable.all() else recent.xyz[recent.usable]
        blocks = self._blocks_under(xyz)
        if len(blocks):
            facets = stored.facets_of(blocks, self._reference)
            found = track(xyz, spacing, facets, self._last)
            is_loose = not found.reliable or {"x", "y"} & set(found.left_alone)
            if is_loose and abs(window.end - self._searched_at) >= CONTEXT_SECONDS:
                self._searched_at = window.end
                if start := self._search(recent, blocks, found):
                    found = track(xyz, spacing, facets, start)
            self._note(found)
        if self._last and window.horizon > window.end + CONTEXT_SECONDS:
            self._last = replace(self._last, reliable=False)  # after a turn, look widely again
        return self._last.transform if self._last else Rigid()

    def _search(self, recent: Points, blocks: Array, found: Alignment) -> Alignment | None:
        """Shift `found` by a full registration, which also uses edges and crowns and looks farther.

        Along a street whose ridges all run one way, planes say nothing for seconds on end.
        """
        target = stored.points_of(self._reference.returns(blocks), self._reference)
        wide = register(found.transform.move_points(recent), target, Progress())
        if not wide.applied:
            return None
        shift = Rigid(translation=wide.transform.shift_at(wide.centre))
        return replace(found, transform=shift.after(found.transform), reliable=True)

    def _note(self, found: Alignment) -> None:
        self._last = found
        self._windows += 1
        if found.reliable:
            self._matched += 1
            shift = found.transform.shift_at(found.centre)
            self._largest = max(self._largest, float(np.linalg.norm(shift)))

    def _blocks_under(self, xyz: Array) -> Array:
        if not len(xyz):
            return np.empty(0, np.int64)
        some = xyz[::_BOX_STRIDE]
        some = self._last.transform.apply(some) if self._last else some
        boxes = stored.merged_boxes(some, some, self._reference.about.block_size)
        return stored.blocks_beside(self._reference, boxes, FIRST_GATES[0])
