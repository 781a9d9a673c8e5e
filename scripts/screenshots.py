"""The manual's screenshots, of the real window: python -m lidarchange.scripts.screenshots FOLDER.

It follows docs/tutorial.md in FOLDER, and leaves the pictures for docs/images there.
"""

from __future__ import annotations

import sys
from pathlib import Path

from .window import Window, in_window


def follow_tutorial(window: Window, folder: str) -> None:
    from qgis.PyQt.QtWidgets import QDockWidget

    def hide_docks() -> None:
        for dock in ("Browser", "ResultsDock", "ResultsViewer"):
            if (found := window.main.findChild(QDockWidget, dock)) is not None:
                found.hide()
        window.settle(2.5)

    def shoot(name: str) -> None:
        hide_docks()
        window.main.grab().save(str(home / f"{name}.png"))

    home, canvas = Path(folder), window.iface.mapCanvas()
    before, after, plan = (home / n for n in ("2020.laz", "2024.laz", "footprints.gpkg"))
    town = {"OUTPUT_BEFORE": before, "OUTPUT_AFTER": after, "OUTPUT_FOOTPRINTS": plan}
    window.run(window.dialog("simulate", **town))
    window.iface.newProject(False)

    dialog = window.dialog(
        "detectchanges",
        BEFORE=before,
        AFTER=after,
        OUTPUT_BEFORE=home / "earlier.copc.laz",
        OUTPUT_AFTER=home / "later.copc.laz",
        OUTPUT_OBJECTS=home / "objects.gpkg",
    )
    dialog.resize(900, 720)
    window.settle()
    dialog.grab().save(str(home / "dialog.png"))
    window.run(dialog)
    hide_docks()
    canvas.zoomToFullExtent()
    canvas.zoomByFactor(1.08)
    shoot("result")

    window.choose("Review changes")
    panel = window.plugin.review.panel
    for key in "CCUC":
        window.wait(lambda: panel.session.evidence)
        window.press(key)
    shoot("review")

    window.iface.newProject(False)
    changes = home / "changes.gpkg"
    window.run(
        window.dialog("comparefootprints", INPUT=after, FOOTPRINTS=plan, OUTPUT_CHANGES=changes)
    )
    window.choose("Review changes")
    window.wait(lambda: panel.session.evidence)
    shoot("review-map")


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    destination.mkdir(parents=True, exist_ok=True)
    in_window(__spec__.name, "follow_tutorial", folder=destination)
