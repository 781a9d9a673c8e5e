"""Rasters, and their rows as text, read as surveys."""

import sys

import numpy as np
import pytest

from lidarchange.benchmarks.bench_rasters import later_f1, write_ascii_grid
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import describe_cloud, read_chunks, read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.raster_grid import RasterGrid
from lidarchange.core.io.readers import raster
from lidarchange.core.io.source import CloudSource, RasterOptions
from lidarchange.core.progress import Progress

gdal, gdal_array, osr = (pytest.importorskip(f"osgeo.{n}") for n in ("gdal", "gdal_array", "osr"))

TRANSFORM = (500_000.25, 0.5, 0, 5_400_010.0, 0, -0.5)
ROW, COLUMN = np.indices((20, 30))
HEIGHTS = (40 + 0.11 * COLUMN + 0.07 * ROW).astype("f4")
EMPTY = (ROW > 14) & (COLUMN < 9)
XYZ = np.dstack([500_000.5 + COLUMN / 2, 5_400_009.75 - ROW / 2, HEIGHTS])


def write(path, values, crs="EPSG:32632", transform=TRANSFORM, driver="GTiff", **band):
    values = values if values.ndim == 3 else values[None]
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype)
    grid = gdal.GetDriverByName("MEM").Create("", *values.shape[:0:-1], len(values), kind)
    if transform:
        grid.SetGeoTransform(transform)
    if crs:
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        grid.SetSpatialRef(reference)
    for number, layer in enumerate(values, 1):
        grid.GetRasterBand(number).WriteArray(layer)
        for name, value in band.items():
            getattr(grid.GetRasterBand(number), f"Set{name}")(value)
    gdal.GetDriverByName(driver).CreateCopy(str(path), grid)
    return path


def metres(cloud):
    return cloud.points(Frame.around(cloud)).xyz[:, 2]


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.tif", "GTiff"), ("a.asc", "AAIGrid"), ("a.txt", "AAIGrid"), ("a.gpkg", "GPKG")],
)
def test_each_cell_with_a_height_is_a_point_at_its_centre(tmp_path, name, driver):
    values = np.where(EMPTY, np.float32(-5), HEIGHTS)
    path = write(tmp_path / name, values, driver=driver, NoDataValue=-5)

    cloud, info = read_cloud(path), describe_cloud(path)

    np.testing.assert_allclose(cloud.xyz(), XYZ[~EMPTY], atol=1e-3, rtol=0)
    assert cloud.georeference.crs.to_epsg() == 32632
    assert cloud.raster == info.raster == RasterGrid(TRANSFORM, (20, 30))
    assert info.count == len(cloud)
    np.testing.assert_allclose(info.bounds, cloud.bounds, atol=1e-3, rtol=0)
    assert cloud.points(Frame.around(cloud)).raster_cell == pytest.approx(0.5)


def test_strips_and_chunks_give_the_whole(tmp_path, monkeypatch):
    path = write(tmp_path / "a.tif", np.where(EMPTY | (ROW < 4), np.nan, HEIGHTS))
    whole = read_cloud(path).xyz()
    monkeypatch.setattr(raster, "_CELLS_AT_A_TIME", 90)

    assert np.array_equal(read_cloud(path).xyz(), whole)
    assert np.array_equal(np.concatenate([part.xyz() for part in read_chunks(path, 50)]), whole)


@pytest.mark.parametrize(
    ("stored", "how"),
    [
        (np.rint((HEIGHTS - 30) * 1000).astype("i2"), {"Scale": 0.001, "Offset": 30}),
        (HEIGHTS * 100, {"UnitType": "cm"}),
        (HEIGHTS / 0.3048, {"UnitType": "ft"}),
        (HEIGHTS / 0.3048, {"UnitType": "ft", "crs": None}),
        (HEIGHTS / 0.3048006, {"crs": "EPSG:26910+6360"}),
        (HEIGHTS / 0.3048006, {"crs": "EPSG:2227"}),
        (HEIGHTS, {"crs": "EPSG:2227", "UnitType": "metre"}),
    ],
)
def test_scale_offset_and_units_are_honoured(tmp_path, stored, how):
    cloud = read_cloud(write(tmp_path / "a.tif", stored, **how))
    np.testing.assert_allclose(metres(cloud), HEIGHTS.ravel(), atol=2e-3)


def test_cells_in_degrees_are_measured_in_metres(tmp_path):
    cloud = read_cloud(write(tmp_path / "a.tif", HEIGHTS, "EPSG:4326", (9, 2e-5, 0, 60, 0, -1e-5)))
    assert cloud.points(Frame.around(cloud)).raster_cell == pytest.approx(1.115, abs=0.005)


