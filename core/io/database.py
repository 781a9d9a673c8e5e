"""Replace some tables of a GeoPackage or SpatiaLite file, in one transaction. Needs GDAL.

The file is changed where it lies. A copy put in its place would miss what other programs still
hold in its write-ahead log, and Windows would not allow it while any table is on a map.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .outputs import write_failure

#: The GDAL driver for each ending.
DRIVERS = {".gpkg": "GPKG", ".sqlite": "SQLite"}
#: Names that SQLite, a GeoPackage, GDAL or QGIS keeps for itself or refuses.
_RESERVED = re.compile(r"gpkg|sqlite_|rtree_|layer_styles$|[^\w]", re.IGNORECASE)
#: A GeoPackage's lists of its tables. A layer that names no table is the first in them.
_LISTS = ("gpkg_contents", "gpkg_geometry_columns")
_RASTERS_SQL = """SELECT group_concat(table_name, char(10)) FROM gpkg_contents
    WHERE data_type IN ('tiles', '2d-gridded-coverage')"""


def table_name(path: Path) -> str:
    """Of the table that an output of this file name is written to."""
    if path.suffix.lower() == ".sqlite":  # as its driver would make of it
        return table_name(Path(re.sub(r"['#-]", "_", path.stem).lower() + ".gpkg"))
    return f"layer_{path.stem}" if _RESERVED.match(path.stem) else path.stem


def is_database(path: Path) -> bool:
    """Whether the file exists, and is one that can hold the tables of others."""
    if path.suffix.lower() not in DRIVERS or not path.is_file():
        return False
    # Not by its first bytes: closing a file drops every lock that this process has on it.
    return path.stat().st_size > 0 and path.stat().st_size % 512 == 0


def list_tables(path: Path) -> list[str] | None:
    """The vector tables in order, or None if the file cannot be opened for writing."""
    from osgeo import ogr

    try:
        dataset = ogr.Open(str(path), 1)  # which also rolls back the work of a killed job
    except RuntimeError:
        return None
    return None if dataset is None else [each.GetName() for each in dataset]


def list_rasters(path: Path) -> list[str]:
    """The raster tables of a GeoPackage for which `list_tables` has an answer."""
    from osgeo import ogr

    if DRIVERS[path.suffix.lower()] != "GPKG":
        return []
    with _failures(path):
        names = _query(_made(ogr.Open(str(path), 1)), _RASTERS_SQL)
    return names.split("\n") if names else []


@contextmanager
def replacing_tables(path: Path, sources: Mapping[str, Path | None]) -> Iterator[None]:
    """Give each named table the first layer of its source file; None drops the table.

    The change takes effect when the block ends well. The file is made if there is none.
    """
    from osgeo import gdal, ogr

    dataset = None
    try:
        with _failures(path):
            driver = ogr.GetDriverByName(DRIVERS[path.suffix.lower()])
            dataset = _made(
                ogr.Open(str(path), 1) if path.exists() else driver.CreateDataSource(str(path))
            )
            # Nothing reaches the file before the commit, so that it can be read after a kill.
            _query(dataset, "PRAGMA cache_spill = OFF")
            _done(dataset.StartTransaction())
            for name, source in sources.items():
                _replace(dataset, name, source and _made(ogr.Open(str(source))))
        yield
        with _failures(path):
            _done(dataset.CommitTransaction())
    except BaseException:
        if dataset is not None:
            gdal.PushErrorHandler("CPLQuietErrorHandler")
            with suppress(RuntimeError):  # none had begun
                dataset.RollbackTransaction()
            gdal.PopErrorHandler()
        raise
    finally:
        if dataset is not None:
            dataset.Close() if hasattr(dataset, "Close") else dataset.Destroy()


def _replace(dataset: Any, name: str, source: Any) -> None:
    from osgeo import ogr

    names = [each.GetName().lower() for each in dataset]
    ranks = {}
    if name.lower() in names:
        if dataset.GetDriver().GetName() == "GPKG":
            ranks = {each: _query(dataset, _rank_sql(each, name)) for each in _LISTS}
        _done(dataset.DeleteLayer(names.index(name.lower())))
    if source is None:
        return
    new = source.GetLayer(0)
    options = [f"FID={new.GetFIDColumn()}", f"GEOMETRY_NAME={new.GetGeometryColumn()}"]
    if dataset.GetDriver().GetName() == "SQLite":
        options.append("LAUNDER=NO")
    table = _made(dataset.CreateLayer(name, new.GetSpatialRef(), new.GetGeomType(), options))
    for column in new.schema:
        _done(table.CreateField(column))
    for feature in new:
        copy = ogr.Feature(table.GetLayerDefn())
        _done(copy.SetFrom(feature))
        copy.SetFID(feature.GetFID())
        _done(table.CreateFeature(copy))
    _done(table.SyncToDisk())
    for listing, rank in ranks.items():
        if rank is not None:
            _query(dataset, _rank_sql(listing, name, int(rank)))


def _rank_sql(listing: str, name: str, rank: int | None = None) -> str:
    """Read, or set, the place of a table in one of `_LISTS`. GDAL binds no parameters."""
    action = "SELECT rowid + 0 FROM {}" if rank is None else "UPDATE {} SET rowid = {}"
    quoted = name.replace("'", "''")
    return action.format(listing, rank) + f" WHERE lower(table_name) = lower('{quoted}')"


def _query(dataset: Any, sql: str) -> Any:
    """The first value of the answer, if any."""
    answer = dataset.ExecuteSQL(sql)
    if answer is None:
        return None
    row = answer.GetNextFeature()
    value = None if row is None else row.GetField(0)
    dataset.ReleaseResultSet(answer)
    return value


@contextmanager
def _failures(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise write_failure(path, str(error)) from error


def _done(code: int) -> None:
    """GDAL raises or only records its errors, as whichever plugin asked last wanted."""
    _made(None if code else True)


def _made(result: Any) -> Any:
    from osgeo import gdal

    if result is None:
        raise RuntimeError(gdal.GetLastErrorMsg())
    return result
