"""The styles of clouds and rasters, fitted to each file and stored beside it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsPointCloudLayer, QgsRasterLayer

from ...core.errors import InputError
from ..styles import build, changes
from . import inputs
from .stored_styles import qml_of, write_beside
from .targets import Style, Target

#: In the .qml of a cloud beneath which a run shows a background.
BACKGROUND_PROPERTY = "lidarchange/background"


def dress_cloud(target: Target, written: Path, final: Path) -> None:
    own, beneath = target.style, target.beneath
    fitted = fitter(written)
    style = fitted(own)

    def in_file(layer: Any) -> None:
        style(layer)
        if beneath:
            layer.setCustomProperty(BACKGROUND_PROPERTY, True)

    target.style, target.beneath = style, beneath and (beneath[0], fitted(beneath[1]))
    qml = _cloud_qml(in_file)
    write_beside(qml, written, final)
    if inputs.drawing_copy(written).exists():
        write_beside(qml, inputs.drawing_copy(written), inputs.drawing_copy(final))


def fitter(cloud: Path) -> Callable[[Style | None], Style]:
    """Adds the cloud's point size to a style. For no style it shades by height, as QGIS would go
    by colours, which are often all 0.
    """
    from ...core.io.cloud import describe_cloud

    try:
        about = describe_cloud(cloud)
    except InputError:  # it has no points
        return lambda style: style or (lambda layer: None)
    low, high = about.bounds.tolist()
    width, length, _ = (about.bounds[1] - about.bounds[0]) * about.georeference.units
    spacing = math.sqrt(width * length / max(about.count, 1))

    def apply(style: Style | None, layer: Any) -> None:
        if style:
            style(layer)
        else:
            build.shade_cloud(layer, low[2], high[2])
        build.size_points(layer, spacing)

    return lambda style: partial(apply, style)


def _cloud_qml(style: Style) -> str:
    """Made on a layer with no file, since this QGIS may be unable to open the cloud."""
    return qml_of(QgsPointCloudLayer, style)


def dress_tiles(folder: Path) -> None:
    """The tiles of an epoch all get the point size of its largest, so that they match."""
    for epoch, style in (("before", changes.style_earlier), ("after", changes.style_alone)):
        if tiles := sorted((folder / epoch).glob("*.copc.laz"), key=lambda p: p.stat().st_size):
            qml = _cloud_qml(fitter(tiles[-1])(style))
            for tile in tiles:
                write_beside(qml, tile, tile)


def dress_raster(style: Style, written: Path, final: Path) -> None:
    def style_if_valid(layer: Any) -> None:
        if layer.isValid():  # GDAL writes some formats that it cannot read
            style(layer)

    statistics = written.with_name(f"{written.name}.aux.xml")
    had_statistics = statistics.exists()
    qml = qml_of(partial(QgsRasterLayer, str(written), "", "gdal"), style_if_valid)
    write_beside(qml, written, final)
    if not had_statistics:
        statistics.unlink(missing_ok=True)
