"""Real QGIS opens what we write, and finds the added attribute behind any others."""

import numpy as np
import pytest

from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.ept import write_ept
from lidarchange.core.io.writers.vpc import write_vpc

BLUE = "#0000ff"


def has_provider(name):
    from qgis.core import QgsProviderRegistry

    return name in QgsProviderRegistry.instance().providerList()


def assert_east_is_blue(path, provider, cloud, draw, extent=None):
    from qgis.core import QgsPointCloudCategory, QgsPointCloudClassifiedRenderer
    from qgis.PyQt.QtGui import QColor

    from lidarchange.scripts.headless import cloud_layer

    layer = cloud_layer(path, provider)
    assert layer.isValid() and layer.pointCount() == len(cloud)
    assert layer.crs().isValid() == bool(cloud.georeference.crs_wkt)
    renderer = QgsPointCloudClassifiedRenderer()
    renderer.setAttribute("change")
    renderer.setCategories([QgsPointCloudCategory(3, QColor(BLUE), "east")])
    layer.setRenderer(renderer)
    x, width = draw([layer], extent).where(BLUE)[:, 0], np.ptp(cloud.bounds[:, 0])
    assert len(x) and x.min() > cloud.centre[0] - 0.02 * width


def east_of_centre(cloud):
    return {"change": np.where(cloud.xyz()[:, 0] > cloud.centre[0], 3, 1).astype(np.uint16)}


@pytest.mark.parametrize(
    "name",
    [
        "pdal_extrabytes.las",
        "laspy_unregistered_extra_bytes.las",
        "laspy_fullwave.laz",
        "laspy_append-bug.laz",
        "rlas_extra_byte.laz",
        "pdal_mvk-thin.las",
        "pdal_epsg_4326.las",
    ],
)
def test_results_of_awkward_files_are_drawn(data, tmp_path, draw, name):
    cloud = read_cloud(data / "formats" / name)
    write_cloud(cloud, tmp_path / "a.copc.laz", east_of_centre(cloud))
    if has_provider("copc"):
        assert_east_is_blue(tmp_path / "a.copc.laz", "copc", cloud, draw)
    ept = write_ept(read_cloud(tmp_path / "a.copc.laz"), tmp_path / "ept")
    assert_east_is_blue(ept, "ept", cloud, draw)


def test_a_virtual_point_cloud_is_drawn(town, tmp_path, draw):
    if not has_provider("vpc"):
        pytest.skip("this QGIS has no virtual point clouds")
    cloud = read_cloud(town.before)
    north, change = cloud.xyz()[:, 1] > cloud.centre[1], east_of_centre(cloud)["change"]
    tiles = [tmp_path / f"{name}.copc.laz" for name in ("nord é", "sud")]
    for path, rows in zip(tiles, (north, ~north)):
        write_cloud(cloud.take(rows), path, {"change": change[rows].astype(np.float64)})
    write_vpc(tmp_path / "all.vpc", tiles)
    # Zoomed out, QGIS shows only the tiles' outlines.
    close_up = (*(cloud.centre[:2] - 10), *(cloud.centre[:2] + 10))
    assert_east_is_blue(tmp_path / "all.vpc", "vpc", cloud, draw, close_up)
    assert '"truth"' not in (tmp_path / "all.vpc").read_text()
