"""An extent gives exactly the points in it and its margin, and reads little else."""

import json
import struct
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer

from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import describe_cloud, read_chunks, read_cloud
from lidarchange.core.io.readers.copc import CopcReader
from lidarchange.core.io.source import CloudSource, Extent
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.progress import Progress
from lidarchange.tests.published import CORNER, EXTENT, in_box, publish, sorted_xyz

KINDS = ["plain.laz", "cloud.copc.laz", "ept/ept.json", "tiles", "tiles.vpc"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return publish(tmp_path_factory.mktemp("site"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_gives_the_points_of_the_extent_and_its_margin(site, kind):
    source = CloudSource(site.folder / kind, extent=EXTENT)
    expected = in_box(site.cloud, EXTENT.bounds, EXTENT.margin)
    assert 0 < len(expected) < len(site.cloud) / 10
    np.testing.assert_allclose(sorted_xyz(read_cloud(source).xyz()), expected, atol=1e-6, rtol=0)
    assert sum(map(len, read_chunks(source, 100))) == describe_cloud(source).count == len(expected)


@pytest.mark.parametrize("name", ["out.laz", "out.copc.laz"])
def test_the_margin_is_not_written(site, tmp_path, name):
    cloud = read_cloud(CloudSource(site.folder / "plain.laz", extent=EXTENT))
    write_cloud(cloud, tmp_path / name, {"east": cloud.xyz()[:, 0]})
    written = read_cloud(tmp_path / name)
    assert len(written) == len(in_box(site.cloud, EXTENT.bounds, 0))
    np.testing.assert_allclose(written.attribute("east"), written.xyz()[:, 0], atol=1e-6, rtol=0)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_an_extent_in_another_crs(site, kind):
    to_degrees = Transformer.from_crs(32632, 4326, always_xy=True)
    degrees = Extent(to_degrees.transform_bounds(*EXTENT.bounds), "EPSG:4326")
    count = read_cloud(CloudSource(site.folder / kind, extent=degrees)).in_extent().sum()
    assert count == pytest.approx(len(in_box(site.cloud, EXTENT.bounds, 0)), rel=0.02)


def test_what_lies_clear_of_the_extent_is_not_opened(tmp_path):
    site = publish(tmp_path)
    (tmp_path / "tiles" / "1-1.copc.laz").unlink()
    for node in (tmp_path / "ept" / "ept-data").glob("1-1-1-*"):
        node.unlink()
    for kind in ("tiles.vpc", "ept/ept.json"):
        assert len(read_cloud(CloudSource(tmp_path / kind, extent=EXTENT)))
        with pytest.raises(InputError, match="does not exist"):
            read_cloud(tmp_path / kind)
    reader = CopcReader(tmp_path / "cloud.copc.laz", "cloud", Progress(), ExitStack())
    reader.narrow(np.reshape(EXTENT.bounds, (2, 2)))
    assert reader.count < len(site.cloud) / 2


def test_an_index_without_bounds_is_no_obstacle(site):
    index = json.loads((site.folder / "tiles.vpc").read_text())
    for item in index["features"]:
        del item["properties"]
    (site.folder / "bare.vpc").write_text(json.dumps(index))
    found = read_cloud(CloudSource(site.folder / "bare.vpc", extent=EXTENT))
    assert len(found) == len(in_box(site.cloud, EXTENT.bounds, EXTENT.margin))


def test_an_octree_that_lies_elsewhere_is_not_believed(site, tmp_path):
    data = bytearray((site.folder / "cloud.copc.laz").read_bytes())
    struct.pack_into("<d", data, 429, CORNER[0] + 600)
    (tmp_path / "moved.copc.laz").write_bytes(data)
    found = read_cloud(CloudSource(tmp_path / "moved.copc.laz", extent=EXTENT))
    assert len(found) == len(in_box(site.cloud, EXTENT.bounds, EXTENT.margin))


def test_a_hierarchy_that_lacks_a_node_is_refused(site, tmp_path):
    data = bytearray((site.folder / "cloud.copc.laz").read_bytes())
    (root,) = struct.unpack_from("<Q", data, 469)
    struct.pack_into("<i", data, root + 28, 0)
    (tmp_path / "lacking.copc.laz").write_bytes(data)
    with pytest.raises(InputError, match="hierarchy does not match"):
        read_cloud(CloudSource(tmp_path / "lacking.copc.laz", extent=EXTENT))


@pytest.mark.parametrize("kind", KINDS)
def test_an_extent_that_misses_the_cloud_is_refused(site, kind):
    with pytest.raises(InputError, match=r"no points in the extent \(x 0 to 9, y 0 to 9\)"):
        read_cloud(CloudSource(site.folder / kind, extent=Extent((0, 0, 9, 9))))


@pytest.mark.parametrize("given", [(1, 2, 3), (3, 0, 1, 5), (0, 0, np.nan, 1), "1234", 5])
def test_what_is_no_rectangle_is_refused(given):
    with pytest.raises(InputError, match="west, south, east and north"):
        Extent.of(given)


def test_an_unknown_crs_is_refused(site):
    with pytest.raises(InputError, match="is unknown"):
        read_cloud(CloudSource(site.folder / "plain.laz", extent=replace(EXTENT, crs="EPSG:0")))
