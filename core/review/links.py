"""Which point clouds a layer of findings was made from. Importable without numpy."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..io.source import CloudSource, RasterOptions

_SIDECAR_ENDING = ".surveys.json"


@dataclass(frozen=True)
class SurveyLinks:
    """For each epoch, the clouds that can show it, best first: its result, then its survey."""

    earlier: tuple[CloudSource, ...] = ()
    later: tuple[CloudSource, ...] = ()
    #: The building map that stands in for the earlier survey, and its table ("" for the first).
    footprints: Path | None = None
    footprints_table: str = ""

    def __bool__(self) -> bool:
        return bool(self.earlier or self.later)

    def to_json(self, folder: Path | None = None) -> str:
        """Paths are stored whole, and also relative to the layer's `folder` if it has one."""

        def clouds(sources: Iterable[CloudSource]) -> list[dict[str, Any]]:
            return [
                {**_stored(Path(each.path), folder), **_settings(each)}
                for each in sources
                if isinstance(each.location, Path)  # a web address may hold credentials
            ]

        values: dict[str, Any] = {"earlier": clouds(self.earlier), "later": clouds(self.later)}
        if self.footprints:
            values["map"] = {**_stored(self.footprints, folder), "table": self.footprints_table}
        return json.dumps(values, indent=1)

    @staticmethod
    def from_json(text: str, folder: Path | None = None) -> SurveyLinks:
        """The links for a layer that is now in `folder`. Unusable text gives none."""

        def clouds(entries: Iterable[Any]) -> tuple[CloudSource, ...]:
            return tuple(_source(each, folder) for each in entries)

        try:
            values = json.loads(text)
            plan = values.get("map")
            footprints = (_found(plan, folder), str(plan["table"])) if plan else (None, "")
            return SurveyLinks(clouds(values["earlier"]), clouds(values["later"]), *footprints)
        except (ValueError, KeyError, TypeError, AttributeError):
            return SurveyLinks()


def sidecar(findings: Path) -> Path:
    """Where the links of a file are kept, if its format has no place for them."""
    return findings.with_name(findings.name + _SIDECAR_ENDING)


def links_beside(findings: Path) -> SurveyLinks:
    """From the file's `sidecar`, or else the clouds that the command writes beside its objects."""
    folder = findings.parent
    try:
        return SurveyLinks.from_json(sidecar(findings).read_text(encoding="utf-8"), folder)
    except (OSError, ValueError):
        clouds = [folder / f"{epoch}.copc.laz" for epoch in ("before", "after")]
        if findings.name == "objects.geojson" and all(map(os.path.exists, clouds)):
            return SurveyLinks((CloudSource(clouds[0]),), (CloudSource(clouds[1]),))
        return SurveyLinks()


def _settings(source: CloudSource) -> dict[str, Any]:
    settings: dict[str, Any] = {"crs": source.crs_wkt, "filter": source.filter}
    if source.raster:  # as text, since JSON has no infinity
        no_data = [list(map(str, each)) for each in source.raster.no_data]
        settings["raster"] = {"band": source.raster.band, "no_data": no_data}
    return settings


def _source(entry: dict[str, Any], folder: Path | None) -> CloudSource:
    options = None
    if raster := entry.get("raster"):
        no_data = tuple((float(low), float(high)) for low, high in raster["no_data"])
        options = RasterOptions(band=int(raster["band"]), no_data=no_data)
    crs_wkt = entry["crs"] and str(entry["crs"])
    return CloudSource(_found(entry, folder), crs_wkt, entry["filter"], raster=options)


def _stored(path: Path, folder: Path | None) -> dict[str, str]:
    stored = {"path": path.resolve().as_posix()}
    if folder is not None:
        try:
            stored["relative"] = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return stored
    return stored


def _found(entry: dict[str, str], folder: Path | None) -> Path:
    """A copied folder uses its own files; a layer that was moved alone, the original ones."""
    places = [Path(entry["path"])]
    if folder is not None and "relative" in entry:
        places.insert(0, Path(os.path.normpath(folder.resolve() / entry["relative"])))
    return next(filter(os.path.exists, places), places[0])
