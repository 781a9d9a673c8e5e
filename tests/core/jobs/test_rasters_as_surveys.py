"""A real town's surface model, in the forms in which it is delivered, against its later cloud."""

import numpy as np
import pytest

import lidarchange
from lidarchange.benchmarks.bench_rasters import CELL, later_f1, top_surface
from lidarchange.core.io.writers.geotiff import Raster, write_geotiff


@pytest.fixture
def site(data):
    return data / "planted" / "ign-77050"


def test_no_data_rows_of_gridded_text_add_no_volume(site, tmp_path):
    heights, left, top = top_surface(site / "before.laz")
    row, column = np.indices(heights.shape).reshape(2, -1) + 0.5
    rows = np.column_stack([left + CELL * column, top - CELL * row, heights.ravel()])
    volumes = []
    for name, kept in (("all", rows), ("known", rows[rows[:, 2] > -9999])):
        np.savetxt(path := tmp_path / f"{name}.xyz", kept, "%.3f")
        found = lidarchange.height_difference(path, site / "after.laz")
        volumes.append((found.volume_gained, found.volume_lost))
    assert volumes[0] == pytest.approx(volumes[1])
    assert volumes[0][0] == pytest.approx(1_120, rel=0.05)  # as against the earlier cloud


def test_a_geotiff_serves_as_the_earlier_survey(site, tmp_path):
    pytest.importorskip("osgeo.gdal")
    heights, left, top = top_surface(site / "before.laz")
    raster = Raster(heights.astype(np.float32), (left, CELL, 0, top, 0, -CELL), "EPSG:2154", -9999)
    write_geotiff(tmp_path / "before.tif", raster)

    assert later_f1(tmp_path / "before.tif", site / "after.laz") >= 0.95
