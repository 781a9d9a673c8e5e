"""Large rasters, as GDAL reads them back."""

import tracemalloc

import numpy as np
import pytest
from osgeo import gdal
from pyproj import CRS

from lidarchange.algorithms.shared.rasters import write_raster
from lidarchange.core.errors import Cancelled, OutputError
from lidarchange.core.io.spill import ArraySpill
from lidarchange.core.io.writers import geotiff
from lidarchange.core.progress import Progress
from lidarchange.core.spatial.sparse import SparseGrid

PLACE, WKT = (120_000.0, 0.5, 0.0, 487_000.0, 0.0, -0.5), CRS("EPSG:7415").to_wkt("WKT1_GDAL")


def corridor(length, dtype=np.float32):
    """Squares of 300 cells along the diagonal, each filled with its number from 1."""
    spill, starts = ArraySpill(), range(0, length, 300)
    tiles = {(k, k): spill.keep(np.full((300, 300), n + 1, dtype)) for n, k in enumerate(starts)}
    return SparseGrid((length, length), tiles, -9999)


@pytest.mark.parametrize(("dtype", "most_classic"), [(np.float32, 1e9), (np.int16, 0)])
def test_a_corridor_is_tiled_compressed_sparse_and_has_overviews(
    tmp_path, monkeypatch, dtype, most_classic
):
    monkeypatch.setattr(geotiff, "MOST_CLASSIC_BYTES", most_classic)
    values, path = corridor(30_000, dtype), tmp_path / "a.tif"
    tracemalloc.start()
    write_raster(path, values, PLACE, WKT, -9999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert peak < 30e6 and path.stat().st_size < 2e6
    assert path.read_bytes()[2] == (42 if most_classic else 43)
    file = gdal.Open(str(path))
    band = file.GetRasterBand(1)
    assert file.GetGeoTransform() == PLACE and band.GetNoDataValue() == -9999
    assert "28992" in file.GetProjection() and band.GetBlockSize() == [256, 256]
    assert band.GetMetadataItem("BLOCK_OFFSET_0_100", "TIFF") is None
    for at in (0, 14_000, 28_500):
        window = slice(at, at + 1500)
        assert np.array_equal(band.ReadAsArray(at, at, 1500, 1500), values[window, window])
    levels = [band.GetOverview(k) for k in range(band.GetOverviewCount())]
    assert [each.XSize for each in levels] == [15_000, 7500, 3750, 1875, 938, 469, 235]
    assert np.array_equal(levels[0].ReadAsArray(0, 0, 700, 700), values[:1400, :1400][::2, ::2])
    assert np.array_equal(np.diag(levels[-1].ReadAsArray()), np.arange(235) * 128 // 300 + 1)


def test_other_formats_take_a_large_raster_but_not_a_vast_one(tmp_path):
    values = corridor(2400, np.int16)
    write_raster(tmp_path / "a.img", values, PLACE, WKT, -9999)
    file = gdal.Open(str(tmp_path / "a.img"))
    assert np.array_equal(file.ReadAsArray(), values) and file.GetGeoTransform() == PLACE
    assert not list(tmp_path.rglob("*.tif"))
    with pytest.raises(OutputError, match=r"30,000 by 30,000 cells.*Use \.tif"):
        write_raster(tmp_path / "b.img", corridor(30_000, np.int16), PLACE, WKT, -9999)


def test_writing_can_be_cancelled(tmp_path):
    with pytest.raises(Cancelled):
        write_raster(
            tmp_path / "a.tif", corridor(3000), PLACE, WKT, -9999, Progress(lambda _: True)
        )
