"""A bundled model, whose survey inputs take what the tools' own do."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from ..algorithms.shared import manual, parameters


class BundledModel(QgsProcessingModelAlgorithm):
    """A model file can only ask for a file, or for a cloud that this QGIS can open by itself.

    These ask for a file, and get the tools' parameter in its place: a loaded layer or any path.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.is_valid = self.fromFile(str(path))
        surveys = [
            parameters.cloud(each.name(), each.description(), each.help())
            for each in self.parameterDefinitions()
            if each.type() == "file" and "*.laz" in each.fileFilter()
        ]
        for survey in surveys:
            self.updateModelParameter(survey)

    def createInstance(self) -> BundledModel:
        model = BundledModel(self._path)
        model.setProvider(self.provider())
        return model

    def helpUrl(self) -> str:
        return manual.url("tools", "models")
