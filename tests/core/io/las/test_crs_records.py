"""The CRS records that are read from LAS files, and those that are written."""

import struct

import laspy
import numpy as np
import pytest
from pyproj import CRS, Transformer

from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.crs.geokeys import US_FOOT, GeoKeys
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.tests.core.io.support import UTM, field, geokeys, load, make_las, patch

NAMES = ["b.las", "b.copc.laz"]


def wkt_record(crs, version="WKT1_GDAL"):
    return laspy.VLR("LASF_Projection", 2112, "", CRS(crs).to_wkt(version).encode() + b"\0")


def with_both(path, keys, wkt, wkt_bit, point_format=1):
    make_las(path, None, point_format, None, vlrs=[*geokeys(keys), wkt_record(wkt)])
    return patch(path, 6, "<H", 16 * wkt_bit)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize("wkt_bit, code", [(0, 32632), (1, 25833)])
def test_the_wkt_bit_decides_between_two_crss(tmp_path, wkt_bit, code, point_format, name):
    cloud, _, _, warnings = load(
        with_both(tmp_path / "a.las", {3072: 32632}, 25833, wkt_bit, point_format)
    )
    assert cloud.georeference.crs.to_epsg() == code and "states two CRSs" in warnings
    write_cloud(cloud, tmp_path / name)
    assert laspy.read(tmp_path / name).header.parse_crs().to_epsg() == code
    assert load(tmp_path / name)[3] == ""


@pytest.mark.parametrize("keys, wkt, wkt_bit", [({2048: 4326}, UTM, 0), ({3072: 32632}, 4326, 1)])
def test_degrees_that_the_points_contradict_give_way_to_the_other_crs(tmp_path, keys, wkt, wkt_bit):
    cloud, _, _, warnings = load(with_both(tmp_path / "a.las", keys, wkt, wkt_bit))
    assert cloud.georeference.crs.to_epsg() == 32632 and "which it is not" in warnings


def test_a_result_does_not_point_to_an_empty_wkt(tmp_path):
    vlrs = [*geokeys({3072: 32632}), laspy.VLR("LASF_Projection", 2112, "", b"''\0")]
    las = laspy.read(make_las(tmp_path / "a.las", crs=None, vlrs=vlrs))
    write_cloud(read_cloud(laspy.convert(las, file_version="1.4")), tmp_path / "b.las")
    assert not laspy.read(tmp_path / "b.las").header.global_encoding.wkt


@pytest.mark.parametrize(
    "keys, wkt, z_unit",
    [
        ({3072: 32632}, f"{UTM}+6360", US_FOOT),
        ({3072: 32632}, "EPSG:25832+6360", US_FOOT),
        ({3072: 32632, 4099: 9001}, f"{UTM}+6360", 1),
    ],
)
def test_the_wkt_adds_only_what_governing_keys_leave_out(tmp_path, keys, wkt, z_unit):
    cloud, _, _, warnings = load(with_both(tmp_path / "a.las", keys, wkt, 0))
    write_cloud(cloud, tmp_path / "b.las")
    for georef in (cloud.georeference, read_cloud(tmp_path / "b.las").georeference):
        assert georef.crs.to_epsg() == 32632 and georef.height_unit == pytest.approx(z_unit)
    assert warnings == ""


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize(
    "crs",
    ["EPSG:31467", "EPSG:2263+6360", "EPSG:4979", CRS(UTM).to_3d()],
    ids=lambda crs: CRS(crs).name,
)
def test_results_hold_wkt_1(tmp_path, crs, point_format, name):
    xyz, record = field() / (1e5 if CRS(crs).is_geographic else 1), wkt_record(crs, "WKT2_2019")
    cloud = read_cloud(make_las(tmp_path / "a.las", xyz, point_format, None, vlrs=[record]))
    write_cloud(cloud, tmp_path / name)
    header = laspy.read(tmp_path / name).header
    (record,) = header.vlrs.get("WktCoordinateSystemVlr")
    assert record.string.startswith(("PROJCS[", "COMPD_CS[")) and "CRS[" not in record.string
    assert header.global_encoding.wkt and header.version.minor == 4
    own, written = cloud.georeference, read_cloud(tmp_path / name).georeference
    assert written.same_place(own) and written.units == pytest.approx(own.units)
    assert written.height_datum == own.height_datum


@pytest.mark.parametrize("name", NAMES)
def test_a_changed_crs_leaves_no_copy_of_the_old_one(tmp_path, name):
    old = CRS(UTM)
    copies = [
        laspy.VLR("PDAL", 4225, "", old.to_json().encode()),
        laspy.VLR("LASF_Projection", 4224, "", old.to_wkt().encode()),
        laspy.VLR("liblas", 2112, "", old.to_wkt("WKT1_GDAL").encode()),
    ]
    path = make_las(tmp_path / "a.las", vlrs=copies)
    write_cloud(read_cloud(CloudSource(path, CRS(25833).to_wkt())), tmp_path / name)
    assert b"zone 32N" not in (tmp_path / name).read_bytes()


