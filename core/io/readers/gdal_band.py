"""Open the band of heights in any raster that GDAL reads, and refuse other images."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..crs.geokeys import FOOT, US_FOOT
from ..raster_grid import RasterGrid
from ..source import RasterOptions

#: Taken for rasters even where GDAL is missing, or does not know the file.
_ENDINGS = (".tif", ".tiff", ".vrt", ".img", ".dem", ".bil", ".flt", ".hgt", ".adf", ".jp2")
#: How the ASCII grids of Esri, GRASS and Surfer begin.
_ASCII_GRID = re.compile(rb"\s*(ncols\s|nrows\s|[xy]ll(corner|center)\s|north:|DSAA\s)", re.I)
#: Metres per unit, by a band's unit in lower case and without punctuation.
_LENGTHS = {
    "(m|met(er|re)s?)(asl|amsl|nap|above.*)?": 1.0,
    "dm|decimet(er|re)s?": 0.1,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "(i|intl|international)?(ft|f(oo|ee)t)(intl|international)?": FOOT,
    "us(survey)?(ft|f(oo|ee)t)|(ft|f(oo|ee)t)us|sft": US_FOOT,
}
_OTHER_UNITS = "deg(rees?)?|°|rad(ians?)?|percent|%|db|dn|k(elvin)?|celsius|reflectance"
_NO_UNIT = ("", "unknown", "unspecified", "none")
_CHOOSE = "Choose an elevation model or a point cloud."


def is_ascii_grid(start: bytes) -> bool:
    return bool(_ASCII_GRID.match(start))


def is_raster(path: Path) -> bool:
    if path.suffix.lower() in _ENDINGS:
        return True
    try:
        with _gdal(path.name) as gdal:
            return gdal.IdentifyDriverEx(str(path), gdal.OF_RASTER) is not None
    except InputError:
        return False


class HeightBand:
    """One band of an opened raster, for use in one thread."""

    def __init__(self, path: Path, name: str, options: RasterOptions) -> None:
        self._name, self._no_data = name, options.no_data
        with _gdal(name) as gdal:
            dataset = gdal.OpenEx(options.dataset or str(path), gdal.OF_RASTER | gdal.OF_READONLY)
            if dataset is None:
                raise RuntimeError(gdal.GetLastErrorMsg())
            self._dataset = dataset  # its bands live only as long as it does
            number, self.doubts = _choose_band(gdal, dataset, name, options.band)
            self._band = band = dataset.GetRasterBand(number)
            self.scale, self.offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
            self.unit = _unit(band.GetUnitType(), name)  #: metres; None if not stated
            if self.unit is None and band.GetUnitType().strip().lower() not in _NO_UNIT:
                self.doubts += (
                    f"gives its heights in '{band.GetUnitType()}', which is not a known unit and "
                    "is ignored. Check the size of the changes.",
                )
            is_calibrated = self.unit is not None or (self.scale, self.offset) != (1, 0)
            if band.DataType == gdal.GDT_Byte and not is_calibrated:
                raise InputError(
                    f"{name} is an 8-bit image, such as a hillshade or a photograph, and does not "
                    f"hold heights. {_CHOOSE} If it is one, convert it to Float32."
                )
            transform = dataset.GetGeoTransform(can_return_null=True)
            self.grid = RasterGrid(transform or (0.0,) * 6, (band.YSize, band.XSize))
            if not 0 < self.grid.cell < np.inf:
                raise InputError(f"{name} does not say where its cells lie. Georeference it first.")
            self.crs_wkt: str = dataset.GetProjection()
            self.has_mask = band.GetMaskFlags() != gdal.GMF_ALL_VALID
            self.files = tuple(map(Path, dataset.GetFileList() or ()))

    def rows(self, start: int, stop: int) -> Array:
        """The stored values of some rows as float64, with NaN where no data is declared."""
        window = 0, start, self.grid.shape[1], stop - start
        with _gdal(self._name) as gdal:
            values = _read(gdal, self._band, window, gdal.GDT_Float64, np.float64).copy()
            if self.has_mask:
                mask = _read(gdal, self._band.GetMaskBand(), window, gdal.GDT_Byte, np.uint8)
                values[mask == 0] = np.nan
        for low, high in self._no_data:
            values[(values >= low) & (values <= high)] = np.nan
        return values


@contextmanager
def _gdal(name: str) -> Iterator[Any]:
    """GDAL, kept quiet. It raises or only records its errors, as whichever plugin asked wanted."""
    try:
        from osgeo import gdal
    except ImportError:
        raise InputError(
            f"{name} is a raster, which is read with GDAL, and this Python has no GDAL. Use "
            "QGIS's Python, or install it (conda install -c conda-forge gdal)."
        ) from None
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    gdal.ErrorReset()
    try:
        yield gdal
    except RuntimeError as error:
        cause = " ".join(str(error).split()).rstrip(".") or "GDAL does not recognise it"
        raise InputError(
            f"{name} cannot be read as a raster: {cause}. Copy or export it again."
        ) from error
    finally:
        gdal.PopErrorHandler()


def _read(gdal: Any, band: Any, window: tuple[int, ...], kind: int, dtype: Any) -> Array:
    data = band.ReadRaster(*window, buf_type=kind)
    if data is None:
        raise RuntimeError(gdal.GetLastErrorMsg())
    return np.frombuffer(data, dtype).reshape(window[3], window[2])


def _choose_band(gdal: Any, dataset: Any, name: str, chosen: int) -> tuple[int, tuple[str, ...]]:
    """The number of the band with heights, and the warning if that is a guess."""
    bands = [dataset.GetRasterBand(k + 1) for k in range(dataset.RasterCount)]
    bands = [band for band in bands if band.GetColorInterpretation() != gdal.GCI_AlphaBand]
    if not bands:
        raise InputError(f"{name} holds several rasters. Load one as a layer, and choose that.")
    band = dataset.GetRasterBand(chosen) if 0 < chosen <= dataset.RasterCount else bands[0]
    is_colour = band.GetColorInterpretation() not in (gdal.GCI_Undefined, gdal.GCI_GrayIndex)
    is_whole = band.DataType not in (gdal.GDT_Float32, gdal.GDT_Float64)
    if gdal.DataTypeIsComplex(band.DataType) or (is_whole and (is_colour or len(bands) > 2)):
        raise InputError(f"{name} is an image of colours, and does not hold heights. {_CHOOSE}")
    if chosen or len(bands) == 1:
        return band.GetBand(), ()
    label = f" ({band.GetDescription()})" if band.GetDescription() else ""
    return band.GetBand(), (
        f"has {len(bands)} bands. The first{label} is taken for the heights. To use another, load "
        "it as a layer that shows that band alone.",
    )


def _unit(stated: str, name: str) -> float | None:
    plain = re.sub(r"[\s._()-]", "", stated.lower())
    if re.fullmatch(_OTHER_UNITS, plain):
        raise InputError(f"{name} has values in '{stated}', which are not heights. {_CHOOSE}")
    return next((size for words, size in _LENGTHS.items() if re.fullmatch(words, plain)), None)
