"""The main job on a simulated town, through QGIS: python -m lidarchange.scripts.demo FOLDER."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayerLegendUtils,
    QgsPrintLayout,
    QgsProject,
    QgsReferencedRectangle,
)
from qgis.PyQt.QtGui import QImage

from ..core.codes import Change
from .headless import Job, start

#: The picture, in millimetres: a square map with its legend to the right.
MAP_SIDE, LEGEND_WIDTH, MARGIN = 150, 72, 4
DOTS_PER_INCH = 110

_TOWN = {
    "OUTPUT_BEFORE": "survey-before.laz",
    "OUTPUT_AFTER": "survey-after.laz",
    "OUTPUT_FOOTPRINTS": "footprints.gpkg",
    "OUTPUT_ROADS": "roads.gpkg",
}
_RESULTS = {
    "OUTPUT_BEFORE": "earlier.copc.laz",
    "OUTPUT_AFTER": "later.copc.laz",
    "OUTPUT_OBJECTS": "objects.gpkg",
    "OUTPUT_REPORT": "report.html",
}


def main(folder: Path) -> None:
    start()
    print("Simulating a town. The first run also compiles, which takes a minute.", flush=True)
    town = _run("simulate", {}, _TOWN, folder, show=False).results
    print("Comparing its two surveys.", flush=True)
    surveys = {"BEFORE": town["OUTPUT_BEFORE"], "AFTER": town["OUTPUT_AFTER"]}
    changes = _run("detectchanges", surveys, _RESULTS, folder, show=True)

    project, later = QgsProject.instance(), changes.layers["OUTPUT_AFTER"]
    project.setCrs(later.crs())
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(later.extent(), later.crs()))
    layout = _lay_out(project, later.extent())
    picture = QgsLayoutExporter(layout).renderPageToImage(0, dpi=DOTS_PER_INCH)
    picture.convertToFormat(QImage.Format.Format_RGB32).save(str(folder / "demo.png"))
    if not project.write(str(folder / "demo.qgz")):
        sys.exit(project.error())

    print(f"Found {changes.results['OBJECT_COUNT']} changed objects. In {folder}:")
    print("  demo.qgz     the QGIS project\n  demo.png     its map\n  report.html  the report")
    print("  objects.gpkg, earlier.copc.laz, later.copc.laz  the result layers")
    print(f"  {', '.join(_TOWN.values())}  the town")


def _run(name: str, inputs: dict[str, Any], files: dict[str, str], folder: Path, show: bool) -> Any:
    outputs = {output: folder / file for output, file in files.items()}
    outcome = Job(name, {**inputs, **outputs}, show=show).wait()
    if not outcome.ok:
        sys.exit(outcome.error)
    return outcome


def _lay_out(project: QgsProject, extent: Any) -> QgsPrintLayout:
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    size = QgsLayoutSize(MAP_SIDE + LEGEND_WIDTH + 2 * MARGIN, MAP_SIDE + 2 * MARGIN)
    layout.pageCollection().page(0).setPageSize(size)

    view = QgsLayoutItemMap(layout)
    view.attemptResize(QgsLayoutSize(MAP_SIDE, MAP_SIDE))
    view.setLayers(project.layerTreeRoot().layerOrder())
    view.zoomToExtent(extent)

    scale = QgsLayoutItemScaleBar(layout)
    scale.setLinkedMap(view)
    scale.setStyle("Line Ticks Up")
    scale.applyDefaultSize()

    beside = MAP_SIDE + 2 * MARGIN
    legend = QgsLayoutItemLegend(layout)
    legend.setAutoUpdateModel(False)
    entries = legend.model().rootGroup()
    (group,) = entries.children()
    QgsLegendRenderer.setNodeLegendStyle(group, QgsLegendStyle.Style.Hidden)
    earlier, later = (
        next(n for n in group.children() if w in n.name()) for w in ("Earlier", "Later")
    )
    for node in group.children():
        node.setCustomProperty("showFeatureCount", False)  # which is not done in time for a page
    group.removeChildNode(earlier)  # the clouds' changes have the objects' colours
    codes = [category.value() for category in later.layer().renderer().categories()]
    QgsMapLayerLegendUtils.setLegendNodeOrder(later, [codes.index(Change.UNOBSERVED)])
    legend.model().refreshLayerLegend(later)
    for item, x, y in ((view, MARGIN, MARGIN), (legend, beside, MARGIN), (scale, beside, 140)):
        layout.addLayoutItem(item)
        item.attemptMove(QgsLayoutPoint(x, y))
    return layout


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
