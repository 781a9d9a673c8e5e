"""Input files made by laspy, which is independent of our own reader and writers."""

import struct

import laspy
import numpy as np
import pyproj

from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.progress import Progress

UTM = "EPSG:32632"
CORNER = (500_000.0, 5_400_000.0, 100.0)


def field(count=500, size=100.0, seed=0):
    return np.random.default_rng(seed).random((count, 3)) * (size, size, 10) + CORNER


def make_las(path, xyz=None, point_format=1, crs=UTM, scales=(0.001,) * 3, vlrs=(), **values):
    """`values` are standard attributes, or else extras; `offsets` is the header's."""
    xyz = field() if xyz is None else np.asarray(xyz, float)
    header = laspy.LasHeader(point_format=point_format)
    header.scales = np.array(scales)
    header.offsets = values.pop("offsets", np.round(np.median(xyz, axis=0)))
    if crs:
        header.add_crs(pyproj.CRS(crs))
    header.vlrs.extend(vlrs)
    for name, array in values.items():
        if name not in header.point_format.dimension_names:
            header.add_extra_dim(laspy.ExtraBytesParams(name, array.dtype))
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    for name, array in values.items():
        las[name] = array
    las.write(path)
    return path


def random_las(path, point_format, count=300, seed=0):
    """Every bit of every field is random, but for the coordinates."""
    las = laspy.read(make_las(path, field(count, seed=seed), point_format))
    raw = las.points.array.view(np.uint8).reshape(count, -1)
    raw[:, 12:] = np.random.default_rng(seed).integers(0, 256, raw[:, 12:].shape)
    las.write(path)
    return path


def geokeys(keys):
    """The records for {key: code or float}."""
    doubles = [value for value in keys.values() if isinstance(value, float)]
    rows = [(1, 1, 0, len(keys))] + [
        (key, 34736, 1, doubles.index(value)) if isinstance(value, float) else (key, 0, 1, value)
        for key, value in keys.items()
    ]
    return [
        laspy.VLR("LASF_Projection", 34735, "", np.array(rows, "<u2").tobytes()),
        laspy.VLR("LASF_Projection", 34736, "", np.array(doubles, "<f8").tobytes()),
    ]


def patch(path, at, layout, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into(layout, data, at, *values)
    path.write_bytes(data)
    return path


def load(source):
    """The cloud, its frame, its points and the warnings."""
    progress = Progress()
    cloud = read_cloud(source, progress)
    frame = Frame.around(cloud, progress)
    return cloud, frame, cloud.points(frame), " ".join(progress.warnings)


def ordered(xyz):
    return xyz[np.lexsort(np.round(xyz, 3).T)]


def cancelling(after=0):
    """A progress that cancels once it has been asked so many times."""
    asked = iter(range(1 << 30))
    return Progress(lambda event: next(asked) >= after)
