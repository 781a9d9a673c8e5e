"""Reads and shades what the panel shows. It needs the plugin's libraries, and runs in a thread."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import shapely
from osgeo import ogr
from pyproj import Transformer
from qgis.PyQt.QtGui import QImage

from ...algorithms.shared.compat import tr
from ...algorithms.shared.linking import ogr_table
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.io.crs.frame import Frame
from ...core.progress import Progress
from ...core.review.links import SurveyLinks
from ...core.review.reader import SceneReader
from ...core.review.scene import Scene
from ...core.review.section import Cut, Section, draw_section
from ...core.review.shading import shaded


@dataclass(frozen=True, eq=False)
class Evidence:
    scene: Scene
    frame: Frame
    pictures: list[QImage | None]  #: the shaded heights of each epoch
    cut: Cut  #: the section to begin with
    outline: list[Array]  #: the finding's rings
    footprints: list[Array]  #: the rings of the building map

    def section(self, cut: Cut, columns: int, rows: int, dot: float) -> tuple[Section, QImage]:
        section = draw_section(self.scene, cut, columns, rows, dot)
        return section, _image(section.picture)


class EvidenceReader:
    def __init__(self, links: SurveyLinks, crs_wkt: str) -> None:
        self._links, self._crs_wkt = links, crs_wkt
        self._scenes = SceneReader(links, crs_wkt, self._footprints if links.footprints else None)
        self._map: Any = None

    def read(self, wkb: bytes, progress: Progress) -> Evidence:
        scene, frame = self._scenes.read(shapely.from_wkb(wkb), progress)
        pictures = []
        for surface in scene.surfaces:
            progress.check()
            picture = None if surface is None else shaded(surface, scene.half, *scene.height_range)
            pictures.append(None if picture is None else _image(picture))
        cut = Cut.through(scene)
        draw_section(scene, cut, 1, 1)  # which leaves the scene's marks ready for the window
        return Evidence(
            scene, frame, pictures, cut, _rings([scene.outline]), _rings(scene.footprints)
        )

    def close(self) -> None:
        self._scenes.close()
        self._map = None

    def _footprints(self, bounds: Sequence[float]) -> list[Any]:
        path = self._links.footprints
        if path is None or not path.exists():
            raise InputError(tr("The building map {} is missing.").format(path))
        try:
            self._map = ogr.Open(str(path)) if self._map is None else self._map
            name = self._links.footprints_table
            table = ogr_table(self._map, name)
            if table is None:
                raise RuntimeError(tr("it has no layer"))
            if name and table.GetName().lower() != name.lower() and len(self._map) > 1:
                raise RuntimeError(tr("it has no table {}").format(name))
            return self._shapes_in(table, bounds)
        except RuntimeError as error:  # GDAL's and PROJ's errors are of this kind
            text = tr("The building map {} cannot be read: {}")
            raise InputError(text.format(path, error)) from error

    def _shapes_in(self, table: Any, bounds: Sequence[float]) -> list[Any]:
        system = table.GetSpatialRef()
        route: Any = None
        if system is not None and self._crs_wkt and not system.IsLocal():
            route = Transformer.from_crs(self._crs_wkt, system.ExportToWkt(), always_xy=True)
        table.SetSpatialFilterRect(*(route.transform_bounds(*bounds) if route else bounds))
        shapes = []
        for feature in table:
            if (geometry := feature.GetGeometryRef()) is not None:
                wkb = bytes(geometry.GetLinearGeometry().ExportToWkb())
                shapes.append(shapely.force_2d(shapely.from_wkb(wkb, on_invalid="ignore")))

        def back(xy: Array) -> Array:
            if route:
                xy[:, 0], xy[:, 1] = route.transform(*xy.T, direction="INVERSE")
            return xy

        return [shapely.transform(each, back) for each in shapes if each is not None]


def _image(rgba: Array) -> QImage:
    rows, columns = rgba.shape[:2]
    return QImage(rgba.tobytes(), columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).copy()


def _rings(shapes: Sequence[Any]) -> list[Array]:
    parts = shapely.get_parts(shapely.get_parts(list(shapes))) if len(shapes) else []
    return [shapely.get_coordinates(ring) for part in parts for ring in shapely.get_rings(part)]
