"""Loads the translation for QGIS's language, where there is one."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QTranslator

FOLDER = Path(__file__).parents[1] / "i18n"


def install_translation() -> None:
    application = QgsApplication.instance()
    translator = QTranslator(application)
    if translator.load(f"lidarchange_{QgsApplication.locale()}", str(FOLDER)):
        application.installTranslator(translator)
