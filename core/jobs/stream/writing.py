"""Clouds with their verdicts, written from ledgers in the order that their points came in."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...change.verdicts import ATTRIBUTES
from ...codes import Change
from ...io.cloud import Cloud
from ...io.reference.reader import Reference
from ...io.spill import RowSorter
from ...io.writers.cloud import write_parts
from ...progress import Progress
from ...streaming.results import Decided
from ...streaming.stored import in_groups


def enter_unobserved(
    reference: Reference, reached: Collection[int], verdicts: RowSorter, progress: Progress
) -> None:
    """Enter the points of the blocks that no new ray `reached`."""
    for blocks in in_groups(k for k in range(len(reference.blocks)) if k not in reached):
        rows, xyz, surface = reference.columns(blocks, "row", "xyz", "surface")
        decided = replace(Decided.blank(len(rows)), xyz=xyz, surface=surface)
        decided.change[:] = Change.UNOBSERVED
        verdicts.enter(rows, decided)
        progress.update(blocks[-1] / len(reference.blocks))


def write_earlier(
    reference: Reference, verdicts: RowSorter, path: Path, progress: Progress
) -> None:
    """Write every point of the reference's source. Those without a verdict are noise."""

    def parts() -> Iterator[tuple[Cloud, dict[str, Array]]]:
        for cloud, entered in verdicts.beside(reference.source()):
            columns = {name: np.zeros(len(cloud), kind) for name, kind in ATTRIBUTES.items()}
            for name, column in columns.items() if entered else ():
                column[entered[0]] = getattr(entered[1], name)
            yield cloud, columns

    write_parts(parts(), path, progress, len(reference))


def write_later(
    parts: Iterable[tuple[Cloud, Decided]], count: int, path: Path, progress: Progress
) -> None:
    def attributes(decided: Decided) -> dict[str, Array]:
        return {name: getattr(decided, name).astype(kind) for name, kind in ATTRIBUTES.items()}

    write_parts(((cloud, attributes(decided)) for cloud, decided in parts), path, progress, count)
