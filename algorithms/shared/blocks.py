"""The parameters of the tools that can resume, and run on a cluster."""

from __future__ import annotations

from typing import Any

from .compat import tr
from .parameters import Parameter, text, work_folder
from .run import Run


def scheduler() -> Parameter:
    tip = tr(
        "The address of a Dask scheduler on a trusted network, such as tcp://host:8786. "
        "Empty, the work is done on this computer."
    )
    return text("SCHEDULER", tr("Dask scheduler"), tip, advanced=True)


def parameters() -> list[Parameter]:
    """WORK_FOLDER and SCHEDULER. Read with `options`."""
    tip = tr(
        "Keeps the finished blocks of a large job. Run again with the same folder, and only what "
        "is left or has changed is done. A cluster needs one that its workers share."
    )
    return [work_folder("WORK_FOLDER", tr("Work folder, to resume in"), tip), scheduler()]


def options(run: Run) -> Any:
    """The job's `BlockOptions`."""
    from ...core.jobs.runner.tool import BlockOptions

    work = run.file("WORK_FOLDER") if run.given("WORK_FOLDER") else None
    return BlockOptions.of(work, run.text("SCHEDULER"), run.any_path())
