"""A scratch layer that shows an algorithm's features on the map while it is still running."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from qgis.core import QgsMemoryProviderUtils

from ..styles.fields import name_fields
from .compat import on_main_thread
from .targets import Style
from .vectors import Fields, Table, Values, new_table


class LiveLayer:
    """Polygons by their "id". Any thread may call it; the work is done in the main one."""

    def __init__(self, project: Any, name: str, fields: Fields, style: Style) -> None:
        self._project, self._name, self._fields, self._style = project, name, fields, style
        self._layer_id: str | None = None
        self._feature_ids: dict[int, int] = {}

    def show(self, rows: Sequence[tuple[Any, Values]], gone: Iterable[int], crs_wkt: str) -> None:
        """Add or replace (shapely geometry, values) `rows`, and remove the ids that are `gone`."""
        table = new_table("MultiPolygon", self._fields, rows, crs_wkt)
        on_main_thread(partial(self._apply, table, list(gone)))

    def remove(self) -> None:
        on_main_thread(self._remove)

    def _apply(self, table: Table, gone: list[int]) -> None:
        if self._layer_id is None:
            self._layer_id = self._add_layer(table)
        layer = self._project.mapLayer(self._layer_id)
        if layer is None:  # the operator has closed it
            return
        ids, provider = [feature["id"] for feature in table.features], layer.dataProvider()
        stale = (self._feature_ids.pop(number, None) for number in ids + gone)
        provider.deleteFeatures([each for each in stale if each is not None])
        added = provider.addFeatures(table.features)[1]
        self._feature_ids.update(zip(ids, (feature.id() for feature in added)))
        layer.updateExtents()
        layer.triggerRepaint()

    def _add_layer(self, table: Table) -> str:
        create = QgsMemoryProviderUtils.createMemoryLayer
        layer = create(self._name, table.fields, table.wkb_type, table.crs)
        name_fields(layer)
        self._style(layer)
        layer.setReadOnly(True)  # a review made here would be lost when the result replaces it
        self._project.addMapLayer(layer)
        return layer.id()

    def _remove(self) -> None:
        if self._layer_id is not None:
            self._project.removeMapLayer(self._layer_id)
