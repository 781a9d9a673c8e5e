"""Every job that fits rays to a sample refuses a scan from the ground, however thin the sample."""

import numpy as np
import pytest

from lidarchange.core.blocks import sampler
from lidarchange.core.change.settings import Settings
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs import sampling
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.results import Outputs
from lidarchange.core.jobs.stream import build
from lidarchange.core.jobs.stream.job import Streaming, run_stream
from lidarchange.core.jobs.tiles.job import run_in_blocks
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.platform import looks_ground_based

POINTS, SAMPLE = 200_000, 2_000


def ground_at(distance):
    angle = np.random.default_rng(1).uniform(0, 2 * np.pi, len(distance))
    xyz = np.column_stack([distance * np.cos(angle), distance * np.sin(angle), 0 * angle])
    return Points.from_xyz(xyz, time=np.arange(len(xyz)) / 1e5)


def written(points, path):
    write_cloud(Cloud.from_points(points, Frame()), path)
    return SurveyFiles(path)


@pytest.fixture
def tripod(tmp_path, monkeypatch):
    """Points that crowd round a station. A sample of them is too sparse to look so by itself."""
    for module in (sampler, build):
        monkeypatch.setattr(module, "WHOLE_POINTS", 0)
    for module in (sampler, sampling):
        monkeypatch.setattr(module, "SAMPLE_POINTS", SAMPLE)
    points = ground_at(np.exp(np.random.default_rng(0).uniform(0, np.log(50), POINTS)))
    assert looks_ground_based(points) and not looks_ground_based(points.take(slice(SAMPLE)))
    return written(points, tmp_path / "tripod.las")


def refused():
    return pytest.raises(InputError, match=r"tripod\.las looks like a scan from the ground")


def test_blocks_refuse_a_large_scan_from_the_ground(tripod):
    with refused():
        run_in_blocks(tripod, tripod, Outputs(), Settings(), Progress())


def test_a_reference_is_not_built_from_a_large_scan_from_the_ground(tripod, tmp_path):
    with refused():
        build.build_reference(tripod, tmp_path / "a.lcref", Progress())


def test_a_stream_refuses_a_large_scan_from_the_ground(tripod, tmp_path):
    even = ground_at(30 * np.sqrt(np.random.default_rng(0).random(10_000)))
    build.build_reference(written(even, tmp_path / "air.las"), tmp_path / "a.lcref", Progress())
    with refused():
        run_stream(tmp_path / "a.lcref", tripod, Outputs(), Settings(), Streaming(), Progress())