def keys_by_gdal(path, definition):
    """The GeoKeys that GDAL writes for a CRS that has no name and no code."""
    gdal = pytest.importorskip("osgeo.gdal")
    raster = gdal.GetDriverByName("GTiff").Create(str(path), 1, 1, options=["ENDIANNESS=LITTLE"])
    raster.SetProjection(CRS(definition).to_wkt())
    del raster
    data, tags = path.read_bytes(), {}
    (directory,) = struct.unpack_from("<I", data, 4)
    for index in range(struct.unpack_from("<H", data, directory)[0]):
        tag, kind, count, place = struct.unpack_from("<HHII", data, directory + 2 + 12 * index)
        tags[tag] = data[place : place + count * (8 if kind == 12 else 2)]
    return GeoKeys.read(tags[34735], tags[34736])


def assert_same_map(found, crs, lon, lat):
    places = [
        Transformer.from_crs(each.geodetic_crs, each, always_xy=True).transform(lon, lat)
        for each in (found, crs)
    ]
    assert np.isfinite(places).all() and places[0] == pytest.approx(places[1], abs=0.001)


ORIGIN = "+lat_0=46 +lon_0=8 +x_0=2000 +y_0=3000"
OBLIQUE = "+proj=omerc +lat_0=46 +lonc=8 +alpha=53.3 +gamma=53.1 +k=0.9998 +x_0=590 +y_0=442"


@pytest.mark.parametrize(
    "method, projection",
    [
        (1, f"+proj=tmerc {ORIGIN} +k=0.9999 +units=link"),
        (3, f"{OBLIQUE} +no_uoff"),
        (9815, OBLIQUE),
        (9815, f"+proj=somerc {ORIGIN}"),
        (4, f"+proj=labrd {ORIGIN} +azi=18.9 +k=0.9995"),
        (7, "+proj=merc +lon_0=8 +k=0.997"),
        (7, "+proj=merc +lon_0=8 +lat_ts=42"),
        (8, f"+proj=lcc {ORIGIN} +lat_1=44 +lat_2=49 +units=us-ft"),
        (9, f"+proj=lcc {ORIGIN} +lat_1=46 +k_0=0.9998 +pm=2.5"),
        (10, f"+proj=laea {ORIGIN}"),
        (11, f"+proj=aea {ORIGIN} +lat_1=44 +lat_2=49"),
        (13, f"+proj=eqdc {ORIGIN} +lat_1=44 +lat_2=49"),
        (15, "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45"),
        (15, "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=70 +x_0=6000000"),
        (15, "+proj=stere +lat_0=90 +k=0.994 +lon_0=18 +x_0=2000000 +y_0=1000000"),
        (16, f"+proj=sterea {ORIGIN} +k=0.9999"),
        (17, "+proj=eqc +lat_ts=40 +lon_0=8"),
        (18, f"+proj=cass {ORIGIN}"),
        (22, f"+proj=poly {ORIGIN}"),
        (24, "+proj=sinu +lon_0=8"),
        (26, "+proj=nzmg +lat_0=-41 +lon_0=173 +x_0=2510000 +y_0=6023150"),
        (27, "+proj=tmerc +axis=wsu +lon_0=9"),
        (28, "+proj=cea +lat_ts=30 +lon_0=8"),
    ],
)
def test_user_defined_keys_mean_what_gdal_meant(tmp_path, method, projection):
    definition = f"{projection} +ellps=intl +type=crs"
    keys = keys_by_gdal(tmp_path / "a.tif", definition)
    assert keys.values[3075] == method
    path = make_las(tmp_path / "a.las", crs=None, vlrs=geokeys(keys.values))
    write_cloud(read_cloud(path), tmp_path / "b.copc.laz")
    place = (174, -40) if method == 26 else (9.5, 47)
    for each in (path, tmp_path / "b.copc.laz"):
        assert_same_map(read_cloud(each).georeference.crs, CRS(definition), *place)


def test_malaysias_rso_is_turned_by_its_grid_angle(tmp_path):
    keys = {2048: 4742, 3072: 32767, 3075: 3, 3082: 804_671.0, 3088: 102.25, 3089: 4.0}
    keys.update({3093: 0.99984, 3094: 323.025796466667, 3096: 323.130102361111})
    cloud = read_cloud(make_las(tmp_path / "a.las", crs=None, vlrs=geokeys(keys)))
    assert_same_map(cloud.georeference.crs, CRS(3375), 101.7, 3.1)


def test_angles_in_grads_are_converted_and_announced(tmp_path):
    keys = {2048: 4807, 2054: 9105, 3072: 32767, 3075: 9, 3081: 52.0, 3082: 6e5, 3083: 22e5}
    path = make_las(tmp_path / "a.las", crs=None, vlrs=geokeys({**keys, 3092: 0.99987742}))
    cloud, _, _, warnings = load(path)
    assert_same_map(cloud.georeference.crs, CRS(27572), 1, 53)
    assert "angles" in warnings


def test_an_unknown_method_is_announced(tmp_path):
    path = make_las(tmp_path / "a.las", crs=None, vlrs=geokeys({2048: 4326, 3075: 2}))
    assert "cannot be understood" in load(path)[3]
