"""How long the review panel keeps an operator waiting, in the real QGIS window."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..scripts.window import Window, in_window
from .harness import table
from .load import write_load

#: Copies of the site: 11.9 million points, as in the main job's benchmark.
LOAD = (6, 6)
OBJECTS = 30
#: Seconds between a picture and its verdict: a quick operator's glance.
GLANCE = 0.5
_FILES = {"BEFORE": "earlier.copc.laz", "AFTER": "later.copc.laz", "OBJECTS": "objects.gpkg"}


def speed(load: tuple[int, int] = LOAD) -> None:
    with tempfile.TemporaryDirectory() as folder:
        before, after, points = write_load(Path(folder), *load)
        rows = in_window(__name__, "review", before=before, after=after, folder=folder)
    columns = "Case", "First object (s)", "Next: median (s)", "Next: longest (s)"
    more = "Longest freeze (s)", "QGIS's map: median (s)", "Panel / map"
    table(f"Reviewing {OBJECTS} objects in {points / 1e6:.1f} million points", columns + more, rows)


def review(window: Window, before: str, after: str, folder: str) -> list[list[Any]]:
    """Inside QGIS. The peer is the map's own redrawing at each object, which goes on meanwhile."""
    from ..algorithms.shared.linking import attach
    from ..core.io.source import CloudSource
    from ..core.review.links import SurveyLinks

    outputs = {f"OUTPUT_{key}": Path(folder, name) for key, name in _FILES.items()}
    window.run(window.dialog("detectchanges", BEFORE=before, AFTER=after, **outputs))
    window.settle()
    rows = [
        ["Result clouds, a glance at each", *_timed(window, GLANCE)],
        ["Result clouds, no pause at all", *_timed(window, 0)],
    ]
    surveys = SurveyLinks((CloudSource(before),), (CloudSource(after),))
    attach(window.iface.activeLayer(), surveys, chosen=True)
    return [*rows, ["Only the surveys, plain LAZ, a glance", *_timed(window, GLANCE)]]


def _timed(window: Window, glance: float) -> list[Any]:
    """From opening the panel, with nothing read yet, to the last verdict."""
    from qgis.PyQt.QtCore import Qt, QTimer

    canvas, beats = window.iface.mapCanvas(), [time.perf_counter()]
    heart = QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)
    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    heart.start()

    def until_drawn(start: float) -> float:
        panel = window.plugin.review.panel
        window.wait(lambda: panel.session.evidence)
        panel.form.repaint()
        return time.perf_counter() - start

    window.choose("Review changes")
    first, waits = until_drawn(beats[0]), []
    for _ in range(OBJECTS):
        window.pause(glance)
        start = time.perf_counter()
        window.press("C")
        waits.append(until_drawn(start))
    heart.stop()

    maps: list[float] = []
    ends: list[float] = []
    canvas.mapCanvasRefreshed.connect(lambda: ends.append(time.perf_counter()))
    for _ in range(5):
        window.settle()
        ends.clear()
        start = time.perf_counter()
        window.press("Right")
        window.wait(lambda: ends)
        maps.append(ends[0] - start)
    window.plugin.review.panel.close()
    usual, peer = float(np.median(waits)), float(np.median(maps))
    return [first, usual, max(waits), float(np.diff(beats).max()), peer, usual / peer]
