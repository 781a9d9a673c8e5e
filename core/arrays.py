"""The array type of annotations, and arithmetic by row and by label."""

from typing import Any

import numpy as np
import numpy.typing as npt

#: Docstrings give shapes, element types and units.
Array = npt.NDArray[Any]


def group_means(label: Array, values: Array) -> Array:
    """The mean of `values` for each label from 0 up; 0 for a label that no row has."""
    return np.bincount(label, values) / np.maximum(np.bincount(label), 1)


def row_dots(one: Array, other: Array) -> Array:
    """The dot product of each row of `one` with the same row of `other`."""
    return np.einsum("ij,ij->i", one, other)
