"""The strongest plain rival for airborne surveys: a difference of gridded top surfaces.

As a command, it scores itself beside the main job on each folder that is named. A folder holds
before.laz and after.laz, with `truth`.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.assessment import Score, score

#: The 24 settings: cell sides and height thresholds in metres, and least areas in square metres.
CELLS, THRESHOLDS, LEAST_AREAS = (0.5, 1.0), (0.3, 0.5, 1.0, 2.0), (0.0, 2.0, 8.0)


@dataclass(frozen=True)
class Setting:
    cell: float
    threshold: float
    least_area: float

    def __str__(self) -> str:
        return f"{self.cell:g} m cells, {self.threshold:g} m, {self.least_area:g} m²"


@dataclass(frozen=True)
class Best:
    setting: Setting
    score: Score
    flagged: Array  #: for the points of both clouds, the earlier first


def differences(before: Array, after: Array) -> Iterator[tuple[Setting, Array]]:
    """Each setting, and the points that it flags in two (n, 3) clouds, the earlier first.

    A point is flagged if it stands over `threshold` above the other survey's highest point in the
    3 x 3 cells around it, and its cell is in a patch of such cells of at least `least_area`. Where
    the other survey has no point in those cells, nothing is flagged.
    """
    xyz, epoch = np.vstack([before, after]), np.repeat([0, 1], [len(before), len(after)])
    within_epoch = np.pad(np.ones((1, 3, 3), bool), [(1, 1), (0, 0), (0, 0)])
    for cell in CELLS:
        column, row = ((xyz[:, :2] - xyz[:, :2].min(axis=0)) / cell).astype(np.int64).T
        top = np.full((2, column.max() + 1, row.max() + 1), -np.inf)
        np.maximum.at(top, (epoch, column, row), xyz[:, 2])
        other = ndimage.maximum_filter(top, (1, 3, 3))[1 - epoch, column, row]
        rise = np.where(np.isfinite(other), xyz[:, 2] - other, 0)
        for threshold in THRESHOLDS:
            high, mask = np.flatnonzero(rise > threshold), np.zeros(top.shape, bool)
            cells = epoch[high], column[high], row[high]
            mask[cells] = True
            patches, _ = ndimage.label(mask, within_epoch)
            area = np.bincount(patches.ravel())[patches[cells]] * cell**2
            for least_area in LEAST_AREAS:
                flagged = np.zeros(len(xyz), bool)
                flagged[high] = area >= least_area
                yield Setting(cell, threshold, least_area), flagged


def best_difference(before: Array, after: Array, truth: Array) -> Best:
    """The setting with the highest F1 against `truth`, which covers both clouds in turn."""
    tried = (Best(each, score(flags, truth), flags) for each, flags in differences(before, after))
    return max(tried, key=lambda result: np.nan_to_num(result.score.f1))


def main(folders: list[str]) -> None:
    from .bench_detect import beside_rival
    from .cases import real_case

    beside_rival("Points", {name: real_case(str(Path(name).resolve())) for name in folders})


if __name__ == "__main__":
    main(sys.argv[1:])
