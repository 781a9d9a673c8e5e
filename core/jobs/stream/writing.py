"""Writing clouds part by part, with verdicts that were kept on disk."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...change.verdicts import ATTRIBUTES
from ...codes import Change
from ...io.cloud import Cloud
from ...io.reference.reader import Reference
from ...io.source import Extent
from ...io.spill import RowSorter
from ...io.writers.cloud import Part, write_parts
from ...progress import Progress
from ...streaming.results import Decided
from ...streaming.stored import in_groups
from .records import CHUNK_POINTS


def write_earlier(
    reference: Reference,
    compared: Collection[int],
    verdicts: RowSorter,
    path: Path,
    progress: Progress,
    extent: Extent | None = None,
) -> None:
    """Write the reference's survey, with the `verdicts` on the `compared` blocks.

    The points of the other blocks are added to `verdicts` as unobserved.
    """
    for blocks in in_groups(k for k in range(len(reference.blocks)) if k not in compared):
        rows, surface = reference.columns(blocks, "row", "surface")
        decided = replace(Decided.blank(len(rows)), row=rows, surface=surface)
        decided.change[:] = Change.UNOBSERVED
        verdicts.add(decided)
        progress.update(0.2 * blocks[-1] / len(reference.blocks))
    parts = verdicts.beside(reference.source(CHUNK_POINTS))
    write_verdicts(parts, len(reference), path, progress.part(0.2, 1), extent)


def write_verdicts(
    parts: Iterable[tuple[Cloud, Decided]],
    count: int,
    path: Path,
    progress: Progress,
    extent: Extent | None = None,
) -> None:
    """Write `count` points. `Decided.row` counts within each part; other rows are not compared."""

    def with_attributes(cloud: Cloud, decided: Decided) -> Part:
        columns = {name: np.zeros(len(cloud), kind) for name, kind in ATTRIBUTES.items()}
        for name, column in columns.items():
            column[decided.row] = getattr(decided, name)
        return replace(cloud, extent=extent), columns

    write_parts((with_attributes(*part) for part in parts), path, progress, count)
