"""Passes that read no points, only the files of earlier passes, and so need no blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...blocks.store import key_of, required
from ...progress import Progress
from .block import Task, read_summary, write_result
from .runner import Runner
from .tool import Call


def derive(
    runner: Runner, task: Task, calls: Sequence[Call], progress: Progress
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each call's key and summary, once `task(*arguments, progress)` has run for those not done.

    A call `depends` on the keys of the files that it reads. On this computer they run in turn.
    """
    store, shared = runner.store, [runner.record[name] for name in ("revision", "calibration")]
    keys = [key_of(task.__name__, shared, call.depends) for call in calls]
    runner.keep(keys)
    waiting = [
        (task, call.arguments, store.block(key))
        for key, call in zip(keys, calls)
        if read_summary(store.block(key)) is None
    ]
    runner.workers.transfer(_run, waiting, progress)
    for key in keys:
        progress.check()
        yield key, required(read_summary(store.block(key)), store)


def _run(task: Task, arguments: tuple, path: Path, progress: Progress) -> None:
    write_result(path, *task(*arguments, progress))
