"""The report's pictures of the leading objects, from whichever points a job has at its end."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import parallel
from ..change.report import Overview
from ..codes import Change
from ..io.crs.frame import Frame
from ..io.source import CloudSource
from ..progress import Progress
from ..report.markup import Markup
from ..review.copc import is_copc
from ..review.figure import scene_figure
from ..review.links import SurveyLinks
from ..review.reader import SceneReader
from ..review.records import NO_VERDICT
from ..review.scene import Scene, half_side, scene_of
from ..review.shading import PIXELS, point_spacing
from ..review.windows import MOST_POINTS, Window
from ..spatial.cells import in_marked_cells

#: The objects that get pictures. Each adds about 0.1 MB to the page.
PICTURED_OBJECTS = 5
#: A survey's sample makes no picture with fewer points than this along the scene's side.
_LEAST_ACROSS = PIXELS // 8
#: The surroundings are found in one pass, in cells of this many metres, that repeat after so many.
_CELL, _CELLS = 8.0, 1024


def pictures(
    outlines: Sequence[Any],
    frame: Frame,
    overviews: Sequence[Overview],
    points: Sequence[Window | Path | None],
) -> list[Markup | None]:
    """A figure for each of the first `outlines`, or None where there are too few points.

    `points` are each survey's: in memory, or a result that is quick to read in part (COPC, VPC).
    Without them the overviews' samples are drawn.
    """
    outlines = outlines[:PICTURED_OBJECTS]
    windows = [each for each in points if isinstance(each, Window)]
    files = [
        (CloudSource(each),)
        for each in points
        if isinstance(each, Path) and (each.suffix == ".vpc" or is_copc(each))
    ]
    scenes: Sequence[Scene | None]
    if len(windows) == 2:
        scenes = _from_memory(outlines, windows)
    elif len(files) == 2:
        with closing(SceneReader(SurveyLinks(files[0], files[1]), frame.crs_wkt)) as reader:
            # Silent, since a stream that was stopped still writes its report.
            scenes = [reader.read(frame.geometry_to_world(o), Progress())[0] for o in outlines]
    else:
        samples = [Window(o.name, o.xyz, np.full(len(o.xyz), NO_VERDICT)) for o in overviews]
        scenes = [each if _is_dense(each) else None for each in _from_memory(outlines, samples)]
    return parallel.run(lambda each: scene_figure(each) if each else None, scenes, Progress())


def _from_memory(outlines: Sequence[Any], windows: Sequence[Window]) -> list[Scene]:
    marked = np.zeros((_CELLS, _CELLS), bool)
    for outline in outlines:
        centre, half = np.reshape(outline.bounds, (2, 2)).mean(axis=0), half_side(outline)
        low, high = (np.floor((centre + side) / _CELL).astype(np.int64) for side in (-half, half))
        marked[np.ix_(*(np.arange(a, b + 1) % _CELLS for a, b in zip(low, high)))] = True

    def near(window: Window) -> Window:
        rows = np.flatnonzero(in_marked_cells(window.xyz, marked, _CELL))
        return _taken(window, rows[window.change[rows] != Change.NOT_COMPARED])

    def thinned(window: Window | None) -> Window | None:
        return window and _taken(window, slice(None, None, len(window.xyz) // MOST_POINTS + 1))

    earlier, later = map(near, windows) if outlines else windows
    scenes = (scene_of(outline, earlier, later) for outline in outlines)
    return [replace(s, earlier=thinned(s.earlier), later=thinned(s.later)) for s in scenes]


def _taken(window: Window, rows: Any) -> Window:
    return replace(window, xyz=window.xyz[rows], change=window.change[rows])


def _is_dense(scene: Scene) -> bool:
    spacings = [point_spacing(each.xyz, scene.half) for each in scene.windows if each]
    return max(spacings) * _LEAST_ACROSS <= 2 * scene.half
