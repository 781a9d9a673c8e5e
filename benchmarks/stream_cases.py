"""References and streams made of arrays, for the streaming benchmark and tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.assessment import Score, score
from ..core.change.objects import ChangedObject
from ..core.change.settings import Settings
from ..core.codes import FIRST_FLAGGED
from ..core.io.cloud import Cloud
from ..core.io.crs.frame import Frame
from ..core.io.reference.reader import Reference
from ..core.jobs.stream.build import describe_reference, write_reference
from ..core.points import Points
from ..core.progress import Progress
from ..core.simulation import Flight, Simulation, SimulationSettings, TownPlan, simulate
from ..core.streaming.comparator import Comparator
from ..core.streaming.results import Decided, Update
from ..core.surfaces.spacing import pulse_spacing
from ..core.survey import Survey

#: Points fed at a time: a tenth of a second of a fast scanner.
BATCH_POINTS = 20_000


@dataclass(frozen=True)
class Streamed:
    """A whole stream's verdicts, each survey's in the order of its points."""

    before: Decided
    after: Decided
    objects: Sequence[ChangedObject]
    updates: Sequence[Update]

    def score(self, truth: Sequence[Array]) -> Score:
        flagged = np.append(self.before.change, self.after.change) >= FIRST_FLAGGED
        return score(flagged, np.concatenate(truth))


def reference_of(survey: Survey, path: Path, cell_size: float | None = None) -> Path:
    """Write a reference with the given rays."""
    frame, quiet = Frame(), Progress()
    about = describe_reference(path.stem, frame, pulse_spacing(survey.points), cell_size, quiet)
    cloud = Cloud.from_points(survey.points, frame)
    write_reference([(cloud, survey)], len(survey), about, path, quiet)
    return path


def stream(
    path: Path,
    later: Points | Survey,
    settings: Settings | None = None,
    batch: int = BATCH_POINTS,
    **options: Any,
) -> Streamed:
    """Feed `later` in its own order, a `batch` at a time."""
    with Reference(path) as reference, Comparator(reference, settings, **options) as comparator:
        parts = (later.take(slice(at, at + batch)) for at in range(0, len(later), batch))
        updates = [*map(comparator.feed, parts), comparator.flush()]
        whole = Update.joined(updates)
        before = _in_order([*comparator.reference_verdicts()], len(reference))
        after = _in_order([comparator.revised(whole.measurements)], len(later))
        return Streamed(before, after, comparator.objects, updates)


def _in_order(parts: Sequence[Decided], count: int) -> Decided:
    """A row for each of `count` points; blank where there is no verdict."""
    known = Decided.concatenate([*parts, Decided.blank(1)])
    place = np.full(count, -1)
    place[known.row[:-1]] = np.arange(len(known) - 1)
    return known.take(place)


def drifting(seed: int, length: float, drift: tuple[float, float, float]) -> Simulation:
    """A town `length` metres long whose later survey, of one strip, gathers `drift` on the way."""
    flight = Flight(passes=1, speed=30)
    town = TownPlan(size=(length, 80))
    return simulate(
        SimulationSettings(seed, town, flight, replace(flight, drift=drift)), Progress()
    )


def repeated(points: Points, times: int, metres: float, speed: float) -> Iterator[Points]:
    """A strip flown east over `times` copies of a town `metres` long, a copy at a time."""
    for k in range(times):
        xyz = points.xyz + np.array([k * metres, 0, 0], np.float32)
        yield replace(points, xyz=xyz, time=np.asarray(points.time) + k * metres / speed)
