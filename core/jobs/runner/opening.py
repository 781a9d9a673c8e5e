"""Whether a job works in blocks, and where: its store, its lock and its workers."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from ...blocks.store import Store
from ...blocks.workers import Workers, workers
from ...errors import OutputError
from ...io.cloud import bytes_needed
from ...io.outputs import exclusive, work_folder, write_errors
from ...io.source import CloudSource
from ...io.tiles import is_collection
from ...memory import available_bytes
from ...progress import Progress
from ..inputs import SurveyFiles
from .inventory import Epoch
from .runner import Runner
from .tool import BlockOptions, Tool

#: The folder of a job's state. Tools other than `detecttiles` add their names to it.
STATE = ".lidarchange"
#: The most memory that a job takes without blocks.
MOST_BYTES = 2.5e9


def is_too_large(surveys: Sequence[SurveyFiles], working_bytes: int, besides: int = 0) -> bool:
    """Whether their records, with `working_bytes` more for each point, are too much to hold."""
    needed = besides + sum(bytes_needed(files.cloud, working_bytes) for files in surveys)
    return needed > min(MOST_BYTES, 0.8 * available_bytes())


def is_tiled(files: SurveyFiles) -> bool:
    """Whether it is worked tile by tile. A folder or VPC that is `opened` is one cloud instead:
    it is held in memory if it fits, and a bad tile is an error and not a gap in the results."""
    source = CloudSource.of(files.cloud)
    is_unread = source.data is None and source.reader is None
    return is_unread and not source.raster and is_collection(source.location)


@contextmanager
def held_open(surveys: Sequence[SurveyFiles], progress: Progress) -> Iterator[list[SurveyFiles]]:
    """Each `opened`, to be parsed once. Tiles are not: the runner goes on past a bad one."""
    with ExitStack() as stack:
        yield [
            each if is_tiled(each) else stack.enter_context(each.opened(progress))
            for each in surveys
        ]


def needs_blocks(surveys: Sequence[SurveyFiles], working_bytes: int, options: BlockOptions) -> bool:
    is_asked = options != BlockOptions() or any(map(is_tiled, surveys))
    return is_asked or is_too_large(surveys, working_bytes)


@contextmanager
def open_runner(
    surveys: Sequence[SurveyFiles | Epoch],
    tool: Tool,
    options: BlockOptions,
    progress: Progress,
    beside: Path | None = None,
) -> Iterator[Runner]:
    """With no folder among the `options`, the store is scratch, in the folder of `beside`."""
    step, epochs = progress.part(0, 0, "Listing the tiles"), []
    for files in surveys:
        if isinstance(files, Epoch):
            epochs.append(files)
            continue
        listed = Epoch.tiled if is_tiled(files) else Epoch.whole
        if options.scheduler.strip():  # an open reader cannot be sent to a worker
            files = replace(files, cloud=replace(CloudSource.of(files.cloud), reader=None))
        epochs.append(listed(files, step))
    state = options.folder and options.folder / f"{STATE}-{tool.name}"
    with runner_on(epochs, tool, replace(options, folder=state), progress, beside) as runner:
        yield runner


@contextmanager
def runner_on(
    epochs: Sequence[Epoch],
    tool: Tool,
    options: BlockOptions,
    progress: Progress,
    beside: Path | None = None,
) -> Iterator[Runner]:
    """`open_runner` for surveys that are listed already. The options name the store itself."""
    if options.folder is None:
        if options.scheduler.strip():
            raise OutputError("A cluster needs a work folder that its workers share. Choose one.")
        beside = beside or options.beside
        with work_folder(beside.parent if beside else Path(tempfile.gettempdir())) as scratch:
            store = Store(scratch, keeps_records=True)
            yield Runner(store, epochs, tool, Workers(), progress, options.block_metres)
        return
    store = Store(options.folder.absolute())
    with write_errors(store.folder.parent):
        store.folder.mkdir(parents=True, exist_ok=True)
    with exclusive(store.folder), workers(options.scheduler, progress) as pool:
        runner = Runner(store, epochs, tool, pool, progress, options.block_metres)
        yield runner
        runner.tidy()
