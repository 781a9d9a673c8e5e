"""The methods. Nothing here imports QGIS."""
