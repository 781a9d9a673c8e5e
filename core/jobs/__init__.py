"""Files in, files out: each tool's job, as QGIS, the Python API and the command run it."""

from typing import Any

#: A job's layers, rasters and figures, by the names that the Python API gives them.
Products = dict[str, Any]
