"""A layer of findings as rows, and the saving of their verdicts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsFeatureRequest, QgsGeometry, QgsVectorDataProvider

from ...algorithms.shared import linking
from ...algorithms.shared.compat import field, plain, tr
from ...algorithms.styles.review import FIELD, NOTE, VERDICTS
from ...core.codes import is_excluded
from ...core.errors import OutputError

#: The kind of a map change that a mapping rule excludes. It is listed only on request.
EXCLUDED = "excluded"
_READ = ["id", "rank", "change", "kind", "to_map", "area_m2", "state"]
#: A decimetre in degrees. A text format may round the last digits when it is saved.
_BOUNDS_DIGITS = 6
_Can = QgsVectorDataProvider.Capability


@dataclass(eq=False)
class Finding:
    fid: int
    number: int  #: its `id`, or its place in a layer that has none
    kind: str  #: what the filter goes by; for a map change, its `change`
    change: str
    area: float
    review: str | None  #: as stored, which may be a word of the operator's own
    note: str
    bounds: str  #: of its outline

    @property
    def verdict(self) -> str | None:
        """One of `VERDICTS`, or None."""
        word = (self.review or "").strip().lower()
        return word if word in VERDICTS else None


class Findings:
    """Verdicts go straight to the file, with no editing session to save or forget."""

    def __init__(self, layer: Any) -> None:
        self.layer = layer
        self._path = linking.file_and_table(layer)[0]
        self._identity = self._file_identity()
        #: The most important first.
        self.rows = sorted(self._read(QgsFeatureRequest()), key=lambda each: each.number)

    def geometry(self, finding: Finding) -> QgsGeometry:
        return self.layer.getFeature(finding.fid).geometry()

    def values(self, finding: Finding) -> dict[str, Any]:
        feature = self.layer.getFeature(finding.fid)
        return dict(zip(feature.fields().names(), map(plain, feature.attributes())))

    def save(self, finding: Finding, review: str | None, note: str) -> None:
        """Write them, and only then change `finding`. Raises `OutputError` if they were not."""
        layer, provider = self.layer, self.layer.dataProvider()
        if self._file_identity() != self._identity or not self._is_in_place(finding):
            raise OutputError(
                tr(
                    "{} has been moved or written again since it was opened, so nothing was saved. "
                    "Remove the layer and add the file again."
                ).format(self._path)
            )
        self._add_missing_fields()
        # What was not touched here may have been changed elsewhere.
        values = {NOTE: note or None} if note != finding.note else {}
        if review != finding.review or not values:
            values[FIELD] = review
        stored = {provider.fields().lookupField(name): value for name, value in values.items()}
        is_stored = not layer.isEditable() or finding.fid not in layer.editBuffer().addedFeatures()
        if is_stored:
            self._require(
                _Can.ChangeAttributeValues, "changeAttributeValues", {finding.fid: stored}
            )
        if layer.isEditable():  # or the operator's unsaved value would later replace this one
            for name, value in values.items():
                layer.changeAttributeValue(finding.fid, layer.fields().lookupField(name), value)
        self._identity = self._file_identity()  # GeoJSON is saved as a new file
        finding.review, finding.note = review, note

    def _read(self, request: QgsFeatureRequest) -> Iterator[Finding]:
        found = {name: self.layer.fields().lookupField(name) for name in (*_READ, FIELD, NOTE)}
        indexes = {name: index for name, index in found.items() if index >= 0}
        request.setSubsetOfAttributes(list(indexes.values()))
        for place, feature in enumerate(self.layer.getFeatures(request), 1):
            values = feature.attributes()
            yield _finding(feature, place, {name: plain(values[k]) for name, k in indexes.items()})

    def _is_in_place(self, finding: Finding) -> bool:
        """A run in another program replaces a GeoPackage's table, and gives its fids to others."""
        now = self._read(QgsFeatureRequest(finding.fid))
        return [(each.change, each.bounds) for each in now] == [(finding.change, finding.bounds)]

    def _add_missing_fields(self) -> None:
        """Files of earlier releases, and of the command line, lack some of the three."""
        layer, provider = self.layer, self.layer.dataProvider()
        wanted = {"id": int, FIELD: str, NOTE: str}
        missing = [name for name in wanted if provider.fields().lookupField(name) < 0]
        if not missing:
            return
        if layer.isEditable():
            text = tr("{} needs fields for the verdict and the note. Stop editing it first.")
            raise OutputError(text.format(layer.name()))
        self._require(_Can.AddAttributes, "addAttributes", [field(n, wanted[n]) for n in missing])
        layer.updateFields()
        if "id" in missing:
            index = provider.fields().lookupField("id")
            numbers = {each.fid: {index: each.number} for each in self.rows}
            self._require(_Can.ChangeAttributeValues, "changeAttributeValues", numbers)

    def _require(self, capability: Any, method: str, argument: Any) -> None:
        provider = self.layer.dataProvider()
        provider.clearErrors()
        allowed = provider.capabilities() & capability and not self.layer.readOnly()
        # OGR's provider answers True to some failures, and only records them.
        if not (allowed and getattr(provider, method)(argument)) or provider.hasErrors():
            cause = next(iter(provider.errors()), tr("it is read-only")).rstrip(".")
            raise OutputError(
                tr(
                    "Nothing was saved to {}: {}. Close other programs that have it open, or "
                    "export the layer to a GeoPackage of your own and review that."
                ).format(self._path or self.layer.name(), cause)
            )

    def _file_identity(self) -> int | None:
        """Outside Windows, QGIS goes on writing to a file that has been deleted or replaced."""
        try:
            return self._path.stat().st_ino if self._path else None
        except OSError:
            return None


def _finding(feature: Any, place: int, row: dict[str, Any]) -> Finding:
    change = str(row.get("change") or row.get("state") or "")
    kind = EXCLUDED if is_excluded(row.get("to_map")) else str(row.get("kind") or change)
    number = _number(row.get("id", row.get("rank")))
    return Finding(
        feature.id(),
        int(number or place),
        kind,
        change,
        _number(row.get("area_m2")),
        str(row.get(FIELD) or "") or None,
        str(row.get(NOTE) or ""),
        feature.geometry().boundingBox().toString(_BOUNDS_DIGITS),
    )


def _number(value: Any) -> float:
    try:
        return float(value) if float(value) == float(value) else 0.0
    except (TypeError, ValueError):
        return 0.0
