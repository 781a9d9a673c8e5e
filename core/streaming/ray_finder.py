"""A window's rays, fitted to the measurements that have arrived so far."""

from __future__ import annotations

from collections.abc import Callable
from typing import Optional, Union

from ..errors import InputError
from ..points import Points
from ..progress import Progress
from ..rays.find import fit_models
from ..rays.model import StripModel, apply_models
from ..spatial.sampling import draw_pulses
from ..survey import Rays, RaySource
from ..trajectory import Trajectory
from .windows import Window

#: Rays are fitted to a window and to a sample of this many seconds before it, which bridges
#: open ground, where no pulse has two returns.
RAY_MEMORY_SECONDS = 5.0
#: Points a second in that sample.
RAY_MEMORY_RATE = 10_000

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
