"""What older releases of the libraries get wrong. `make test-matrix` runs these on them."""

import re
from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.data import CHECKOUT
from lidarchange.core.io.cloud import Cloud, open_source, read_chunks, read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.parallel import threads
from lidarchange.core.progress import Progress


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


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("origins", [False, True])
def test_a_cloud_that_is_read_in_part_gives_the_same_points(town, tmp_path, count, origins):
    survey = town.simulation.before.survey
    random, points = np.random.default_rng(0), survey.points
    sensor = points.xyz - survey.rays.direction * survey.rays.length[:, None]
    colour = random.integers(1, 255, (len(points), 3), np.uint8)
    channel = random.integers(0, 4, len(points), np.uint8)
    points = replace(points, colour=colour, channel=channel, origin=sensor if origins else None)
    write_cloud(Cloud.from_points(points, Frame()), path := tmp_path / "a.laz")

    with threads(count):
        whole, part = (read_cloud(path, whole=each).points(Frame()) for each in (True, False))

    assert not np.array_equal(whole.colour, part.colour)
    assert (part.origin is not None) == origins
    for name in vars(whole).keys() - {"colour"}:
        assert np.array_equal(getattr(whole, name), getattr(part, name)), name


@pytest.mark.parametrize("as_folder", [False, True])
def test_a_source_that_is_held_open_is_whole_after_it_was_read_in_part(town, tmp_path, as_folder):
    points = town.simulation.before.survey.points.take(slice(2000))
    colour = np.random.default_rng(0).integers(1, 255, (len(points), 3), np.uint8)
    cloud = Cloud.from_points(replace(points, colour=colour), Frame())
    write_cloud(cloud, path := tmp_path / "tiles" / "a.laz")

    with open_source(path.parent if as_folder else path, Progress()) as source:
        parts = read_cloud(source, whole=False), *read_chunks(source, 2000, whole=False)
        again = read_cloud(source)

    assert np.array_equal(again.records, cloud.records)
    assert not any(np.array_equal(part.records, cloud.records) for part in parts)
