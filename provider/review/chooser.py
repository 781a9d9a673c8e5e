"""Asks for the surveys of a layer that does not name them, or whose files have moved."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLabel

from ...algorithms.shared.compat import tr
from ...algorithms.shared.parameters import file_filter
from ...core.io.source import CloudSource
from ...core.review.links import SurveyLinks


class SurveyChooser(QDialog):
    def __init__(self, links: SurveyLinks, parent: Any) -> None:
        super().__init__(parent)
        self._links, self.files = links, (QgsFileWidget(), QgsFileWidget())
        self.setWindowTitle(tr("Surveys to show"))
        self.setMinimumWidth(520)
        layout = QFormLayout(self)
        text = tr(
            "Choose the run's result points, which have its verdicts, or the surveys themselves. "
            "The choice is saved with the project."
        )
        layout.addRow(QLabel(text, wordWrap=True))
        labels = tr("Earlier"), tr("Later")
        for label, widget, sources in zip(labels, self.files, (links.earlier, links.later)):
            widget.setFilter(file_filter(tr("Point clouds"), "*.laz *.las *.vpc *.lcref ept.json"))
            widget.setFilePath(str(sources[0].path) if sources else "")
            layout.addRow(label, widget)
        standard = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(standard.Ok | standard.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout.addRow(buttons)

    def links(self) -> SurveyLinks:
        """An epoch that was left as it was keeps all its clouds."""

        def chosen(widget: Any, old: tuple[CloudSource, ...]) -> tuple[CloudSource, ...]:
            if not widget.filePath():
                return ()
            path = Path(widget.filePath())
            return old if old and path == Path(old[0].path) else (CloudSource(path),)

        earlier, later = map(chosen, self.files, (self._links.earlier, self._links.later))
        return replace(self._links, earlier=earlier, later=later)
