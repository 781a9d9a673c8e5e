"""The array type used in annotations. Docstrings give shapes, element types and units."""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
