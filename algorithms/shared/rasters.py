"""Writing rasters, in whichever format the file's name asks for."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsRasterFileWriter

from ...core.errors import OutputError
from ...core.io.outputs import write_failure
from .compat import tr

_GEOTIFF_OPTIONS = ["COMPRESS=DEFLATE", "TILED=YES", "BIGTIFF=IF_SAFER"]


def raster_driver(path: Path) -> str:
    driver = QgsRasterFileWriter.driverForExtension(path.suffix)
    if not driver:
        raise OutputError(tr("{} is not a raster format that QGIS writes. Use .tif.").format(path))
    return driver


def write_raster(
    path: Path, values: Any, transform: Sequence[float], crs_wkt: str, nodata: float
) -> None:
    """`values` is an array, or a `SparseGrid`, which only a GeoTIFF can hold in little space."""
    from osgeo import gdal, gdal_array

    from ...core.spatial.sparse import SparseGrid

    driver, is_sparse = raster_driver(path), isinstance(values, SparseGrid)
    rows, columns = values.shape
    if is_sparse and driver != "GTiff":
        message = tr("{} would have {:,} by {:,} cells, too many for this format. Use .tif.")
        raise OutputError(message.format(path.name, columns, rows))
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype)

    def filled(grid: Any) -> Any:
        grid.SetGeoTransform([float(term) for term in transform])
        grid.SetProjection(crs_wkt)
        grid.GetRasterBand(1).SetNoDataValue(nodata)
        for (top, left), tile in (values.tiles if is_sparse else {(0, 0): values}).items():
            grid.GetRasterBand(1).WriteArray(tile, left, top)
        return grid

    def write() -> bool:
        """The file is closed, and its last errors are met, as this returns."""
        maker = gdal.GetDriverByName(driver)
        if is_sparse:
            options = [*_GEOTIFF_OPTIONS, "SPARSE_OK=TRUE"]
            file = maker.Create(str(path), columns, rows, 1, kind, options)
            return file is not None and filled(file) is not None
        grid = filled(gdal.GetDriverByName("MEM").Create("", columns, rows, 1, kind))
        options = _GEOTIFF_OPTIONS if driver == "GTiff" else []
        return maker.CreateCopy(str(path), grid, options=options) is not None

    gdal.ErrorReset()
    try:  # GDAL raises or only records its errors, as whichever plugin asked last wanted
        written = write()
    except RuntimeError:
        written = False
    if not written or gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise write_failure(path, gdal.GetLastErrorMsg())
