"""Read trajectory files into the frame and the time base of a survey."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Union

import numpy as np

from ...errors import InputError
from ...parallel import run_chunks
from ...points import Points
from ...progress import Progress
from ...trajectory import Trajectory
from ..crs.frame import Frame
from ..crs.georeference import Georeference
from ..text.table import TrajectoryTable
from .check import Track, corrections
from .clocks import covered
from .files import files_in, read_table
from .interpret import attitude_of
from .match import Match, NoOverlap, match
from .sample import SurveySample

#: A file, a folder of files, or the rows of a point layer.
TrajectorySource = Union[str, "os.PathLike[str]", TrajectoryTable]


def read_trajectory(
    paths: TrajectorySource | Sequence[TrajectorySource],
    frame: Frame,
    points: Points | None,
    progress: Progress,
    georeference: Georeference | None = None,
    *,
    ground_based: bool = False,
) -> Trajectory:
    """One trajectory from all `paths`, on the clock and in the height datum of `points`.

    `georeference` is that of the points' cloud, in which plain x, y and z are taken to be
    (default: the frame's). `points` may be a sample in runs; with None, nothing is reconciled.
    Of several files, those that do not fit are passed over, as long as one does.
    """
    cloud = georeference if georeference and georeference.crs_wkt else frame.georeference
    sample = SurveySample.of(points) if points is not None and len(points) else None
    sources = list(_sources(paths))
    parts, failures = [], []
    for index, source in enumerate(sources):
        try:
            parts.append(_read_one(source, frame, cloud, sample, ground_based, progress.still()))
        except InputError as error:
            failures.append(error)
        progress.update((index + 1) / len(sources))
    # A folder holds the flights of other tiles too, so only the other failures are reported.
    faults = [error for error in failures if not isinstance(error, NoOverlap)]
    if not parts:
        raise (faults or failures or [InputError("No trajectory is given. Choose a file.")])[0]
    for fault in faults:
        progress.warn(f"A trajectory is passed over: {fault}")
    return _joined(parts)


def check_readable(paths: Sequence[TrajectorySource], progress: Progress) -> None:
    """Raise now what `read_trajectory` would if none of `paths` can be read as a table."""
    faults = []
    for source in _sources(paths):
        try:
            if isinstance(source, Path):
                read_table(source, progress.still())
        except InputError as error:
            faults.append(error)
        else:
            return
    if faults:
        raise faults[0]


def _sources(
    paths: TrajectorySource | Sequence[TrajectorySource],
) -> Iterator[Path | TrajectoryTable]:
    single = isinstance(paths, (str, os.PathLike, TrajectoryTable))
    for given in [paths] if single else paths:  # type: ignore[union-attr]
        if isinstance(given, TrajectoryTable):
            columns = {name: np.asarray(values, float) for name, values in given.columns.items()}
            yield replace(given, columns=columns)
        else:
            path = Path(given)  # type: ignore[arg-type]
            yield from files_in(path) if path.is_dir() else [path]


def _read_one(
    source: Path | TrajectoryTable,
    frame: Frame,
    cloud: Georeference,
    sample: SurveySample | None,
    ground_based: bool,
    progress: Progress,
) -> Trajectory:
    """The trajectory in one source; twice over if the points' week seconds start again in it."""
    table = read_table(source, progress) if isinstance(source, Path) else source
    with np.errstate(all="ignore"):  # wrong interpretations are tried too, and overflow
        found = match(table, frame, cloud, sample, progress)
        whole = _in_frame(table.name, found, frame, progress)
    if found.positions.assumption:
        progress.warn(f"{table.name} {found.positions.assumption}")
    if found.note:
        progress.info(f"The times of {table.name} are converted from {found.note}.")
    if whole.time is None or sample is None:
        return whole
    copies = _joined([replace(whole, time=whole.time + shift) for shift in found.shifts])
    track = Track(table.name, np.asarray(copies.time), copies.xyz, found.positions.ellipsoidal)
    dt, dz = corrections(track, sample, frame, cloud, ground_based, progress)
    return replace(copies, time=track.time + dt, xyz=copies.xyz + np.array([0, 0, dz]))


def _in_frame(name: str, found: Match, frame: Frame, progress: Progress) -> Trajectory:
    positions = found.positions
    xyz = np.concatenate(
        run_chunks(lambda a, b: positions.local(frame, slice(a, b)), len(positions.z), progress)
    )
    ids = found.roles["strip"][0] if "strip" in found.roles else None
    # Beside times, a column called "id" counts rows, not strips.
    if ids and (found.time is None or not ids.heading.lower().startswith("id")):
        strip = np.clip(np.nan_to_num(ids.values), -1, 2**31 - 1).astype(np.int32)
    else:
        strip = None
    if found.time is not None:
        attitude = attitude_of(found.roles, positions, frame, xyz)
        if attitude is None and found.roles.keys() & {"roll", "pitch", "heading"}:
            progress.info(f"{name} lacks some of roll, pitch and heading, so none is used.")
        return Trajectory(name, found.time, xyz, attitude, strip).take(np.isfinite(xyz).all(axis=1))
    if strip is not None and len(np.unique(strip)) == len(strip) and "time" not in found.roles:
        return Trajectory(name, None, xyz, None, strip).take(np.isfinite(xyz).all(axis=1))
    if "time" in found.roles and len(xyz) == 1:
        progress.warn(f"{name} has one row only. The scanner is taken to have stood still there.")
    return Trajectory(name, None, np.median(xyz[np.isfinite(xyz).all(axis=1)], axis=0)[None])


def _joined(parts: Sequence[Trajectory]) -> Trajectory:
    """The rows of all `parts` in order of time. Where two cover one moment, the first counts."""
    name = parts[0].name
    others = len({part.name for part in parts}) - 1
    name = f"{name} and {others} more" if others else name
    if any(part.time is None for part in parts):
        if len(parts) > 1 and any(part.time is not None or part.strip is None for part in parts):
            raise InputError(
                f"{name} cannot be combined: some are fixed positions. Give those in one table, "
                "with a column 'station' that holds each position's point source id."
            )
        return replace(Trajectory.concatenate(parts), name=name)
    kept = [parts[0]]
    for part in parts[1:]:
        time = np.asarray(part.time)
        new = np.ones(len(part), bool)
        for earlier in kept:
            keys = np.asarray(earlier.time)
            inside = (time >= keys[0]) & (time <= keys[-1])
            new[inside] &= ~covered(keys, time[inside])
        kept += [part.take(new)] if new.any() else []
    whole = replace(Trajectory.concatenate(kept), name=name)
    return whole.take(np.argsort(np.asarray(whole.time), kind="stable")) if kept[1:] else whole
