"""What older releases of the libraries get wrong. `make test-matrix` runs these on them."""

import re

import numpy as np

from lidarchange.benchmarks.data import CHECKOUT
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.cloud import write_cloud


def test_the_versions_that_are_tested_are_the_lowest_allowed():
    allowed = re.findall(r'^  "(\w+)>=([\d.]+)",', (CHECKOUT / "pyproject.toml").read_text(), re.M)
    tested = re.findall(
        r"^(\w+)==([\d.]+)", (CHECKOUT / "requirements-oldest.txt").read_text(), re.M
    )

    assert dict(tested) == {name: v if v.count(".") == 2 else f"{v}.0" for name, v in allowed}


def test_a_chunk_size_of_zero_means_variable(town, tmp_path):
    path = tmp_path / "rlas.copc.laz"
    write_cloud(read_cloud(town.before), path, {})
    expected = read_cloud(path).xyz()
    content = bytearray(path.read_bytes())
    size = content.index(b"laszip encoded") + 52 + 12
    assert content[size : size + 4] == b"\xff" * 4
    content[size : size + 4] = bytes(4)
    path.write_bytes(content)

    assert np.array_equal(read_cloud(path).xyz(), expected)
