"""The strips in which motion can show, judged over the whole survey."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.spill import rows_by_key
from ..points import Points
from ..progress import Progress
from ..surfaces.spacing import SpacingSample
from .timing import Clock, TimeSample

#: The widest pulse spacing in a strip (m) that still puts some fifteen points on a car.
SPARSEST = 0.72


@dataclass(frozen=True)
class VehicleSettings:
    length: float = 4.4  #: of the average car, metres
    flight_speed: float | None = None  #: m/s, used only for strips with no usable times
    flight_heading: float | None = None  #: degrees from north, likewise


@dataclass(frozen=True)
class ReadableStrip:
    number: int
    spacing: float  #: metres between its own pulses
    clock: Clock


class StripSamples:
    """What is known of the survey `name`, whose usable points are shown to it in their order."""

    def __init__(self, name: str) -> None:
        self._name, self._whole = name, SpacingSample()
        self._strips: dict[int, tuple[SpacingSample, TimeSample]] = defaultdict(
            lambda: (SpacingSample(), TimeSample(name))
        )

    def add(self, points: Points, strip: Array, progress: Progress) -> None:
        """Some more points, with the number of the `strip` of each."""
        self._whole.add(points)
        for number, rows in rows_by_key(strip.astype(np.int64)):
            progress.check()
            own = points if len(rows) == len(points) else points.take(rows)
            for sample in self._strips[number]:
                sample.add(own)

    def spacing(self) -> float:
        """Metres between the pulses of all strips together."""
        return self._whole.spacing()

    def readable(self, settings: VehicleSettings, progress: Progress) -> dict[int, ReadableStrip]:
        """By number. Leaving one out is announced, and leaving all out raises `InputError`."""
        strips, sparse, untimed = {}, [], 0
        for number, (positions, times) in sorted(self._strips.items()):
            progress.check()
            if (spacing := positions.spacing()) > SPARSEST:
                sparse.append(spacing)
            elif clock := times.clock(settings.flight_speed, settings.flight_heading, progress):
                strips[number] = ReadableStrip(number, spacing, clock)
            else:
                untimed += 1

        name, total, reasons = self._name, len(self._strips), []
        if untimed:
            reasons.append(
                f"{name} has no usable GPS times in {untimed} of its {total} strips, and motion "
                "shows only against the scanner's own. Export it with its times, or give the "
                "flight speed."
            )
        if sparse or not total:
            reasons.append(
                f"{name} is too sparse to show a car in {len(sparse)} of its {total} strips: at "
                f"best {min(sparse, default=np.inf) ** -2:.1f} pulses/m², where a strip needs "
                f"{SPARSEST**-2:.1f}. Use a denser survey, or one that has not been thinned."
            )
        if not strips:
            raise InputError(" ".join(reasons))
        for reason in reasons:
            progress.warn(f"{reason} Those strips are left out.")
        return strips
