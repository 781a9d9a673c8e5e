"""Stage 2 of Hebel 2013 (sections 1.2 and 3.4): compare measurements as they arrive."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Set
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..change.objects import ChangedObject
from ..change.pair_statistics import PairStatistics, expected_error, slant_of
from ..change.relations import related
from ..change.settings import Method, Settings
from ..errors import InputError
from ..evidence.beams import Beams
from ..io.reference.reader import Reference
from ..points import Points
from ..progress import Progress
from ..surfaces.spacing import pulse_spacing
from ..survey import StripRays, Survey, joined_strips
from .appeared import Appeared
from .decision import Rules
from .disappeared import Disappeared
from .drift import DriftCorrector
from .limits import DEFAULT_WINDOW, check_window
from .ray_finder import RayFinder, TrajectoryFeed
from .results import Decided, Update
from .tracker import ObjectTracker
from .windows import CONTEXT_SECONDS, Window, WindowSplitter
from .worker import WorkerThread

#: The spacing is measured this many seconds apart, on this many pulses or more. It is changed
#: only by more than this ratio, so that one mass model serves a steady flight.
SPACING_SECONDS, SPACING_PULSES, SPACING_RATIO = 2.0, 1000, 1.15


class Comparator:
    """Compares a stream of measurements with a reference. Close it, or use it in a `with`.

    Points are in the reference's frame. `window` is in seconds. `spacing`, in metres, is that of
    the finished survey if it is known: it fixes the mass model, which otherwise follows the
    measurements. Scratch files go to `folder`. `progress` gets the messages, and cannot cancel a
    call half way.
    """

    def __init__(
        self,
        reference: Reference,
        settings: Settings | None = None,
        *,
        window: float = DEFAULT_WINDOW,
        trajectory: TrajectoryFeed = None,
        spacing: float | None = None,
        folder: Path | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._settings, progress = settings or Settings(), progress or Progress()
        if self._settings.method is not Method.RECOMMENDED:
            raise InputError("A stream is compared by the recommended method only.")
        self._reference, self._given_spacing = reference, spacing
        self._splitter = WindowSplitter(check_window(window), progress)
        self._ray_finder = RayFinder(trajectory, progress)
        stable = self._settings.stable_area
        self._drift = DriftCorrector(reference, stable) if self._settings.align else None
        self._worker = WorkerThread()
        self._recent: list[Window] = []
        self._spacing: float | None = None
        self._measured_spacings: list[float] = []
        self._slant = 0.0
        self._horizon = self._measured_at = -math.inf
        # Odd and even ids, so that the two threads need not agree on the next one.
        self._appeared = Appeared(
            reference, ObjectTracker("appeared", itertools.count(1, 2), folder)
        )
        gone = ObjectTracker("disappeared", itertools.count(2, 2), folder)
        self._disappeared = Disappeared(reference, gone, folder)
        #: How the rays of each strip were found so far.
        self.strips: dict[int, StripRays] = {}

    def __enter__(self) -> Comparator:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._worker.close()
        for part in (self._appeared.tracker, self._disappeared.tracker, self._disappeared):
            part.close()

    def feed(self, measurements: Points | Survey, rows: Array | None = None) -> Update:
        """Take the next measurements, in a batch of any size. Returns what is now decided.

        Their verdicts will carry `rows`, or else their numbers in order of arrival.
        """
        if isinstance(measurements, Survey):
            windows = self._splitter.add(measurements.points, measurements.rays, rows)
        else:
            windows = self._splitter.add(measurements, None, rows)
        return Update.joined([self._compare(window) for window in windows])

    def flush(self) -> Update:
        """Decide all that has arrived, at the end or in a pause. Feeding may go on afterwards."""
        return Update.joined([self._compare(window) for window in self._splitter.flush()])

    @property
    def objects(self) -> list[ChangedObject]:
        """All objects as last described, with their relations, by id."""
        found = {**self._appeared.tracker.objects, **self._disappeared.tracker.objects}
        return related([found[number] for number in sorted(found)])

    @property
    def reached(self) -> Set[int]:
        """The reference's blocks that new rays have come near."""
        return self._disappeared.reached

    @property
    def is_lost(self) -> bool:
        """Whether drift should have been corrected, but most windows did not match."""
        return self._drift is not None and self._drift.is_lost

    @property
    def passes(self) -> float:
        """How many times as dense as a typical window the whole survey is; 1 if unknown."""
        if not (self._given_spacing and self._measured_spacings):
            return 1.0
        return float(np.median(self._measured_spacings) / self._given_spacing) ** 2

    @property
    def rise(self) -> float:
        """Metres by which the measurements were last moved in height to meet the reference."""
        return self._drift.rise if self._drift else 0.0

    @property
    def calibration(self) -> PairStatistics:
        """The spacings and errors that the latest window was compared with."""
        about, drift = self._reference.about, self._drift
        return PairStatistics(
            about.spacing,
            self._given_spacing or self._spacing or about.spacing,
            expected_error(drift.residual if drift else 0.0),
            alignment=drift.summary if drift else PairStatistics.alignment,
            before_slant=slant_of(about.strips.values()),
            after_slant=self._slant,
            before_transparency=self._appeared.crowns[0].transparency(),
            after_transparency=self._appeared.crowns[1].transparency(),
        )

    def reference_verdicts(self) -> Iterator[Decided]:
        """After `flush`, the verdict on each point of the blocks `reached`, some at a time."""
        return self._disappeared.verdicts()

    def revised(self, measurements: Decided) -> Decided:
        """Earlier verdicts with the ids and kinds that their objects have now."""
        return self._appeared.tracker.flagged(measurements)

    def _compare(self, window: Window) -> Update:
        """Locate, align and compare one window: the paper's three tasks.

        To load two threads evenly, the losses that are decided here are those of the window before.
        """
        recent, worker = self._recent_points(window), self._worker
        spacing = self._measure_spacing(recent, window.end)
        with worker.sharing():
            lost = worker.start(self._disappeared.decide, self._horizon, self._rules()[1])
            beams = self._locate(window, recent, spacing)
            new, old = self._rules()
            around = self._appeared.surroundings(beams, new)
            surfaces = worker.start(self._appeared.classify, beams.survey.points, around, new)
            weighed = worker.start(self._disappeared.examine, window, beams, old)
            self._appeared.examine(window, beams, around, surfaces, new)
            updates = [lost(), self._appeared.decide(window.horizon, new)]
            weighed()
        self._horizon = window.horizon
        if window.horizon >= window.end + CONTEXT_SECONDS:
            updates.append(self._disappeared.decide(window.horizon, old))
        return Update.joined(updates)

    def _locate(self, window: Window, recent: Points, spacing: float) -> Beams:
        rays = self._ray_finder.rays(window)
        self.strips, self._slant = joined_strips(self.strips, rays), slant_of(rays.strips.values())
        survey = Survey(window.points, rays)
        if self._drift:
            survey = self._drift.correction(recent, spacing, window).move(survey)
        return Beams.of(survey, spacing)

    def _rules(self) -> tuple[Rules, Rules]:
        """For the new points, which are as dense as one strip, and for the reference's."""
        measured = self.calibration
        new = replace(measured.after_scales, own=self._spacing or measured.after_spacing)
        return Rules(new, self._settings), Rules(measured.before_scales, self._settings)

    def _recent_points(self, window: Window) -> Points:
        """The points of `window`, and of those before it if it is too short to measure on."""
        earliest = window.end - CONTEXT_SECONDS
        self._recent = [each for each in self._recent if earliest < each.end <= window.end]
        self._recent.append(window)
        if len(self._recent) == 1:
            return window.points
        return Points.concatenate([each.points for each in self._recent])

    def _measure_spacing(self, recent: Points, now: float) -> float:
        is_due = abs(now - self._measured_at) >= SPACING_SECONDS
        if is_due and np.count_nonzero(recent.usable & recent.is_last) >= SPACING_PULSES:
            found, held = pulse_spacing(recent), self._spacing
            if held is None or max(found / held, held / found) > SPACING_RATIO:
                self._spacing = found
            self._measured_spacings.append(found)
            self._measured_at = now
        return self._spacing or self.calibration.after_spacing
