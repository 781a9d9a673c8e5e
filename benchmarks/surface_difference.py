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


#: The best on all three planted sites, and the same for surveys too sparse to fill its cells.
DENSE, SPARSE = Setting(0.5, 0.3, 8.0), Setting(1.0, 0.3, 8.0)
#: The side in metres of the cells that are counted for a survey's area.
AREA_CELL = 4.0


@dataclass(frozen=True)
class Best:
    setting: Setting
    score: Score
    patch: Array  #: as from `differences`

    @property
    def flagged(self) -> Array:
        return self.patch > 0


def differences(before: Array, after: Array) -> Iterator[tuple[Setting, Array]]:
    """Each setting, and for two (n, 3) clouds in turn each point's patch, or 0 if not flagged.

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
                patch = np.zeros(len(xyz), np.int32)
                patch[high] = patches[cells] * (area >= least_area)
                yield Setting(cell, threshold, least_area), patch


def usual_difference(before: Array, after: Array) -> Array:
    """The flagged points of both clouds, where there is no `truth` to choose a setting by."""
    density = min(
        len(xyz) / len(np.unique(xyz[:, :2] // AREA_CELL @ [1, 1j])) / AREA_CELL**2
        for xyz in (before, after)
    )
    usual = DENSE if density * DENSE.cell**2 >= 1 else SPARSE
    return next(patch > 0 for setting, patch in differences(before, after) if setting == usual)


def best_difference(before: Array, after: Array, truth: Array) -> Best:
    """The setting with the highest F1 against `truth`, which covers both clouds in turn."""
    tried = (Best(each, score(ids > 0, truth), ids) for each, ids in differences(before, after))
    return max(tried, key=lambda result: np.nan_to_num(result.score.f1))


def main(folders: list[str]) -> None:
    from .bench_detect import beside_rival
    from .cases import real_case

    beside_rival("Points", {name: real_case(str(Path(name).resolve())) for name in folders})


if __name__ == "__main__":
    main(sys.argv[1:])
