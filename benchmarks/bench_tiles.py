"""Whether a job in tiles and blocks gives the answer of the same job in one piece."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.change.settings import Settings
from ..core.codes import FIRST_FLAGGED
from ..core.io.cloud import read_cloud
from ..core.io.writers.cloud import write_cloud
from ..core.jobs.detect import Outcome, Outputs, run_detection
from ..core.jobs.inputs import SurveyFiles
from ..core.jobs.tiles.job import EPOCHS, TileOutputs, run_tiles
from ..core.progress import Progress
from .data import DATA, PLANTED_SITES
from .harness import table


def cut_into_tiles(source: Path, folder: Path, side: float) -> Path:
    """Tiles of `side` metres from the cloud's own corner, so that two surveys' grids differ."""
    cloud = read_cloud(source)
    cells = ((cloud.xyz() - cloud.bounds[0])[:, :2] // side).astype(int)
    for column, row in np.unique(cells, axis=0):
        part = cloud.take((cells == (column, row)).all(axis=1))
        write_cloud(part, folder / f"{source.stem}_{column}_{row}.laz")
    return folder


def verdicts(path: Path) -> dict[str, Array]:
    """A result's added attributes, in an order that does not depend on the files'."""
    cloud = read_cloud(path)
    order = np.lexsort(np.round(cloud.xyz(), 4).T)
    names = ("change", "conflict", "support", "surface", "object_id")
    return {name: np.asarray(cloud.attribute(name))[order] for name in names}


def agreement(ones: Sequence[Path], others: Sequence[Path]) -> float:
    """Of the points that either result flags, the share that both give the same verdict."""
    one, other = (np.concatenate([verdicts(p)["change"] for p in each]) for each in (ones, others))
    return float(np.mean((one == other)[np.maximum(one, other) >= FIRST_FLAGGED]))


def same_objects(one: Outcome, other: Outcome) -> int:
    """The objects of `one` that `other` has with the same verdict, kind and nearly the outline."""
    twins = other.features
    return sum(
        any(
            (fields["change"], fields["kind"]) == (twin["change"], twin["kind"])
            and shape.intersection(outline).area > 0.9 * max(shape.area, outline.area)
            for outline, twin in twins
        )
        for shape, fields in one.features
    )


def both_ways(site: Path, folder: Path, block_metres: float) -> tuple[float, Outcome, Outcome]:
    """The agreement of a tiled run with an untiled one, and the objects of each."""
    files = [site / f"{epoch}.laz" for epoch in EPOCHS]
    whole = [folder / f"{epoch}.las" for epoch in EPOCHS]
    before, after = map(SurveyFiles, files)
    untiled = run_detection(before, after, Outputs(*whole), Settings(), Progress())
    before, after = (
        SurveyFiles(cut_into_tiles(path, folder / f"{path.stem} tiles", side))
        for path, side in zip(files, (50, 37))
    )
    outputs = TileOutputs(folder / "tiled")
    tiled = run_tiles(before, after, outputs, Settings(), Progress(), block_metres=block_metres)
    return agreement(whole, [folder / "tiled" / f"{e}.vpc" for e in EPOCHS]), untiled, tiled


def accuracy() -> None:
    rows = []
    for site in [*(f"planted/{name}" for name in PLANTED_SITES), "real/st-barth"]:
        with tempfile.TemporaryDirectory() as folder:
            share, untiled, tiled = both_ways(DATA / site, Path(folder), block_metres=48)
        counts = len(untiled.objects), len(tiled.objects), same_objects(untiled, tiled)
        rows.append([site, f"{share:.2%}", *counts])
    columns = ["Site", "Flagged points that agree", "Objects untiled", "Tiled", "The same"]
    table("Tiles of 50 and 37 m in blocks of 48 m, against one piece", columns, rows)
