"""The survey checks on faulty and on sound deliveries, and their share of the main job's time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import numpy as np

from ..core.change.detect import detect_changes
from ..core.change.settings import Settings
from ..core.checks.pair import Checked
from ..core.codes import FIRST_FLAGGED, Truth
from ..core.errors import InputError
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.jobs.detect import run_detection
from ..core.jobs.inputs import SurveyFiles, check_clouds, read_pair
from ..core.jobs.results import Outputs
from ..core.progress import Progress
from . import check_cases as faults
from .bench_speed import LOAD
from .data import DATA
from .harness import table
from .load import cached_load

SITES = "planted/amsterdam-ahn4", "planted/ign-77050"
#: Each fault, and the words that must name it.
FAULTS: dict[str, tuple[Callable[[laspy.LasData], laspy.LasData], str]] = {
    "Heights in feet": (faults.in_feet, "taken to be feet"),
    "2% noise, 30 to 200 m up": (faults.with_haze, "unclassed noise"),
    "0.5% noise, 5 to 40 m down": (lambda c: faults.with_haze(c, 0.005, (-40, -5)), "noise"),
    "Weather cloud, 180 m up": (faults.with_weather, "weather cloud"),
    "Weather cloud, 60 m up": (lambda c: faults.with_weather(c, 60), "weather cloud"),
    "Ground only": (faults.ground_alone, "holds only the ground"),
    "Normalised": (faults.normalised, "normalised heights"),
    "Degrees in steps of 1e-5": (lambda c: faults.in_degrees(c, 1e-5), "coarse scale"),
}


@dataclass(frozen=True)
class Answer:
    messages: str
    f1: float = float("nan")
    objects: int | None = None  #: None if the pair was refused


def answer(before: laspy.LasData, after: laspy.LasData) -> Answer:
    progress = Progress()
    try:
        pair = read_pair(SurveyFiles(before), SurveyFiles(after), progress)
    except InputError as error:
        return Answer(str(error))
    changes = detect_changes(*pair.surveys, Settings(), progress)
    truth = np.concatenate([before.truth, after.truth])
    scored = truth != Truth.NOT_SCORED
    flagged = (np.r_[changes.before.change, changes.after.change] >= FIRST_FLAGGED)[scored]
    changed = truth[scored] == Truth.CHANGED
    f1 = 2 * np.sum(flagged & changed) / max(flagged.sum() + changed.sum(), 1)
    return Answer(" ".join(progress.warnings), float(f1), len(changes.objects))


def sound_pairs() -> Iterator[list[Path]]:
    """Every airborne pair among the real surveys."""
    for folder in sorted([DATA / "offset", *DATA.glob("*/*/")]):
        files = sorted(folder.glob("before.*")) + sorted(folder.glob("after.*"))
        files = files or sorted(folder.glob("20??.laz"))
        if len(files) == 2 and "street" not in folder.parts and folder.name != "pavement":
            yield files


def check_files(files: list[Path], progress: Progress) -> tuple[Checked, int, float]:
    """The checks alone: what they decide, the points taken for noise, and their CPU seconds."""
    clouds = [read_cloud(path) for path in files]
    frame = Frame.around(clouds[0], others=clouds[1:])
    points = [cloud.points(frame) for cloud in clouds]
    start = time.process_time()
    checked = check_clouds(clouds, points, frame, progress)
    noise = [c.screened(c.converted(p), progress)[1] for c, p in zip(checked.corrections, points)]
    return checked, sum(map(len, noise)), time.process_time() - start


def accuracy() -> None:
    pairs = [[laspy.read(DATA / s / f"{e}.laz") for e in ("before", "after")] for s in SITES]

    def cell(found: Answer, words: str = "") -> str:
        named = "" if words in found.messages else ", not named"
        if words == FAULTS["Ground only"][1] and found.objects is not None:
            return f"({found.objects}){named}"  # what changed stands on the ground
        return ("refused" if found.objects is None else f"{found.f1:.3f} ({found.objects})") + named

    rows = [["None", *(text for pair in pairs for text in [cell(answer(*pair))] * 2)]]
    for label, (fault, words) in FAULTS.items():
        given = (each for a, b in pairs for each in ((fault(a), b), (a, fault(b))))
        rows.append([label, *(cell(answer(*each), words) for each in given)])
    columns = [f"{Path(site).name}, {epoch}" for site in SITES for epoch in ("earlier", "later")]
    table("F1 (objects) with a fault in one survey", ["Fault", *columns], rows)

    progress, pairs_seen, noise = Progress(), 0, 0
    for files in sound_pairs():
        pairs_seen, noise = pairs_seen + 1, noise + check_files(files, progress)[1]
    totals = [[pairs_seen, len(progress.warnings), noise]]
    table("Sound pairs", ["Pairs", "Warnings", "Points taken for noise"], totals)


def speed() -> None:
    loads = {
        "planted/delft": [DATA / "planted/delft" / f"{e}.laz" for e in ("before", "after")],
        "The 11.9-million-point load": list(cached_load(*LOAD)[:2]),
    }
    rows: list[list[object]] = []
    for label, files in loads.items():
        before, after = map(SurveyFiles, files)
        with TemporaryDirectory() as folder:
            outputs = Outputs(*(Path(folder, name) for name in ("a.laz", "b.laz", "report.html")))
            for _ in range(1 if rows else 2):  # the very first run loads the kernels
                start = time.process_time()
                run_detection(before, after, outputs, Settings(), Progress())
                whole = time.process_time() - start
        checks = check_files(files, Progress())[2]
        rows.append([label, whole, checks, f"{checks / whole:.1%}"])
    table("CPU seconds", ["", "The main job", "Its checks", "Share"], rows)


if __name__ == "__main__":
    accuracy()
    speed()
