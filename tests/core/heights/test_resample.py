"""Rasters whose cells are not the job's: shifted, oblong, turned, finer or in another CRS."""

import numpy as np
import pyproj
import pytest

import lidarchange
from lidarchange.core.heights.grid import Grid
from lidarchange.core.heights.resample import REACH_STEPS, SMOOTH_METRES, TIE_STEPS, resample
from lidarchange.core.heights.settings import HeightModel
from lidarchange.core.io.raster_grid import RasterGrid
from lidarchange.core.io.writers.geotiff import Raster, write_geotiff
from lidarchange.core.points import Points
from lidarchange.tests.core.jobs.test_heights_in_blocks import SMALL, assert_same, compare

UTM, MIDDLE = "EPSG:32632", (500_000, 5_760_000)
RADIUS, HEIGHT = 12.0, 3.0
HEAP = np.pi * RADIUS**2 * HEIGHT / 3


def cells(dx, dy=None, degrees=0.0, shift=0.0, crs=UTM, metres=1.0):
    """A raster about 60 m wide around `MIDDLE`, in units of so many `metres`, and its CRS."""
    dy, turn = dy or dx, np.radians(degrees)
    steps = np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]]) * [[dx], [dy]]
    count = 2 * np.round(30 / metres / np.array([dx, dy]))
    middle = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(*MIDDLE)
    (left, top), ((a, c), (b, d)) = middle + (shift - count / 2) @ steps, steps
    return RasterGrid((left, a, b, top, c, d), (int(count[1]), int(count[0]))), crs


DEGREES = cells(1e-5, crs="EPSG:4326", metres=80_000)
PAIRS = {
    **{f"half of {size} m apart": (cells(size), cells(size, shift=0.5)) for size in (0.2, 0.3, 1)},
    "degrees": (DEGREES, DEGREES),
    "oblong": (cells(1, 1.05), cells(1, 1.05)),
    "turned": (cells(1), cells(1, degrees=30)),
    "reprojected": (cells(1), cells(1, crs="EPSG:32631")),
    "mercator": (cells(1.5, crs="EPSG:3857", metres=0.6), cells(1)),
    "half the size": (cells(1), cells(0.5)),
    "a little finer": (cells(0.7), cells(1)),
}


def hillside(folder, pair):
    """Two rasters of one slope, the later with a conical heap."""
    gdal = pytest.importorskip("osgeo.gdal")
    rng, paths = np.random.default_rng(0), (folder / "a.tif", folder / "b.tif")
    for path, (grid, crs), height in zip(paths, pair, (0, HEIGHT)):
        centres = grid.centres(*np.indices(grid.shape).reshape(2, -1))
        x, y = pyproj.Transformer.from_crs(crs, UTM, always_xy=True).transform(*centres.T)
        x, y = x - MIDDLE[0], y - MIDDLE[1]
        z = 200 + 0.3 * x - 0.2 * y + height * np.maximum(1 - np.hypot(x, y) / RADIUS, 0)
        values = rng.normal(z, 0.01).reshape(grid.shape).astype(np.float32)
        write_geotiff(path, Raster(values, (0, 1, 0, 0, 0, -1), crs, -9999))
        gdal.Open(str(path), gdal.GA_Update).SetGeoTransform(grid.transform)  # it may be turned
    return paths


def middle_of(raster):
    values = np.asarray(raster.values)
    return values[tuple(slice(side // 5, -side // 5) for side in values.shape)]


@pytest.mark.parametrize("surface", [HeightModel.TOP, HeightModel.GROUND], ids=["top", "ground"])
@pytest.mark.parametrize("name", PAIRS)
def test_a_heap_on_a_slope_has_its_volume_whatever_the_cells(tmp_path, name, surface):
    found = compare(hillside(tmp_path, PAIRS[name]), align=False, surface=surface)

    assert len(found["regions"]) == 1
    assert found["volume_gained"] == pytest.approx(HEAP, rel=0.02)
    difference = middle_of(found["difference"])
    assert difference.min() > -0.1  # so it has no stripes of no-data
    assert abs(np.median(difference[difference < 0.05])) < 0.005


@pytest.mark.parametrize("name", ["half of 0.3 m apart", "degrees", "turned", "half the size"])
def test_resampled_rasters_are_the_same_in_blocks(tmp_path, name):
    paths = hillside(tmp_path, PAIRS[name])
    assert_same(compare(paths, SMALL, align=False), compare(paths, align=False))


@pytest.mark.parametrize("name", ["degrees", "oblong", "mercator", "half the size"])
def test_the_distance_raster_has_no_stripes(tmp_path, name):
    found = lidarchange.surface_distance(*hillside(tmp_path, PAIRS[name]), align=False)

    distances = middle_of(found.raster)
    assert distances.min() > -0.1
    assert abs(np.median(distances[distances < 0.05])) < 0.005


@pytest.mark.parametrize("cell", [0.4, 1.0, 3.0])
def test_samples_are_those_of_a_plain_twin(cell):
    rng, steps = np.random.default_rng(0), np.array([[0.8, 0.3], [0.45, -1.2]])
    z = np.where(rng.random((20, 20)) < 0.1, np.nan, rng.normal(0, 1, (20, 20)).cumsum(axis=0))
    held = np.argwhere(~np.isnan(z))
    points = Points.from_xyz(np.column_stack([held @ steps, z[~np.isnan(z)]]), raster_cell=1.05)
    grid, count = Grid(-3.013, 9.007, cell, (round(36 / cell),) * 2), max(round(cell / 1.05), 1)

    found = resample(points, steps, grid)

    expected, padded = [], np.pad(z, 1, constant_values=np.nan)
    for xy in grid.places((np.argwhere(np.ones(np.multiply(grid.shape, count))) + 0.5) / count):
        away = xy @ np.linalg.inv(steps) - held
        near = np.flatnonzero(np.abs(away + TIE_STEPS).max(axis=1) <= REACH_STEPS)
        if len(near):
            row = near[np.argmin(np.hypot(*(away[near] + TIE_STEPS).T))]
            (i, j), height = held[row] + 1, points.xyz[row, 2]
            for along, line in zip(
                away[row].round(2), (padded[i - 1 : i + 2, j], padded[i, j - 1 : j + 2])
            ):
                rises = np.diff(line)
                if np.ptp(rises) < SMOOTH_METRES:
                    height += along * rises.mean()
                elif rises.prod() > 0:
                    height += along * min(rises.mean(), *(2 * rises), key=abs)
            expected.append((*xy, height))
    ours, theirs = (a[np.lexsort(a[:, :2].round(3).T)] for a in (found.xyz, np.array(expected)))
    assert ours == pytest.approx(theirs, abs=0.02)


def test_a_wall_stays_sharp_half_a_cell_apart():
    x, y = np.indices((10, 10)).reshape(2, -1)
    points = Points.from_xyz(np.column_stack([0.1 * x, -0.1 * y, 6 * (x > 4)]), raster_cell=0.1)

    z = resample(points, None, Grid(0, 0, 0.1, (9, 9))).xyz[:, 2].reshape(9, 9)

    assert set(z.ravel()) == {0, 6} and (z == z[0]).all()


@pytest.mark.parametrize("name", ["half of 1 m apart", "half the size", "a little finer"])
def test_the_main_job_finds_the_heap_between_the_other_rasters_cells(tmp_path, name):
    (heap,) = lidarchange.compare(*hillside(tmp_path, PAIRS[name]), align=False).objects
    assert heap.change == "appeared" and heap.volume_m3 == pytest.approx(HEAP, rel=0.15)
