"""Reading real strips, and writing them as a case."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import laspy
import numpy as np
import pyproj
import shapely
from scipy.spatial import cKDTree

from ...core.arrays import Array
from ...core.codes import Truth
from ...core.io.writers.geojson import Feature, write_geojson

EPOCHS = ("before", "after")
#: What a thing that only the earlier, or only the later, survey holds has done.
CHANGES = ("disappeared", "appeared")

UNCLASSIFIED, GROUND, TREE, BUILDING, OVERLAP = 1, 2, 5, 6, 12
#: Ground and buildings stop a pulse. AHN leaves its trees unclassified.
SOLID, FOLIAGE = (GROUND, BUILDING), (UNCLASSIFIED, TREE)
#: Metres. Lower things may be cars and people, which really moved between the strips.
CLUTTER_HEIGHT = 3.5

#: The limit of point format 1, and the unit of `scan_angle` in formats 6 and up.
_HIGHEST_CLASS, _DEGREES_PER_STEP = 31, 0.006
_COPIED = "x y z intensity return_number number_of_returns point_source_id gps_time"


def read_strips(paths: Sequence[Path], epsg: int) -> laspy.LasData:
    """The files as one LAS 1.2 cloud of point format 1, in millimetres."""
    files = [laspy.read(path) for path in paths]
    header = laspy.LasHeader(version="1.2", point_format=1)
    header.scales, header.offsets = np.full(3, 0.001), np.floor(files[0].header.mins)
    header.add_crs(pyproj.CRS(epsg))
    cloud = laspy.LasData(header)
    for name in _COPIED.split():
        cloud[name] = np.concatenate([np.asarray(each[name]) for each in files])
    classes = np.concatenate([np.asarray(each.classification) for each in files])
    cloud.classification = np.where(classes > _HIGHEST_CLASS, UNCLASSIFIED, classes)
    cloud.scan_angle_rank = np.concatenate([_scan_degrees(each) for each in files]).astype(np.int8)
    return cloud


def _scan_degrees(cloud: laspy.LasData) -> Array:
    if cloud.point_format.id < 6:
        return np.asarray(cloud.scan_angle_rank)
    return np.round(cloud.scan_angle * _DEGREES_PER_STEP)


def select_strips(cloud: laspy.LasData, strips: Sequence[int]) -> laspy.LasData:
    present = np.unique(cloud.point_source_id).tolist()
    if missing := sorted(set(strips) - set(present)):
        raise ValueError(f"The files have no strip {missing[0]}. Choose from {present}.")
    return take(cloud, np.isin(cloud.point_source_id, strips))


def take(cloud: laspy.LasData, rows: Array) -> laspy.LasData:
    part = laspy.LasData(deepcopy(cloud.header), cloud.points[rows].copy())
    part.update_header()
    return part


def pooled(clouds: Sequence[laspy.LasData]) -> tuple[Array, Array]:
    """The coordinates and the classes of all the clouds' points."""
    classes = [np.asarray(cloud.classification) for cloud in clouds]
    return np.vstack([cloud.xyz for cloud in clouds]), np.concatenate(classes)


def untouched_truth(cloud: laspy.LasData) -> Array:
    """Ground, buildings and tall things are unchanged. Low clutter is not scored."""
    xyz, classes = pooled([cloud])
    ground = xyz[classes == GROUND]
    height = xyz[:, 2] - ground[cKDTree(ground[:, :2]).query(xyz[:, :2])[1], 2]
    tall = np.isin(classes, (*FOLIAGE, OVERLAP)) & (height > CLUTTER_HEIGHT)
    fixed = np.isin(classes, SOLID) | tall
    return np.where(fixed, Truth.UNCHANGED, Truth.NOT_SCORED).astype(np.uint8)


def add_bytes(cloud: laspy.LasData, **attributes: Array) -> None:
    cloud.add_extra_dims([laspy.ExtraBytesParams(name, np.uint8) for name in attributes])
    for name, values in attributes.items():
        cloud[name] = values


def write_case(folder: Path, clouds: Sequence[laspy.LasData], known: Sequence[Feature]) -> None:
    """before.laz, after.laz, and planted.geojson with each known change's outline and fields."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, cloud in zip(EPOCHS, clouds):
        cloud.write(folder / f"{name}.laz")
    rounded = [(shapely.set_precision(outline, 0.01), fields) for outline, fields in known]
    write_geojson(folder / "planted.geojson", rounded, clouds[0].header.parse_crs().to_wkt())
