"""`classify` on files. The caller checks and stages the output."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..codes import CLASS_NAMES, Asprs
from ..io.cloud import read_cloud
from ..io.crs.frame import Frame
from ..io.source import Source
from ..io.writers.cloud import write_cloud, write_parts
from ..progress import Progress
from ..surfaces.classify import (
    Classifier,
    Recorded,
    classify,
    find_examples,
    margin_metres,
    patch_metres,
    train,
)
from ..surfaces.training import Examples
from .inputs import SurveyFiles
from .runner.block import Block, Done, Task
from .runner.opening import needs_blocks, open_runner
from .runner.runner import Runner
from .runner.terrain import StoredTerrain, spacing_of, survey_terrain
from .runner.tool import AUTOMATIC, BlockOptions, Call, Tool

#: Memory for each point besides its record.
WORKING_BYTES = 130
TOOL = Tool("classify", 1, point_bytes=200, colour=True, noise=True, doing="Working on")

#: Gives the classifier for a survey of that name, which has those attributes.
Learn = Callable[[str, Recorded, Progress], Classifier]


def run_classification(
    survey: Source,
    training: Source | None,
    output: Path | None,
    progress: Progress,
    options: BlockOptions = AUTOMATIC,
) -> None:
    learn = None if training is None else partial(_learn, training, options, output)
    with SurveyFiles(survey).opened(progress) as files:
        if needs_blocks([files], WORKING_BYTES, options):
            _in_blocks(files, learn, output, options, progress)
            return
        cloud = read_cloud(files.cloud, progress.part(0, 0.15, "Reading"))
    del files  # a text reader holds a copy of its points
    points, step = cloud.points(Frame.around(cloud, progress)), progress.part(0.15, 0.75)
    classifier = Classifier()
    if learn:
        classifier = learn(points.name, Recorded.of(points), step.part(0, 0.4))
        step = step.part(0.4, 1)
    classes = classify(points, step, classifier=classifier)
    _log_counts(_counts(classes), progress)
    if output:
        write_cloud(cloud, output, {}, progress.part(0.75, 1, "Writing"), classification=classes)


def _in_blocks(
    files: SurveyFiles,
    learn: Learn | None,
    output: Path | None,
    options: BlockOptions,
    progress: Progress,
) -> None:
    tool = replace(TOOL, writes=[0] if output else [])
    with _cut(files, tool, options, output, progress.part(0, 0.2)) as runner:
        classifier, step = Classifier(), progress.part(0.2, 0.75)
        if learn:
            classifier = learn(runner.names[0], _recorded(runner, step), step.part(0, 0.2))
            step = step.part(0.2, 1)
        done = _run_patches(runner, _label_block, classifier, step)
        counts = sum((each.summary["counts"] for each in done), _counts(np.empty(0)))
        counts[Asprs.LOW_NOISE] += runner.count(0) - counts.sum()  # withheld points and strays
        _log_counts(counts, progress)
        if output:
            step = progress.part(0.75, 1, "Writing")
            parts = runner.point_parts(0, done, {"classification": np.uint8(Asprs.LOW_NOISE)}, step)
            write_parts(parts, output, step, runner.count(0))


def _learn(
    training: Source,
    options: BlockOptions,
    beside: Path | None,
    name: str,
    recorded: Recorded,
    progress: Progress,
) -> Classifier:
    with SurveyFiles(training).opened(progress) as files:
        if not needs_blocks([files], WORKING_BYTES, options):
            cloud = read_cloud(files.cloud, progress.part(0, 0.2))
            points = cloud.points(Frame.around(cloud, progress))
            return train(points, name, recorded, progress.part(0.2, 1))
        tool, step = replace(TOOL, noise=False), progress.part(0.3, 1)
        with _cut(files, tool, options, beside, progress.part(0, 0.3)) as runner:
            uses = recorded.shared(_recorded(runner, step), (name, runner.names[0]), step)
            examples = []
            for each in _run_patches(runner, _examples_of_block, Classifier(uses=uses), step):
                with each.arrays() as saved:
                    if "label" in saved.files:
                        examples.append(Examples(saved["features"], saved["label"]))
            return Classifier.trained(examples, uses, runner.names[0], progress)


@contextmanager
def _cut(
    files: SurveyFiles, tool: Tool, options: BlockOptions, beside: Path | None, progress: Progress
) -> Iterator[Runner]:
    with open_runner([files], tool, options, progress, beside) as runner:
        runner.prepare(lambda _: ({}, 0), progress)
        yield runner


def _recorded(runner: Runner, progress: Progress) -> Recorded:
    parts = [Recorded.of(part) for part in runner.points(0, progress.still())]
    return Recorded(any(each.colour for each in parts), any(each.returns for each in parts))


def _run_patches(
    runner: Runner, task: Task, classifier: Classifier, progress: Progress
) -> list[Done]:
    """Run `task` on blocks of whole patches, with the spacing and terrain of the whole survey."""
    spacing = spacing_of(map(classifier.uses.kept, runner.points(0, progress.part(0, 0.03))))
    runner.regrid(patch_metres(spacing), margin_metres(spacing))
    terrain = survey_terrain(runner, 0, spacing, progress.part(0.03, 0.2), hints=False)

    def plan(block: Block) -> Call:
        return Call((classifier, terrain.within(block.outer), spacing))

    return runner.run(task, plan, progress.part(0.2, 1), margin_metres(spacing))


def _label_block(
    block: Block, classifier: Classifier, terrain: StoredTerrain, spacing: float, progress: Progress
) -> tuple[dict[str, Any], dict[str, Array]]:
    survey, rows = block.load(0, progress.still(), raw=True, ordered=True)
    classes = classifier.label(survey.points, terrain.load(), spacing, progress, rows.is_core)
    summary = {"counts": _counts(classes[rows.is_core]).tolist()}
    return summary, block.point_results(0, rows, {"classification": classes})


def _examples_of_block(
    block: Block, classifier: Classifier, terrain: StoredTerrain, spacing: float, progress: Progress
) -> tuple[dict[str, Any], dict[str, Array]]:
    survey, rows = block.load(0, progress.still(), raw=True, ordered=True)
    points = classifier.uses.kept(survey.points)
    parts = find_examples(points, terrain.load(), spacing, progress, rows.is_core)
    return {}, vars(Examples.concatenate(parts)) if parts else {}


def _counts(classes: Array) -> Array:
    return np.array(
        [np.count_nonzero(classes == code) for code in range(max(CLASS_NAMES) + 1)], np.int64
    )


def _log_counts(counts: Array, progress: Progress) -> None:
    for code, label in CLASS_NAMES.items():
        progress.info(f"{label} ({code:d}): {counts[code]:,} points")
