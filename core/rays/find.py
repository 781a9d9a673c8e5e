"""The ray from the sensor to each return, from the best source that each strip has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from ..survey import Rays, RaySource
from ..trajectory import Trajectory
from .angles import path_from_angles
from .given import path_from_trajectory
from .model import UNKNOWN_STRIP, VERTICAL_ERROR_DEGREES, StripModel, apply_models
from .returns import SECOND_LOOK_DEGREES, path_from_returns
from .sample import StripSample, sample_strips
from .strips import Strip, list_strips, strip_index

#: The error of rays from measured sensor positions: a lever arm of 0.2 m seen from 1 km.
MEASURED_ERROR_DEGREES = 0.01
#: Messages list no more strips than this.
MOST_LISTED = 8


def find_rays(
    points: Points, trajectory: Trajectory | None, progress: Progress, *, ground_based: bool = False
) -> Rays:
    """The ray of every point. The log says which source each strip's rays came from.

    Raises `InputError` if `trajectory` covers no strip, or if a `ground_based` scan's sensor
    cannot be located.
    """
    models, index = _fit(points, trajectory, ground_based, progress.part(0, 0.7))
    return apply_models(models, points, progress.part(0.7, 1), index)


def nominal_rays(points: Points, progress: Progress) -> Rays:
    """Vertical rays in one strip, for a job that follows none."""
    if points.raster_cell:
        _announce_raster(points, progress)
    model = StripModel(UNKNOWN_STRIP, RaySource.VERTICAL, VERTICAL_ERROR_DEGREES)
    return apply_models([model], points, progress, np.zeros(len(points), np.int32))


def fit_models(
    points: Points, trajectory: Trajectory | None, progress: Progress, *, ground_based: bool = False
) -> list[StripModel]:
    """The first half of `find_rays`. `apply_models` takes the result to more of the same strips.

    A sample must hold whole pulses: draw it by time, or in runs of consecutive points.
    """
    return _fit(points, trajectory, ground_based, progress)[0]


def recover_trajectory(points: Points, progress: Progress) -> Trajectory:
    """The sensor's path in each strip that has times and tells where the sensor was."""
    models, index = _fit(points, None, False, progress)
    parts = [
        (model.strip.number, _track(model, points, index, k)) for k, model in enumerate(models)
    ]
    tracks = [np.insert(track, 4, number, axis=1) for number, track in parts if track is not None]
    if not tracks:
        raise InputError(
            f"No flight line can be recovered from {points.name}: that takes GPS times, and "
            "multi-return pulses or scan angles. Export the survey again with these attributes."
        )
    if len(tracks) < len(models):
        lost = _listed([number for number, track in parts if track is None])
        progress.warn(f"No flight line could be recovered for {lost} of {points.name}.")
    rows = np.concatenate(tracks)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    time, xyz = rows[:, 0].copy(), rows[:, 1:4].copy()
    return Trajectory(points.name, time, xyz, strip=rows[:, 4].astype(np.int32))


def _fit(
    points: Points, trajectory: Trajectory | None, ground_based: bool, progress: Progress
) -> tuple[list[StripModel], Array]:
    strips = list_strips(points)
    index = strip_index(points, strips)
    models = []
    for strip, sample in zip(strips, sample_strips(points, index, len(strips))):
        models.append(_best_model(points, strip, sample, trajectory, ground_based))
        progress.update(len(models) / len(strips))
    _announce(points, models, trajectory, ground_based, progress)
    return models, index


def _best_model(
    points: Points,
    strip: Strip,
    sample: StripSample,
    trajectory: Trajectory | None,
    ground_based: bool,
) -> StripModel:
    if trajectory is not None:
        time = None if points.time is None else points.time[sample.even]
        if path := path_from_trajectory(trajectory, strip, time):
            return StripModel(strip, RaySource.TRAJECTORY, MEASURED_ERROR_DEGREES, path)
    if points.origin is not None and _has_origins(points.origin[sample.even]):
        return StripModel(strip, RaySource.ORIGINS, MEASURED_ERROR_DEGREES)
    if found := path_from_returns(points.take(sample.ends), ground_based):
        return StripModel(strip, RaySource.RETURNS, found[1], found[0])
    if not ground_based and (found := path_from_angles(points.take(sample.even))):
        return StripModel(strip, RaySource.SCAN_ANGLES, found[1], found[0])
    return StripModel(strip, RaySource.VERTICAL, VERTICAL_ERROR_DEGREES)


