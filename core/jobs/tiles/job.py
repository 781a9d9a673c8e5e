"""The two jobs that work in blocks: folders of tiles, and single surveys too large for memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...blocks.store import Store, read_json, stamp, write_json
from ...blocks.workers import Workers
from ...change.settings import Settings
from ...errors import OutputError
from ...io.clip import OutsideExtent
from ...io.outputs import check_outputs, staged, write_errors
from ...io.source import CloudSource
from ...io.writers.vpc import write_vpc
from ...progress import Progress
from ..inputs import SurveyFiles
from ..results import Outcome, Outputs, conclude
from ..runner.inventory import Epoch
from ..runner.opening import STATE, open_runner, runner_on
from ..runner.tool import BlockOptions
from .pipeline import compare, main_tool
from .writing import TileResult, tile_results, write_survey, write_tile

#: The subfolders of the output folder, which are also the names of the two VPCs.
EPOCHS = ("before", "after")


@dataclass(frozen=True)
class TileOutputs:
    """`folder` gets the result tiles and keeps the job's state. None skips an output."""

    folder: Path | None
    report: Path | None = None


def run_tiles(
    before: SurveyFiles,
    after: SurveyFiles,
    outputs: TileOutputs,
    settings: Settings,
    progress: Progress,
    *,
    scheduler: str = "",
    block_metres: float | None = None,
) -> Outcome:
    """Compare two folders or VPCs. Run again on the same output folder, it does only what is left.

    `scheduler` is the address of a Dask cluster. `block_metres` overrides the size of a block.
    """
    step = progress.part(0, 0.02, "Listing the tiles")
    epochs = [Epoch.tiled(before, step.part(0, 0.5)), Epoch.tiled(after, step.part(0.5, 1))]
    _check(epochs, outputs)
    if outputs.folder is None and scheduler:
        raise OutputError("A cluster needs an output folder that its workers share. Choose one.")
    folder = outputs.folder and outputs.folder.absolute()
    options = BlockOptions(folder and folder / STATE, scheduler, block_metres)
    with runner_on(epochs, main_tool(settings), options, progress) as runner:
        compared = compare(runner, settings, progress.part(0.02, 0.75 if folder else 1))
        if folder:
            results, step = (
                tile_results(runner, compared),
                progress.part(0.75, 1, "Writing the tiles"),
            )
            _write_tiles(runner.store, results, runner.workers, step)
        with staged(outputs.report) as (report,):
            tiles = [folder and folder / f"{epoch}.vpc" for epoch in EPOCHS]
            conclude(compared.outcome, compared.overviews, compared.facts, report, progress, tiles)
    return compared.outcome


def run_in_blocks(
    before: SurveyFiles | Epoch,
    after: SurveyFiles | Epoch,
    outputs: Outputs,
    settings: Settings,
    progress: Progress,
    *,
    block_metres: float | None = None,
) -> Outcome:
    """`run_detection` within a memory budget, with scratch files beside the outputs."""
    progress.info("The surveys are compared in blocks, so that memory stays bounded.")
    with staged(*outputs.paths) as (*paths, report):
        wanted = {side: path for side, path in enumerate(paths) if path}
        tool, options = main_tool(settings, list(wanted)), BlockOptions(block_metres=block_metres)
        beside = next(filter(None, (*paths, report, outputs.other)), None)
        with open_runner((before, after), tool, options, progress, beside) as runner:
            compared = compare(runner, settings, progress.part(0.02, 0.8))
            step = progress.part(0.8, 1, "Writing the results")
            for k, (side, path) in enumerate(wanted.items()):
                own = step.part(k / len(wanted), (k + 1) / len(wanted))
                write_survey(runner, compared, side, path, own)
        conclude(compared.outcome, compared.overviews, compared.facts, report, progress, paths)
    return compared.outcome


def _check(epochs: Sequence[Epoch], outputs: TileOutputs) -> None:
    inputs = [[epoch.files.cloud, *epoch.files.trajectory] for epoch in epochs]
    if outputs.folder is None:
        check_outputs([outputs.report], inputs)
        return
    folder = outputs.folder.resolve()
    homes = {(outputs.folder / name).resolve() for name in EPOCHS}
    for epoch in epochs:
        given = CloudSource.of(epoch.files.cloud).location
        if not isinstance(given, Path):
            continue
        given, places = given.resolve(), (tile.source.location for tile in epoch.tiles)
        parents = {place.resolve().parent for place in places if isinstance(place, Path)}
        in_subfolders = bool(parents - {given})
        inside = given.is_dir() and in_subfolders and folder.is_relative_to(given)
        if folder == given or inside or parents & homes:
            raise OutputError(
                f"The results in {outputs.folder} would mix with the tiles of {epoch.name}. "
                "Choose a folder of their own."
            )
    check_outputs([outputs.report, *(outputs.folder / f"{name}.vpc" for name in EPOCHS)], inputs)


def _write_tiles(
    store: Store, results: Sequence[TileResult], pool: Workers, progress: Progress
) -> None:
    """Write the tiles that are not there as they should be, drop stale ones, and index them."""
    folder = store.folder.parent
    wanted = {f"{EPOCHS[each.side]}/{each.tile.name}.copc.laz": each for each in results}
    waiting = {
        name: each
        for name, each in wanted.items()
        if read_json(store.receipt(name)) != [each.key, stamp(folder / name)]
    }
    progress.info(f"{len(waiting)} of {len(wanted)} tiles have to be written.")
    calls = [(store, each, name) for name, each in waiting.items()]
    pool.transfer(_write_with_receipt, calls, progress)

    with write_errors(folder):
        for name in set(store.receipts()) - set(wanted):
            (folder / name).unlink(missing_ok=True)
            store.receipt(name).unlink()
    for side, epoch in enumerate(EPOCHS):
        own = [folder / name for name, each in wanted.items() if each.side == side]
        write_vpc(folder / f"{epoch}.vpc", [tile for tile in own if tile.exists()], progress)


def _write_with_receipt(store: Store, result: TileResult, name: str, progress: Progress) -> None:
    path = store.folder.parent / name
    try:
        write_tile(store, result, path, progress)
    except OutsideExtent:  # the tile was read for the margin alone
        with write_errors(path):
            path.unlink(missing_ok=True)
    write_json(store.receipt(name), [result.key, stamp(path)])
