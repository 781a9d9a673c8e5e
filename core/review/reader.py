"""Scenes from the files that a layer of findings is linked to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError, OutputError
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..progress import Progress
from .levelling import levelled
from .links import SurveyLinks
from .scene import Scene, half_side
from .windows import SurveyWindows, Window

#: Gives the building map's polygons in a rectangle (west, south, east, north) of the findings' CRS.
FootprintFinder = Callable[[Sequence[float]], Sequence[Any]]


class SceneReader:
    """For one thread at a time. It keeps scratch files until it is closed."""

    def __init__(
        self, links: SurveyLinks, crs_wkt: str, footprints: FootprintFinder | None = None
    ) -> None:
        """`crs_wkt` is that of the outlines, or "" if they have none."""
        self._epochs = [list(map(SurveyWindows, each)) for each in (links.earlier, links.later)]
        self._place, self._footprints = Georeference.of(crs_wkt), footprints
        self._frame: Frame | None = None

    def read(self, outline: Any, progress: Progress) -> tuple[Scene, Frame]:
        """The scene around a shapely `outline`, and the frame that takes it back to the map."""
        frame = self._frame_at(np.reshape(outline.bounds, (2, 2)).mean(axis=0), progress)
        local = shapely.make_valid(frame.geometry_to_local(shapely.force_2d(outline)))
        half = half_side(local)
        notices: list[str] = []
        square = np.array([(-half, -half), (half, half)])
        earlier, later = (_read(each, frame, square, notices, progress) for each in self._epochs)
        later, raised = levelled(earlier, later, half)
        mapped: list[Any] = []
        if self._footprints is not None:
            try:
                found = self._footprints(frame.geometry_to_world(shapely.box(*square.flat)).bounds)
                mapped = [frame.geometry_to_local(each) for each in found]
            except InputError as error:
                notices.append(str(error))
        return Scene(local, half, earlier, later, mapped, notices, raised), frame

    def close(self) -> None:
        for windows in self._epochs[0] + self._epochs[1]:
            windows.close()

    def _frame_at(self, centre: Array, progress: Progress) -> Frame:
        """With its origin exactly at `centre`."""
        if self._frame is None:
            place = self._outlines_place(progress)
            self._frame = Frame.around(
                SimpleNamespace(name="The layer", georeference=place, centre=centre)
            )
        x, y = self._frame.to_local64(centre) + self._frame.origin[:2]
        return replace(self._frame, origin=(float(x), float(y), 0.0))

    def _outlines_place(self, progress: Progress) -> Georeference:
        """Outlines with no CRS are in the coordinates of the first survey, which may be feet.

        So are those that claim degrees while it has no CRS: some formats assume them.
        """
        if not self._place.crs_wkt or self._place.is_geographic:
            for windows in self._epochs[0] + self._epochs[1]:
                with suppress(InputError, OutputError):
                    first = windows.georeference(progress)
                    return self._place if self._place.crs_wkt and first.crs_wkt else first
        return self._place


def _read(
    choices: Sequence[SurveyWindows],
    frame: Frame,
    square: Array,
    notices: list[str],
    progress: Progress,
) -> Window | None:
    """From the first of an epoch's clouds that can be read whole, or else in part."""
    partial = None
    for windows in choices:
        path = Path(windows.source.path)
        if not path.exists():
            notices.append(f"{path.name} is missing from {path.parent}.")
            continue
        try:
            window = windows.read(frame, square, progress)
        except (InputError, OutputError) as error:
            notices.append(str(error))
            continue
        notices += list(windows.faults.values())[:2]
        if len(window.xyz) or not windows.faults:
            return window
        partial = partial or window
    return partial
