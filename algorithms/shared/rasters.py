"""Writing rasters, in whichever format the file's name asks for."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsRasterFileWriter

from ...core.errors import OutputError
from ...core.io.outputs import scratch_folder, work_folder, write_failure
from ...core.progress import Progress
from .compat import tr

_GEOTIFF_OPTIONS = ["COMPRESS=DEFLATE", "TILED=YES", "BIGTIFF=IF_SAFER"]
#: Other formats store their empty cells too, and this many already make a gigabyte.
MOST_OTHER_CELLS = 250_000_000


def raster_driver(path: Path) -> str:
    driver = QgsRasterFileWriter.driverForExtension(path.suffix)
    if not driver:
        raise OutputError(tr("{} is not a raster format that QGIS writes. Use .tif.").format(path))
    return driver


def check_raster_format(path: Path) -> None:
    """Refuse a format from which neither measures nor codes can be read back.

    QGIS offers several, such as VRT, which is written without complaint but holds no cells.
    """
    if raster_driver(path) != "GTiff" and not any(
        _reads_back(path.name, kind) for kind in ("float32", "uint8")
    ):
        text = tr("{} is in a format that cannot hold this raster. Use .tif.")
        raise OutputError(text.format(path))


def _reads_back(name: str, kind: str) -> bool:
    import numpy as np
    from osgeo import gdal

    place = (500_000, 1, 0, 5_400_000, 0, -1)
    crs_wkt = QgsCoordinateReferenceSystem("EPSG:32632").toWkt()
    with scratch_folder() as scratch:
        try:
            write_raster(scratch / name, np.ones((4, 4), kind), place, crs_wkt, 0)
            return gdal.Open(str(scratch / name)) is not None
        except (OutputError, RuntimeError):
            return False


def write_raster(
    path: Path,
    values: Any,
    transform: Sequence[float],
    crs_wkt: str,
    nodata: float,
    progress: Progress | None = None,
) -> None:
    """`values` is an array or a `SparseGrid`. A large one is written by core, in little memory."""
    from osgeo import gdal, gdal_array

    from ...core.io.writers.geotiff import LARGE_SIDE, Raster, write_geotiff

    driver, (rows, columns) = raster_driver(path), values.shape
    if driver != "GTiff" and rows * columns > MOST_OTHER_CELLS:
        message = tr("{} would have {:,} by {:,} cells, too many for this format. Use .tif.")
        raise OutputError(message.format(path.name, columns, rows))

    def copied(grid: Any) -> bool:
        options = _GEOTIFF_OPTIONS if driver == "GTiff" else []
        return gdal.GetDriverByName(driver).CreateCopy(str(path), grid, options=options) is not None

    def large(file: Path) -> bool:
        write_geotiff(file, Raster(values, transform, "", nodata), progress)
        if (grid := gdal.Open(str(file), gdal.GA_Update)) is None:
            return False
        grid.SetProjection(crs_wkt)  # GDAL stores every CRS, with its heights' datum
        return file == path or copied(grid)

    def write() -> bool:
        """The file is closed, and its last errors are met, as this returns."""
        if max(rows, columns) > LARGE_SIDE:
            if driver == "GTiff":
                return large(path)
            with work_folder(path.parent) as folder:
                return large(folder / "raster.tif")
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype)
        grid = gdal.GetDriverByName("MEM").Create("", columns, rows, 1, kind)
        grid.SetGeoTransform([float(term) for term in transform])
        grid.SetProjection(crs_wkt)
        grid.GetRasterBand(1).SetNoDataValue(nodata)
        grid.GetRasterBand(1).WriteArray(values[:, :])
        return copied(grid)

    gdal.ErrorReset()
    try:  # GDAL raises or only records its errors, as whichever plugin asked last wanted
        written = write()
    except RuntimeError:
        written = False
    if not written or gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise write_failure(path, gdal.GetLastErrorMsg())
