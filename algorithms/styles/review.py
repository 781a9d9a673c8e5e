"""A layer as a worklist, on which the operator confirms or rejects each feature in `review`."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsAttributeEditorField, QgsEditFormConfig, QgsEditorWidgetSetup

from ..shared import tr
from ..shared.compat import VERSION
from . import build

FIELD = "review"
#: What QGIS's value map takes for NULL.
_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"
_REJECTED_COLOUR = "#666666"


def categorise(layer: Any, expression: str, legend: build.Legend) -> None:
    """As `build.categorise`, but a rejected feature fades to a thin grey outline."""

    def symbol(colour: str) -> Any:
        return build.fill(colour, 0, 0.2) if colour == _REJECTED_COLOUR else build.fill(colour)

    entries = {str(value): entry for value, entry in legend.items()}
    entries["rejected"] = (tr("Rejected"), _REJECTED_COLOUR)
    value = f"if({FIELD} = 'rejected', 'rejected', to_string({expression}))"
    build.categorise(layer, value, entries, symbol)


def add_form(layer: Any, title: str, order: str) -> None:
    """A form with the verdict first and the rest read-only. `title` and `order` are expressions."""
    fields = layer.fields()
    verdict = fields.lookupField(FIELD)
    choices = [
        {tr("Not reviewed"): _NULL},
        {tr("Confirmed"): "confirmed"},
        {tr("Rejected"): "rejected"},
    ]
    layer.setEditorWidgetSetup(verdict, QgsEditorWidgetSetup("ValueMap", {"map": choices}))

    form = layer.editFormConfig()
    form.setLayout(_designed_layout())
    form.clearTabs()
    root = form.invisibleRootContainer()
    measures = [i for i in range(fields.count()) if i != verdict and fields[i].name() != "fid"]
    for index in (verdict, *measures):
        root.addChildElement(QgsAttributeEditorField(fields[index].name(), index, root))
        form.setReadOnly(index, index != verdict)
    layer.setEditFormConfig(form)

    layer.setDisplayExpression(title)
    table = layer.attributeTableConfig()
    table.setSortExpression(order)
    layer.setAttributeTableConfig(table)


def _designed_layout() -> Any:
    if VERSION >= 33200:
        return Qgis.AttributeFormLayout.DragAndDrop
    return QgsEditFormConfig.EditorLayout.TabLayout
