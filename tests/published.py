"""One small cloud in each form that surveys are published in."""

from types import SimpleNamespace
from unittest import mock

import laspy
import numpy as np
from pyproj import CRS

from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.source import Extent
from lidarchange.core.io.writers import octree
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.ept import write_ept
from lidarchange.core.io.writers.vpc import write_vpc
from lidarchange.core.progress import Progress

CORNER, SIDE = np.array([500_000.0, 5_400_000.0]), 800
EXTENT = Extent((500_100.0005, 5_400_330.0005, 500_220.0005, 5_400_430.0005))


def publish(folder, count=120_000, seed=1):
    """plain.laz, cloud.copc.laz, ept/, and tiles/ with tiles.vpc. The octrees have many nodes."""
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = [0.001] * 3, [*CORNER, 0]
    header.add_crs(CRS.from_epsg(32632))
    las, random = laspy.LasData(header), np.random.default_rng(seed)
    las.x, las.y = (CORNER + random.uniform(0, SIDE, (count, 2))).T
    las.z = random.uniform(0, 2, count)
    cloud = read_cloud(las)
    with mock.patch.object(octree, "LEAF_POINTS", 1000):
        write_cloud(cloud, folder / "plain.laz")
        write_cloud(cloud, folder / "cloud.copc.laz")
        write_ept(cloud, folder / "ept")
        quarter, tiles = (cloud.xyz()[:, :2] - CORNER >= SIDE / 2), []
        for place in np.ndindex(2, 2):
            tiles.append(folder / "tiles" / "{}-{}.copc.laz".format(*place))
            write_cloud(cloud.take((quarter == place).all(axis=1)), tiles[-1])
    write_vpc(folder / "tiles.vpc", tiles, Progress())
    return SimpleNamespace(folder=folder, cloud=cloud)


def sorted_xyz(xyz):
    return xyz[np.lexsort(xyz.round(4).T)]


def in_box(cloud, bounds, margin):
    xyz, (low, high) = cloud.xyz(), np.reshape(bounds, (2, 2))
    return sorted_xyz(xyz[((xyz[:, :2] >= low - margin) & (xyz[:, :2] <= high + margin)).all(1)])
