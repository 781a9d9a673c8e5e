"""The Python names that a release documented import from their old modules, and take its calls.

Each line of `released_names.txt` is "module:name", then its parameters; "=" marks keyword-only.
Add lines, and never change one.
"""

import importlib
import inspect
from operator import attrgetter
from pathlib import Path

import pytest

from lidarchange.core.aliases import MOVED

LINES = Path(__file__).with_name("released_names.txt").read_text("utf-8").splitlines()
RELEASED = {name: parameters for name, *parameters in map(str.split, LINES)}


@pytest.mark.parametrize("released", RELEASED)
def test_a_released_name_takes_its_released_arguments(released):
    module, name = released.split(":")
    old = importlib.import_module(f"lidarchange.core.{module}")
    found = attrgetter(name)(old)
    assert callable(found)
    assert not hasattr(old, "no_such_name")
    if parameters := RELEASED[released]:
        positional = [each for each in parameters if not each.endswith("=")]
        keywords = [each[:-1] for each in parameters if each.endswith("=")]
        signature = inspect.signature(found)
        assert list(signature.parameters)[: len(positional)] == positional
        signature.bind(*positional, **dict.fromkeys(keywords))  # nothing new is required


def test_every_alias_is_tested():
    assert set(MOVED) <= {released.partition(":")[0] for released in RELEASED}
