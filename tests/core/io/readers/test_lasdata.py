"""A laspy.LasData is read as its file would be."""

import laspy
import numpy as np
import pytest
from laspy.vlrs.vlrlist import VLRList
from pyproj import CRS

from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import describe_cloud, read_chunks, read_cloud
from lidarchange.core.io.outputs import check_outputs
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud


def made(point_format=6, version="1.4"):
    header = laspy.LasHeader(point_format=point_format, version=version)
    header.add_crs(CRS.from_epsg(28992))
    header.add_extra_dim(laspy.ExtraBytesParams("width", "u2", scales=[0.5], offsets=[1.0]))
    las = laspy.LasData(header)
    las.x, las.y, las.z = np.random.default_rng(1).uniform(0, 50, (3, 300))
    las.width = np.arange(300) + 1.0
    return las


@pytest.mark.parametrize(("point_format", "version"), [(1, "1.2"), (7, "1.4")])
def test_it_reads_like_its_file(tmp_path, point_format, version):
    las = made(point_format, version)
    cloud, info = read_cloud(las), describe_cloud(las)
    las.write(tmp_path / "a.las")
    filed = read_cloud(tmp_path / "a.las")
    assert cloud.records.tobytes() == filed.records.tobytes()
    assert cloud.georeference.crs.to_epsg() == 28992
    assert np.array_equal(cloud.attribute("width"), las.width)
    assert np.allclose(info.bounds, filed.bounds)
    assert np.array_equal(np.concatenate([part.xyz() for part in read_chunks(las, 70)]), las.xyz)
    assert not np.shares_memory(cloud.records, las.points.array)


def test_a_crs_in_an_extended_record_and_a_strided_selection():
    las = made()
    las.evlrs = VLRList(las.vlrs.extract("WktCoordinateSystemVlr"))
    las.points = las.points[::3]
    cloud = read_cloud(las)
    assert cloud.georeference.crs.to_epsg() == 28992
    assert np.array_equal(cloud.xyz(), las.xyz)


def test_one_read_from_copc_can_be_written_again(tmp_path):
    write_cloud(read_cloud(made()), tmp_path / "a.copc.laz")
    las = laspy.read(tmp_path / "a.copc.laz")
    write_cloud(read_cloud(las), tmp_path / "b.laz")
    again = laspy.read(tmp_path / "b.laz")
    assert np.array_equal(again.width, las.width)
    assert again.header.parse_crs().to_epsg() == 28992


def test_its_name_is_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = CloudSource.of(made(), "before.laz")
    check_outputs(["before.laz"], [source, made()])
    assert read_cloud(source).name == "before.laz"


def test_what_is_no_cloud_or_empty_is_refused():
    with pytest.raises(InputError, match=r"Give a path or a laspy\.LasData"):
        read_cloud(np.zeros((5, 3)))
    with pytest.raises(InputError, match="holds no points"):
        read_cloud(laspy.create())
