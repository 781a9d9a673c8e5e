"""A layer of findings as a worklist, on which the operator gives each feature a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.core import (
    Qgis,
    QgsAttributeEditorField,
    QgsCategorizedSymbolRenderer,
    QgsEditFormConfig,
    QgsEditorWidgetSetup,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRendererCategory,
    QgsSimpleLineSymbolLayer,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from ...core.codes import are_findings
from ..shared.compat import VERSION, tr
from . import build
from .fields import ALIASES

FIELD, NOTE = "review", "note"
#: The values of `FIELD`, as they are shown.
VERDICTS = {"confirmed": tr("Confirmed"), "rejected": tr("Rejected"), "unsure": tr("Unsure")}
#: What QGIS's value map takes for NULL.
_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"
_REJECTED_COLOUR = "#666666"
#: Unlike a field's bare name, this is NULL and no error in a file that lacks the field.
_VERDICT = f"attribute('{FIELD}')"
_LABEL = f"""concat(coalesce(attribute('id'), attribute('rank')),
  map_get(map('confirmed', ' ✓', 'unsure', ' ?'), coalesce({_VERDICT}, '')))"""
#: A label would hide an object under 3 mm on screen, unless the map is closer than 1:700.
#: With no CRS, the scale means nothing.
_IS_LABELLED = f"""{_VERDICT} IS NOT 'rejected'
  AND (@map_scale < max(700, sqrt(coalesce(attribute('area_m2'), 0)) / 0.003)
    OR coalesce(@layer_crs_definition, '') = '')"""


def holds_findings(layer: Any) -> bool:
    """Whether a layer is one of changed objects, map changes or height regions, of any release."""
    if not isinstance(layer, QgsVectorLayer):
        return False
    is_polygon = layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    return is_polygon and are_findings(layer.fields().names())


def own_fields(names: Sequence[str]) -> frozenset[str]:
    """Those that the operator added to a layer of findings. A tool's end with verdict and note."""
    return frozenset(names[names.index(FIELD) :] if FIELD in names else ()) - {FIELD, NOTE}


def categorise(layer: Any, expression: str, entries: Mapping[str, tuple[str, Any]]) -> None:
    """Draw features with the (legend text, symbol) of `expression`'s value, and label their ids.

    A confirmed feature gets a black border and a tick. A rejected one fades to a thin outline.
    """
    categories = [
        QgsRendererCategory(value, _bordered_if_confirmed(symbol), tr(label))
        for value, (label, symbol) in entries.items()
    ]
    faded = build.fill(_REJECTED_COLOUR, 0, 0.2)
    categories.append(QgsRendererCategory("rejected", faded, VERDICTS["rejected"]))
    value = f"if({_VERDICT} = 'rejected', 'rejected', {expression})"
    layer.setRenderer(QgsCategorizedSymbolRenderer(value, categories))
    _label(layer)


def _bordered_if_confirmed(symbol: Any) -> Any:
    border = QgsSimpleLineSymbolLayer(QColor(0, 0, 0, 0), 0.7)
    border.setOffset(-0.4)  # millimetres outwards, so that it hides nothing of a small object
    colour = QgsProperty.fromExpression(f"if({_VERDICT} = 'confirmed', '0,0,0,255', '0,0,0,0')")
    border.setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeColor, colour)
    symbol.appendSymbolLayer(border)
    return symbol


def _label(layer: Any) -> None:
    text = QgsTextFormat()
    text.setSize(8)
    halo = text.buffer()
    halo.setEnabled(True)
    halo.setSize(0.7)
    halo.setColor(QColor("white"))
    text.setBuffer(halo)
    labels = QgsPalLayerSettings()
    labels.setFormat(text)
    labels.isExpression = True
    labels.fieldName = f"if({_IS_LABELLED}, {_LABEL}, NULL)"
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


def add_form(layer: Any, title: str, order: str) -> None:
    """A form with the verdict and the note first. `title` and `order` are expressions.

    The measures are read-only; fields that the operator added are not.
    """
    fields = layer.fields()
    first = [index for index in map(fields.lookupField, (FIELD, NOTE)) if index >= 0]
    offer_choices(layer, FIELD, {_NULL: tr("Not reviewed"), **VERDICTS})

    form = layer.editFormConfig()
    form.setLayout(_designed_layout())
    form.clearTabs()
    root = form.invisibleRootContainer()
    rest = [i for i in range(fields.count()) if i not in first and fields[i].name() != "fid"]
    measures = ALIASES.keys() - own_fields(fields.names())
    for index in first + rest:
        root.addChildElement(QgsAttributeEditorField(fields[index].name(), index, root))
        form.setReadOnly(index, index in rest and fields[index].name() in measures)
    layer.setEditFormConfig(form)

    layer.setDisplayExpression(title)
    table = layer.attributeTableConfig()
    table.setSortExpression(order)
    layer.setAttributeTableConfig(table)


def offer_choices(layer: Any, name: str, labels: Mapping[str, str]) -> None:
    """Let the operator set a field, if the layer has it, to one of the keys of `labels`."""
    if (index := layer.fields().lookupField(name)) >= 0:
        choices = [{text: key} for key, text in labels.items()]
        layer.setEditorWidgetSetup(index, QgsEditorWidgetSetup("ValueMap", {"map": choices}))
        form = layer.editFormConfig()
        form.setReadOnly(index, False)
        layer.setEditFormConfig(form)


def _designed_layout() -> Any:
    if VERSION >= 33200:
        return Qgis.AttributeFormLayout.DragAndDrop
    return QgsEditFormConfig.EditorLayout.TabLayout
