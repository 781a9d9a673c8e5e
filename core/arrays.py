"""The array type of annotations, and arithmetic by row and by label."""

from typing import TYPE_CHECKING, Any

import numpy as np

# Docstrings give shapes, element types and units.
if TYPE_CHECKING:
    Array = np.ndarray[Any, np.dtype[Any]]
else:  # numpy 1.20 takes no type arguments
    Array = np.ndarray


def group_means(label: Array, values: Array) -> Array:
    """The mean of `values` for each label from 0 up; 0 for a label that no row has."""
    return np.bincount(label, values) / np.maximum(np.bincount(label), 1)


def row_dots(one: Array, other: Array) -> Array:
    """The dot product of each row of `one` with the same row of `other`."""
    return np.einsum("ij,ij->i", one, other)
