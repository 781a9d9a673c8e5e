"""The methods. Nothing here imports QGIS."""

from . import aliases

aliases.install()
