"""Faults of a delivery, each made from a sound survey. Added points come last, with `truth` 0."""

from __future__ import annotations

import laspy
import numpy as np
from pyproj import CRS, Transformer

from ..core.arrays import Array
from ..core.checks.heights import FOOT
from ..core.codes import Asprs
from ..core.spatial.components import search_tree
from .makers.strips import take


def copy_of(cloud: laspy.LasData) -> laspy.LasData:
    return take(cloud, np.arange(len(cloud)))


def in_feet(cloud: laspy.LasData) -> laspy.LasData:
    """Heights in feet, under the same CRS."""
    changed = copy_of(cloud)
    changed.z = np.asarray(cloud.z) / FOOT
    return changed


def ground_alone(cloud: laspy.LasData) -> laspy.LasData:
    return take(cloud, np.flatnonzero(np.asarray(cloud.classification) == Asprs.GROUND))


def with_haze(
    cloud: laspy.LasData, share: float = 0.02, heights: tuple[float, float] = (30, 200)
) -> laspy.LasData:
    """`share` more points, scattered between `heights` above the lowest ground."""
    rng = np.random.default_rng(0)
    xyz = cloud.xyz[rng.choice(len(cloud), round(share * len(cloud)))]
    xyz[:, 2] = np.quantile(cloud.z, 0.05) + rng.uniform(*heights, len(xyz))
    return with_points(cloud, xyz)


def with_weather(cloud: laspy.LasData, height: float = 180, count: int = 4000) -> laspy.LasData:
    """A weather cloud some 25 m wide, `height` above the middle."""
    offsets = np.random.default_rng(0).normal((0, 0, height), (6, 6, 3), (count, 3))
    return with_points(cloud, np.median(cloud.xyz, axis=0) + offsets)


def with_points(cloud: laspy.LasData, xyz: Array) -> laspy.LasData:
    """With unclassed single returns at `xyz`, recorded just after those below them."""
    below = search_tree(cloud.xyz[:, :2]).query(xyz[:, :2])[1]
    changed, added = take(cloud, np.r_[: len(cloud), below]), slice(len(cloud), None)
    _assign(changed, added, x=xyz[:, 0], y=xyz[:, 1], z=xyz[:, 2], classification=1, truth=0)
    _assign(changed, added, return_number=1, number_of_returns=1)
    _assign(changed, added, gps_time=np.asarray(cloud.gps_time)[below] + 5e-7)
    return changed


def flooded(cloud: laspy.LasData, east: float, level: float) -> laspy.LasData:
    """West of `east`, a bathymetric water surface at `level`."""
    changed = laspy.convert(cloud, point_format_id=6, file_version="1.4")
    wet = np.asarray(cloud.x) < east
    waves = level + np.random.default_rng(0).normal(0, 0.03, wet.sum())
    _assign(changed, wet, z=waves, classification=Asprs.WATER_SURFACE.value, truth=0)
    _assign(changed, wet, return_number=1, number_of_returns=1)
    return changed


def normalised(cloud: laspy.LasData) -> laspy.LasData:
    """Heights above the nearest ground point."""
    changed, ground = copy_of(cloud), ground_alone(cloud).xyz
    changed.z = cloud.z - ground[search_tree(ground[:, :2]).query(cloud.xyz[:, :2])[1], 2]
    return changed


def in_degrees(cloud: laspy.LasData, step: float) -> laspy.LasData:
    """Longitude and latitude, stored in steps of `step` degrees."""
    to_degrees = Transformer.from_crs(cloud.header.parse_crs(), 4326, always_xy=True)
    lon, lat = to_degrees.transform(*cloud.xyz.T[:2])
    changed = copy_of(cloud)
    changed.header.vlrs = [v for v in changed.header.vlrs if v.user_id != "LASF_Projection"]
    changed.header.add_crs(CRS(4326))
    scales, offsets = np.array([step, step, 0.001]), np.round([lon[0], lat[0], 0])
    changed.header.scales = changed.points.scales = scales
    changed.header.offsets = changed.points.offsets = offsets
    changed.x, changed.y, changed.z = lon, lat, np.asarray(cloud.z)
    return changed


def _assign(cloud: laspy.LasData, rows: Array | slice, **values: object) -> None:
    for name, value in values.items():
        column = np.array(getattr(cloud, name))
        column[rows] = value
        setattr(cloud, name, column)