@pytest.mark.parametrize("empty", [-9999, -32768, -999.9, -99, 9999, 0, -3.4e38, np.nan])
@pytest.mark.parametrize("name", ["a.tif", "a.xyz"])
def test_undeclared_no_data_is_left_out(tmp_path, name, empty):
    values, progress = np.where(EMPTY, np.float32(empty), HEIGHTS), Progress()
    if name == "a.tif":
        write(tmp_path / name, values)
    else:
        np.savetxt(tmp_path / name, np.dstack([XYZ[..., :2], values]).reshape(-1, 3), "%.3f")

    cloud = read_cloud(tmp_path / name, progress)

    np.testing.assert_allclose(cloud.xyz(), XYZ[~EMPTY], atol=1e-3, rtol=0)
    assert cloud.raster == RasterGrid(TRANSFORM, (20, 30))
    assert not abs(empty) < 1e6 or "45 cell(s)" in progress.warnings[0]


def test_the_ground_of_a_canopy_model_is_kept(tmp_path):
    canopy, progress = np.where(EMPTY, 0, HEIGHTS - 38), Progress()
    assert len(read_cloud(write(tmp_path / "low.tif", canopy), progress)) == 600
    assert "exactly 0, which are taken as heights" in progress.warnings[0]
    tall = write(tmp_path / "tall.tif", np.where(EMPTY, 0, HEIGHTS), NoDataValue=-1)
    assert len(read_cloud(tall)) == 600


def test_a_layers_band_and_no_data_count(tmp_path):
    path = write(tmp_path / "a.tif", np.array([HEIGHTS - 7, np.where(EMPTY, 39, HEIGHTS)]))
    assert "has 2 bands" in read_cloud(path).georeference.doubts[0]

    cloud = read_cloud(CloudSource(path, raster=RasterOptions(band=2, no_data=((39, 39),))))

    np.testing.assert_allclose(cloud.xyz(), XYZ[~EMPTY], atol=1e-3, rtol=0)
    assert not cloud.georeference.doubts


@pytest.mark.parametrize(
    ("values", "how", "message"),
    [
        (np.array([HEIGHTS] * 3, "u1"), {}, "image of colours"),
        (np.array([HEIGHTS] * 4, "u2"), {}, "image of colours"),
        (HEIGHTS.astype("u1"), {}, "8-bit image"),
        (np.random.default_rng(0).integers(0, 4000, (20, 30), "u2"), {}, "not look like heights"),
        (HEIGHTS, {"UnitType": "degree"}, "not heights"),
        (HEIGHTS, {"transform": None}, "where its cells lie"),
        (HEIGHTS * np.nan, {}, "no data in any"),
    ],
)
def test_what_is_not_heights_is_refused(tmp_path, values, how, message):
    with pytest.raises(InputError, match=rf"a\.tif .*{message}"):
        read_cloud(write(tmp_path / "a.tif", values, **how))


@pytest.mark.parametrize("raising", [True, False])
@pytest.mark.parametrize(("name", "driver"), [("a.tif", "GTiff"), ("a.asc", "AAIGrid")])
@pytest.mark.parametrize("kept", [40, 1500])
def test_a_raster_cut_short_is_an_error(tmp_path, name, driver, kept, raising):
    path, before = write(tmp_path / name, HEIGHTS, driver=driver), gdal.GetUseExceptions()
    path.write_bytes(path.read_bytes()[:kept])
    modes = gdal.DontUseExceptions, gdal.UseExceptions
    modes[raising]()
    try:
        with pytest.raises(InputError, match="cannot be read as a raster"):
            read_cloud(path)
    finally:
        modes[before]()


def test_without_gdal_the_error_says_so(tmp_path, monkeypatch):
    path = write(tmp_path / "a.tif", HEIGHTS)
    monkeypatch.setitem(sys.modules, "osgeo", None)
    with pytest.raises(InputError, match="has no GDAL"):
        read_cloud(path)


def test_only_rows_on_a_lattice_are_a_grid():
    random = np.random.default_rng(0)
    thirds = np.round(np.argwhere(random.random((90, 60)) < 0.4) / 3, 2)
    assert RasterGrid.through(thirds).shape == (60, 90)
    assert RasterGrid.through(thirds).cell == pytest.approx(1 / 3, abs=1e-3)
    assert RasterGrid.through(np.round(random.uniform(0, 20, (20_000, 2)), 2)) is None


def test_a_surface_model_serves_as_the_earlier_survey(data, tmp_path):
    site = data / "planted" / "ign-77050"
    grid = write_ascii_grid(site / "before.laz", tmp_path / "before.asc")
    assert later_f1(grid, site / "after.laz") >= 0.95


def test_zeros_far_below_the_rest_are_announced_beside_a_declared_no_data_value(tmp_path):
    path = write(tmp_path / "a.tif", np.where(EMPTY, np.float32(0), HEIGHTS), NoDataValue=-9999)
    progress = Progress()
    assert len(read_cloud(path, progress)) == HEIGHTS.size
    assert any("45 cells of exactly 0" in each for each in progress.warnings)


def test_an_unknown_unit_is_announced(tmp_path):
    cloud = read_cloud(write(tmp_path / "a.tif", HEIGHTS, UnitType="fathom"))
    assert any("'fathom'" in each for each in cloud.georeference.doubts)
