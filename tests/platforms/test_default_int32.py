"""The imitation of Windows's default integer gives the types that numpy 1 has there."""

import numpy as np
import pytest

from lidarchange.tests.platforms.default_int32 import execute


def on_windows(expression):
    namespace = {"np": np, "mask": np.array([True, False, True])}
    execute(f"result = {expression}", "<test>", namespace)
    return namespace["result"]


@pytest.mark.parametrize(
    "expression",
    [
        "np.array([-1, 0, 1])",
        "np.arange(5) * 3",
        "np.zeros(3).astype(int)",
        "np.zeros(3, dtype=int)",
        "np.full(np.int64(3), -1)",
        "mask.sum()",
        "np.cumsum(mask)",
        "mask * 2",
        "np.where(mask, 1, 0)",
        "np.r_[0, 1:4]",
        "np.repeat([1, 2], np.flatnonzero(mask))",
        "np.indices((2, 2))",
    ],
)
def test_has_32_bits(expression):
    assert on_windows(expression).dtype == np.int32


@pytest.mark.parametrize(
    "expression",
    [
        "np.array([-1, 0, 1], np.int64) << 32",
        "np.array([2**40])",
        "np.zeros(3).astype('<i8')",
        "mask.sum(dtype=np.int64)",
        "np.flatnonzero(mask) + np.arange(2)",
        "np.argsort(mask)",
        "np.unique(mask, return_inverse=True)[1]",
    ],
)
def test_has_64_bits(expression):
    assert on_windows(expression).dtype == np.int64


@pytest.mark.parametrize(
    "expression",
    [
        "np.array([-1, 0, 1]) << 32",
        "np.full(3, 2**30).sum()",
        "np.prod([70_000, 70_000])",
        "np.arange(70_000) * 70_000",
        "np.array([5.4e9]).astype(int)",
    ],
)
def test_what_windows_would_wrap_around_is_an_error(expression):
    with pytest.raises(OverflowError):
        on_windows(expression)