def _has_origins(origin: Array) -> bool:
    return len(origin) > 0 and np.isfinite(origin).all(axis=1).mean() > 0.5


def _track(model: StripModel, points: Points, index: Array, position: int) -> Array | None:
    """Rows of time, x, y and z over all the strip's times, or None if it has no such path."""
    if points.time is None or not (model.path or model.source is RaySource.ORIGINS):
        return None
    rows = np.flatnonzero(index == position)
    time = points.time[rows]
    if not np.isfinite(time).all() or np.ptp(time) == 0 or (model.path and model.path.axis):
        return None
    if model.path:
        inner = model.path.keys[1:-1]
        keys = np.r_[time.min(), inner, time.max()]
        return np.column_stack([keys, model.path.at(keys)])
    rows = rows[np.unique(np.round(time, 1), return_index=True)[1]]
    track = np.column_stack([points.time[rows], np.asarray(points.origin)[rows]])
    return track[np.isfinite(track).all(axis=1)]


def _announce(
    points: Points,
    models: Sequence[StripModel],
    trajectory: Trajectory | None,
    ground_based: bool,
    progress: Progress,
) -> None:
    by_source = {source: [m for m in models if m.source is source] for source in RaySource}
    if trajectory is not None and models and not by_source[RaySource.TRAJECTORY]:
        raise InputError(
            f"{trajectory.name} does not cover the times or stations of {points.name}. "
            "Choose the trajectory of this survey, or leave the trajectory out."
        )
    for source, chosen in by_source.items():
        if not chosen:
            continue
        strips = _listed([model.strip.number for model in chosen])
        if source is RaySource.VERTICAL and ground_based:
            raise InputError(
                f"{points.name} does not say where the scanner was ({strips}), and the rays of a "
                "ground-based scan cannot be guessed. Give its trajectory or scanner positions, "
                "or use 'Surface distance' (surfacedistance), which needs neither."
            )
        if trajectory is not None and source is not RaySource.TRAJECTORY:
            progress.warn(f"{trajectory.name} does not cover {strips} of {points.name}.")
        error = np.median([model.error_degrees for model in chosen])
        if source is RaySource.VERTICAL and points.raster_cell:
            _announce_raster(points, progress)
        elif source is RaySource.VERTICAL:
            progress.warn(
                f"Rays of {points.name} are assumed vertical in {strips}: there is no trajectory, "
                "and neither multi-return pulses nor scan angles locate the sensor. Tolerances "
                "are wider, so small changes may be missed."
            )
        else:
            say = progress.warn if source is RaySource.SCAN_ANGLES else progress.info
            say(f"Rays of {points.name} come from {source.value} in {strips}, to {error:.2f}°.")
    rough = [m for m in by_source[RaySource.RETURNS] if m.error_degrees > SECOND_LOOK_DEGREES]
    if rough:
        progress.warn(
            f"Some rays of {points.name} are off by {max(m.error_degrees for m in rough):.0f}° in "
            f"{_listed([m.strip.number for m in rough])}: the scanner looked in several "
            "directions, and it takes GPS times to tell them apart. Tolerances are wider, so "
            "small changes may be missed."
        )


def _announce_raster(points: Points, progress: Progress) -> None:
    progress.warn(
        f"{points.name} is a raster of {points.raster_cell:.3g} m cells: one surface seen "
        "from above, without pulses. It shows no walls and nothing under trees or eaves, "
        "and cells that its maker filled in count as measured."
    )


def _listed(numbers: Sequence[int]) -> str:
    if len(numbers) > MOST_LISTED:
        return f"{len(numbers)} strips"
    return ("strip " if len(numbers) == 1 else "strips ") + ", ".join(map(str, numbers))
