"""Where a layer of findings keeps its `SurveyLinks`.

A GeoPackage has them in its table's metadata, and any other file in a sidecar. A layer that a run
loads also has them as a property, which is all that a scratch layer or a database table has.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProviderRegistry

from ...core.review.links import SurveyLinks, links_beside

METADATA_KEY = "LIDARCHANGE_SURVEYS"
_PROPERTY = "lidarchange/surveys"
#: Clouds that the operator has chosen in the panel. They win over those in the file.
_CHOSEN_PROPERTY = "lidarchange/chosen_surveys"


def is_geopackage(path: Path) -> bool:
    return path.suffix.lower() == ".gpkg"


def file_and_table(layer: Any) -> tuple[Path | None, str]:
    """Of a vector layer. The table is "" where the layer does not name one."""
    if layer.providerType() != "ogr":
        return None, ""
    parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
    return Path(parts["path"]) if parts.get("path") else None, parts.get("layerName") or ""


def links_of(layer: Any) -> SurveyLinks:
    """The file's own come before the layer's, since it may have been written again since."""
    path, table = file_and_table(layer)
    folder = path and path.parent
    chosen, given = (
        SurveyLinks.from_json(layer.customProperty(key, ""), folder)
        for key in (_CHOSEN_PROPERTY, _PROPERTY)
    )
    if chosen or path is None:
        return chosen or given
    return (_in_geopackage(path, table) if is_geopackage(path) else links_beside(path)) or given


def attach(layer: Any, links: SurveyLinks, *, chosen: bool = False) -> None:
    path = file_and_table(layer)[0]
    key = _CHOSEN_PROPERTY if chosen else _PROPERTY
    layer.setCustomProperty(key, links.to_json(path and path.parent))


def detach(layer: Any) -> None:
    """Before the layer's style is saved: it may be loaded into other layers."""
    layer.removeCustomProperty(_PROPERTY)


def ogr_table(dataset: Any, name: str) -> Any:
    """The OGR layer of that name, or else the first; None if there is none."""
    tables = list(dataset) if dataset is not None else []
    return next((each for each in tables if each.GetName() == name), next(iter(tables), None))


def _in_geopackage(path: Path, name: str) -> SurveyLinks:
    from osgeo import ogr

    try:
        dataset = ogr.Open(str(path)) if path.is_file() else None
        table = ogr_table(dataset, name)
        text = None if table is None else table.GetMetadataItem(METADATA_KEY)
    except RuntimeError:
        text = None
    return SurveyLinks.from_json(text or "", path.parent)
