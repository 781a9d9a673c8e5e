"""The reference file and the comparison on the fly: agreement, drift, size, pace and memory."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.change.detect import detect_changes
from ..core.change.settings import Settings
from ..core.io.cloud import Cloud
from ..core.io.crs.frame import Frame
from ..core.io.reference.reader import Reference
from ..core.io.writers.cloud import write_parts
from ..core.jobs.inputs import SurveyFiles
from ..core.jobs.stream.build import build_reference
from ..core.points import Points
from ..core.progress import Progress
from ..core.simulation import Flight, SimulationSettings, TownPlan, simulate
from ..core.streaming.comparator import Comparator
from ..core.surfaces.spacing import pulse_spacing
from .bench_speed import ROUNDS
from .cases import Case, real_case
from .data import CHECKOUT, DATA
from .harness import Cost, costs_in_turn, median_cost, process_cost, table, timed
from .stream_cases import drifting, reference_of, repeated, stream

SITES = ("amsterdam-ahn4", "delft", "ign-77050")
WINDOWS = (0.1, 0.75, 10.0)
#: Two metres in all.
DRIFT = (1.4, -1.2, 0.78)

#: The scanner of the speed benchmark, and a town that one strip covers.
FLIGHT = Flight(passes=1, pulse_rate=200_000)
TOWN = TownPlan(size=(170, 300), slope=0)
#: The long stream passes this many copies of the town, which makes the paper's 5.4 million points.
COPIES = 10
INPUTS = {
    "compareonthefly": {"REFERENCE": "before.lcref", "INPUT": "after.laz"},
    "detectchanges": {"BEFORE": "before.laz", "AFTER": "after.laz"},
}
#: Seconds of the survey in each batch that is fed.
BATCH_SECONDS = 0.05


def accuracy() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scores = ["F1, batch", "F1, streamed", "F1, surface difference"]
        columns = ["Site", "Bytes a point", *scores, "Conflict differs by"]
        rows = [_planted(site, Path(folder) / f"{site}.lcref") for site in SITES]
        table("On the fly: planted changes", columns, rows)
        columns = ["Seed", "F1, no drift", "F1, drift corrected", "F1, ALIGN off"]
        columns += ["Surface difference, no drift", "Surface difference, drift"]
        rows = [_drift(seed, Path(folder) / f"{seed}.lcref") for seed in (1, 2, 3)]
        table("On the fly: a simulated stream that drifts by 2 m", columns, rows)


def _planted(site: str, path: Path) -> list[object]:
    """The last figure is for the same rays and mass model, and the worst of `WINDOWS`."""
    case = real_case(f"planted/{site}")
    build_reference(SurveyFiles(DATA / "planted" / site / "before.laz"), path, Progress())
    before, after = case.surveys()
    plain = Settings(align=False)
    batch, worst = detect_changes(before, after, plain, Progress()), 0.0
    for window in WINDOWS:
        found = stream(path, after, plain, window=window, spacing=pulse_spacing(after.points))
        for ours, theirs in ((found.before, batch.before), (found.after, batch.after)):
            worst = max(worst, float(np.abs(ours.conflict - theirs.conflict).max()))
    size = f"{path.stat().st_size / len(before):.1f}"
    streamed = stream(path, case.points[1]).score(case.truth).f1
    rival = case.surface_difference().score.f1
    return [site, size, case.score(case.detect()).f1, streamed, rival, f"{worst:.1e}"]


def _drift(seed: int, path: Path) -> list[object]:
    steady, drifted = (Case.simulated(drifting(seed, 300, drift)) for drift in ((0, 0, 0), DRIFT))
    reference_of(steady.surveys()[0], path)
    runs = (steady, True), (drifted, True), (drifted, False)
    found = (stream(path, c.points[1], Settings(align=on)).score(c.truth).f1 for c, on in runs)
    return [seed, *found, *(case.surface_difference().score.f1 for case in (steady, drifted))]


def speed() -> None:
    town = simulate(SimulationSettings(town=TOWN, flight=FLIGHT), Progress())
    with tempfile.TemporaryDirectory() as name:
        folders = {copies: Path(name) / str(copies) for copies in (1, COPIES)}
        for copies, folder in folders.items():
            for epoch in ("before", "after"):
                parts = _flight(getattr(town, epoch).points, copies)
                clouds = (Cloud.from_points(points, Frame()) for points in parts)
                write_parts(((each, {}) for each in clouds), folder / f"{epoch}.laz", Progress())
        stream(_build(folders[1])[0], town.after.points)  # which compiles what is not yet cached
        path, building = _build(folders[COPIES])
        _reference_table(path, building)
        _pace_table(path, town.after.points)
        _job_table(folders, len(town.after.points))


def _flight(points: Points, copies: int) -> Iterator[Points]:
    return repeated(points, copies, TOWN.size[0], FLIGHT.speed)


def _build(folder: Path) -> tuple[Path, float]:
    files, path = SurveyFiles(folder / "before.laz"), folder / "before.lcref"
    return path, timed(lambda: build_reference(files, path, Progress()))[1]


def _reference_table(path: Path, building: float) -> None:
    reference, opening = timed(lambda: Reference(path))
    with reference:
        count, checking = len(reference), timed(lambda: reference.verify(Progress()))[1]
    columns = ["Points", "Bytes a point", "Build (s)", "Open (s)", "Check all of it (s)"]
    row = [f"{count:,}", f"{path.stat().st_size / count:.1f}", building, f"{opening:.4f}", checking]
    table("The reference file", columns, [row])


def _pace_table(path: Path, points: Points) -> None:
    """The delay is that of a scanner which delivers in real time, and includes the computing."""
    later = Points.concatenate(list(_flight(points, COPIES)))
    later = later.take(np.argsort(np.asarray(later.time), kind="stable"))
    times: Array = np.asarray(later.time)
    with Reference(path) as reference, Comparator(reference) as comparator:
        later = replace(later, xyz=reference.about.frame.to_local(later.xyz))
        arrivals = np.arange(times[0], times[-1], BATCH_SECONDS) + BATCH_SECONDS
        ends = np.searchsorted(times, arrivals, "right")
        busy, clock, delay = 0.0, 0.0, 0.0
        for arrival, start, stop in zip([*arrivals, arrivals[-1]], [0, *ends], [*ends, None]):
            began = time.perf_counter()
            batch = later.take(slice(start, stop))
            update = comparator.flush() if stop is None else comparator.feed(batch)
            spent = time.perf_counter() - began
            busy, clock = busy + spent, max(clock, arrival) + spent
            delay = max(delay, clock - times[update.measurements.row].min(initial=clock))
        objects = len(comparator.objects)
    columns = [
        "Measurements",
        "Objects",
        "A second",
        "Times the recorded pace",
        "Longest delay (s)",
    ]
    row = [f"{len(later):,}", objects, f"{len(later) / busy:,.0f}", np.ptp(times) / busy, delay]
    table("On the fly: 200,000 pulses a second, rays recovered, drift corrected", columns, [row])


def _job_table(folders: dict[int, Path], count: int) -> None:
    runs = ("compareonthefly", 1), ("compareonthefly", COPIES), ("detectchanges", COPIES)
    jobs = {(tool, copies): partial(_job_cost, tool, folders[copies]) for tool, copies in runs}
    costs = {key: median_cost(each) for key, each in costs_in_turn(jobs, ROUNDS).items()}
    rows = (
        [tool, f"{count * copies:,}", c.seconds, c.seconds / costs[runs[-1]].seconds, c.gigabytes]
        for (tool, copies), c in costs.items()
    )
    columns = ["Tool", "Measurements", "Seconds", "Multiple of the batch job's", "GB"]
    table(f"Whole processes, LAZ to LAZ: medians of {ROUNDS} runs in turn", columns, rows)


def _job_cost(tool: str, folder: Path) -> Cost:
    outputs = {"OUTPUT_BEFORE": "b.laz", "OUTPUT_AFTER": "a.laz", "OUTPUT_REPORT": "report.html"}
    values = (f"{name}={folder / file}" for name, file in {**INPUTS[tool], **outputs}.items())
    return process_cost(CHECKOUT / "scripts/process", "run", f"lidarchange:{tool}", "--", *values)
