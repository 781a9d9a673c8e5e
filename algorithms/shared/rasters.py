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
    from osgeo import gdal, gdal_array

    rows, columns = values.shape
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype)
    grid = gdal.GetDriverByName("MEM").Create("", columns, rows, 1, kind)
    grid.SetGeoTransform([float(term) for term in transform])
    grid.SetProjection(crs_wkt)
    grid.GetRasterBand(1).SetNoDataValue(nodata)
    grid.GetRasterBand(1).WriteArray(values)

    driver = raster_driver(path)
    options = _GEOTIFF_OPTIONS if driver == "GTiff" else []
    gdal.ErrorReset()
    try:  # GDAL raises or only records its errors, as whichever plugin asked last wanted
        written = (
            gdal.GetDriverByName(driver).CreateCopy(str(path), grid, options=options) is not None
        )
    except RuntimeError:
        written = False
    if not written or gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise write_failure(path, gdal.GetLastErrorMsg())
