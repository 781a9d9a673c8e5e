"""The comparison on the fly, on files: as the QGIS algorithm runs it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from ...alignment.messages import warn_of_datum
from ...alignment.stable_area import localised
from ...change.settings import Settings
from ...errors import Cancelled
from ...io.crs.frame import Frame
from ...io.outputs import PathLike, check_outputs, staged
from ...io.reference.reader import Reference
from ...kernels import compiling_despite_cancel
from ...progress import Event, Progress
from ...streaming import stored
from ...streaming.comparator import Comparator
from ...streaming.limits import DEFAULT_IDLE, DEFAULT_WINDOW, check_window
from ...streaming.results import Update
from ..inputs import SurveyFiles
from ..results import Outcome, Outputs
from .result_writer import ResultWriter
from .sources import Stream, followed, replayed
from .time_sort import TimeSorter

#: While following, progress is logged this many seconds apart.
LOG_SECONDS = 10.0
#: Overlapping strips and a cross flight cover a place fewer times than this. A drone's may not.
MOST_PASSES = 8
_BATCH_TOOL = "'Detect changes' (detectchanges) takes the reference too, and the survey as a whole."

#: Called with each update while the job runs, and the frame that its outlines are in.
Watcher = Callable[[Update, Frame], object]


@dataclass(frozen=True)
class Streaming:
    """How the measurements come, and what is done with them besides the usual outputs."""

    window: float = DEFAULT_WINDOW  #: seconds
    follow: bool = False  #: watch a survey that is being written
    idle: float = DEFAULT_IDLE  #: seconds without a new point that end it; zero for never
    renewed: Path | None = None  #: where to write the updated reference
    watcher: Watcher | None = None


def run_stream(
    path: PathLike,
    files: SurveyFiles,
    outputs: Outputs,
    settings: Settings,
    how: Streaming,
    progress: Progress,
) -> Outcome:
    """Compare a survey with the reference at `path`, in order of time, and write the results.

    Cancel ends the stream and not the job: all that has arrived is decided and written.
    """
    check_window(how.window)
    outputs.check(SurveyFiles(path), files)
    check_outputs([*outputs.paths, how.renewed], [path, files.cloud, *files.trajectory])
    uncancelled = _never_cancelled(progress)
    with ExitStack() as stack:
        reference = stack.enter_context(Reference(path, uncancelled))
        stored.repeat_warnings(reference, progress)
        if outputs.before or how.renewed:  # they need all of it: find damage before the flight
            reference.verify(progress.part(0, 0.02))
        *targets, updated = stack.enter_context(staged(*outputs.paths, how.renewed))
        writer = stack.enter_context(closing(ResultWriter(reference, Outputs(*targets), updated)))
        if how.follow:
            stream = followed(files, reference, writer.records, how.idle, progress.still())
        else:
            sorter = stack.enter_context(closing(TimeSorter(writer.folder)))
            step = progress.part(0.02, 0.1)
            with files.opened(step) as opened:
                stream = replayed(opened, reference, writer.records, sorter, step)
            del opened  # a text reader holds a copy of its points

        stack.enter_context(compiling_despite_cancel())
        settings = localised(settings, stream.frame, uncancelled)
        comparator = Comparator(
            reference,
            settings,
            window=how.window,
            trajectory=stream.trajectory,
            spacing=stream.spacing,
            folder=writer.folder,
            progress=uncancelled,
        )
        stack.enter_context(comparator)
        for update in _updates(stream, comparator, reference, progress.part(0.1, 0.75)):
            writer.add(update)
            if how.watcher:
                how.watcher(update, stream.frame)
        facts = {**comparator.calibration.facts(settings), "Window": f"{how.window:g} s"}
        _announce(stream.name, reference.name, comparator, settings, uncancelled)
        writing = uncancelled.part(0.75, 1, "Writing the results")
        checked = stream.checks.concluded(stream.name, uncancelled)
        return writer.write(
            comparator, stream.name, stream.frame, facts, checked, writing, files.extent
        )


def _updates(
    stream: Stream, comparator: Comparator, reference: Reference, progress: Progress
) -> Iterator[Update]:
    """Feed the stream until it ends or is stopped, then decide the rest."""
    fed, next_log, was_stopped = 0, 0.0, False
    try:
        progress.part(0, 1, "Comparing")
        for batch in stream.batches:
            if batch is None:
                yield comparator.flush()
            else:
                fed += len(batch[0])
                yield comparator.feed(batch[1], batch[0])
            if stream.count:
                progress.update(fed / stream.count)
            elif time.monotonic() > next_log:
                next_log = time.monotonic() + LOG_SECONDS
                where = "" if comparator.reached else ", none of them over the reference"
                progress.part(0, 0, f"Following {stream.name}: {fed:,} points so far{where}")
            progress.check()
    except Cancelled:
        was_stopped = True
    stream.batches.close()
    yield comparator.flush()
    if not comparator.reached:
        raise Cancelled if was_stopped else stored.outside(reference, stream.name)
    if was_stopped:
        progress.warn(
            f"The comparison was stopped after {fed:,} points of {stream.name}. The results hold "
            "those, and what the scan had not reached is unobserved."
        )


def _announce(
    name: str, reference: str, comparator: Comparator, settings: Settings, progress: Progress
) -> None:
    """How well the stream `name` suited the comparison, and how it was aligned."""
    warn_of_datum(comparator.rise, name, reference, progress)
    if comparator.is_lost:
        progress.warn(
            f"Most of {name} could not be matched to the reference, so drift was not corrected "
            "there, and objects may be false. They share too few flat surfaces, as in a forest, or "
            f"are more than 8 m apart: check their coordinate systems. {_BATCH_TOOL}"
        )
    if comparator.passes > MOST_PASSES:
        progress.warn(
            f"{name} covers each place about {comparator.passes:.0f} times, and a stream judges "
            "each pass on its own. Trunks and undergrowth may then be reported as new objects. "
            + _BATCH_TOOL
        )
    if settings.align:
        progress.info(comparator.calibration.alignment)


def _never_cancelled(progress: Progress) -> Progress:
    """The same bar and log, for the steps that must be finished to keep anything."""

    def tell(event: Event) -> None:
        if progress.listener:
            progress.listener(event)

    return replace(progress, listener=tell)
