"""A survey's field in a tool's dialog: QGIS's own, with a button for what that cannot choose."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsApplication, QgsPointCloudLayer, QgsProcessingContext, QgsProject
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsGui, QgsProcessingGui
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog, QHBoxLayout, QMenu, QToolButton, QWidget

from .compat import tr
from .parameters import file_filter

_Type = QgsProcessingGui.WidgetType


class SurveyWidget:
    """Processing calls this class for a wrapper. Models and batches get QGIS's own."""

    def __new__(cls, parameter: Any, dialog: Any, *_: Any) -> Any:
        registry, kind = QgsGui.processingGuiRegistry(), type(dialog).__name__
        if kind == "ModelerParametersDialog":
            place = dialog.model, dialog.childId
            wrapper = registry.createModelerParameterWidget(*place, parameter, dialog.context)
        elif kind == "BatchAlgorithmDialog":
            wrapper = registry.createParameterWidgetWrapper(parameter, _Type.Batch)
        else:
            wrapper = _WithButton(parameter)
        wrapper.setDialog(dialog)
        return wrapper


class _WithButton(QgsAbstractProcessingParameterWidgetWrapper):
    """A list of layers gains folders, and a folder's field gains layers and VPC files."""

    def __init__(self, parameter: Any) -> None:
        super().__init__(parameter, _Type.Standard)
        registry, self._context = QgsGui.processingGuiRegistry(), QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._own = registry.createParameterWidgetWrapper(parameter, _Type.Standard)
        self._own.setParent(self)
        self._own.widgetValueHasChanged.connect(self._announce)

    def setWidgetContext(self, context: Any) -> None:
        super().setWidgetContext(context)
        self._own.setWidgetContext(context)

    def createWidget(self) -> QWidget:
        row, button = QWidget(), QToolButton()
        if self.parameterDefinition().type() == "file":
            button.setIcon(QgsApplication.getThemeIcon("/mIconPointCloudLayer.svg"))
            button.setToolTip(tr("Choose a virtual point cloud or a layer"))
            button.setMenu(QMenu(button))
            button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
            button.menu().aboutToShow.connect(self._list_layers)
        else:
            button.setIcon(QgsApplication.getThemeIcon("/mIconFolder.svg"))
            button.setToolTip(tr("Choose a folder of tiles"))
            button.clicked.connect(self._choose_folder)
        button.setObjectName(f"{self.parameterDefinition().name()}_button")
        layout = QHBoxLayout(row)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._own.createWrappedWidget(self._context), 1)
        layout.addWidget(button, 0, Qt.AlignmentFlag.AlignTop)
        return row

    def setWidgetValue(self, value: Any, context: Any) -> None:
        self._own.setParameterValue(value, context)

    def widgetValue(self) -> Any:
        return self._own.parameterValue()

    def _announce(self) -> None:
        self.widgetValueHasChanged.emit(self)

    def _list_layers(self) -> None:
        menu = self.sender()
        menu.clear()
        menu.addAction(tr("Virtual point cloud…"), self._choose_file)
        for layer in QgsProject.instance().mapLayers().values():
            if isinstance(layer, QgsPointCloudLayer):
                menu.addAction(layer.name().replace("&", "&&"), partial(self._set, layer.source()))

    def _choose_folder(self) -> None:
        self._set(QFileDialog.getExistingDirectory(self.wrappedWidget(), tr("Folder of tiles")))

    def _choose_file(self) -> None:
        kinds = file_filter(tr("Virtual point clouds"), "*.vpc *.vpz")
        self._set(QFileDialog.getOpenFileName(self.wrappedWidget(), "", "", kinds)[0])

    def _set(self, path: str) -> None:
        if path:
            self._own.setParameterValue(path, self._context)
