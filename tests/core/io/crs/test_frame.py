import json

import laspy
import numpy as np
import pytest
import shapely
from pyproj import CRS, Transformer

from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.geokeys import FOOT, US_FOOT
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.progress import Progress
from lidarchange.tests.core.io.support import UTM, field, geokeys, load, make_las

UTM_IN_FEET = "+proj=utm +zone=32 +datum=WGS84 +units=us-ft +type=crs"
#: CRS, and metres per unit of height.
SPELLINGS = [
    (UTM_IN_FEET, US_FOOT),
    (f"{UTM}+6360", US_FOOT),
    ("EPSG:4326", 1),
    ("EPSG:4979", 1),
    ("EPSG:3857", 1),
    ("EPSG:31467", 1),
]


def saved_in(path, crs, z_unit):
    xyz = field()
    xyz[:, 0], xyz[:, 1] = Transformer.from_crs(UTM, crs, always_xy=True).transform(*xyz[:, :2].T)
    step = 1e-9 if CRS(crs).is_geographic else 1e-3
    return make_las(path, xyz / (1, 1, z_unit), 6, crs, (step, step, 1e-3))


@pytest.mark.parametrize("crs, z_unit", SPELLINGS)
def test_lengths_are_metres_in_any_crs(tmp_path, crs, z_unit):
    cloud, frame, points, _ = load(saved_in(tmp_path / "a.las", crs, z_unit))
    lengths = [np.linalg.norm(np.diff(xyz, axis=0), axis=1) for xyz in (points.xyz, field())]
    assert np.allclose(*lengths, rtol=1e-3, atol=0.003)
    assert np.allclose(points.xyz[:, 2], field()[:, 2], atol=0.001)
    assert np.abs(points.xyz[:, :2]).max() < 60

    other = read_cloud(make_las(tmp_path / "b.las"))
    frame = Frame.from_dict(json.loads(json.dumps(frame.to_dict())))
    assert np.allclose(other.points(frame).xyz, points.xyz, atol=0.01)
    assert np.allclose(cloud.points(Frame.around(other)).xyz, load(other.path)[2].xyz, atol=0.01)

    square = shapely.box(0, 0, 10, 10)
    in_utm = shapely.transform(square, lambda xy: frame.to_world(xy, other.georeference))
    assert in_utm.area == pytest.approx(100, rel=2e-3)
    assert frame.geometry_to_local(in_utm, CRS(UTM).to_wkt()).equals_exact(square, 0.01)
    assert frame.geometry_to_local(frame.geometry_to_world(square)).equals_exact(square, 1e-4)


@pytest.mark.parametrize(
    "name, xy_unit, z_unit",
    [
        ("pdal_mvk-thin.las", US_FOOT, US_FOOT),
        ("pdal_autzen-bmx-2010.las", 1, US_FOOT),
        ("laspy_file_with_both_wkt_and_geotiff_vlrs.las", US_FOOT, US_FOOT),
        ("pdal_autzen-thin-srs.las", FOOT, FOOT),
        ("pdal_autzen.las", FOOT, FOOT),
        ("rlas_extra_byte.laz", 1, 1),
        ("pdal_wontcompress3.las", 1, 1),
    ],
)
def test_units_of_real_files_are_read_and_kept(data, tmp_path, name, xy_unit, z_unit):
    cloud = read_cloud(data / "formats" / name)
    write_cloud(cloud, tmp_path / "a.copc.laz")
    for place in (cloud.georeference, read_cloud(tmp_path / "a.copc.laz").georeference):
        assert place.crs is not None
        assert place.units == pytest.approx((xy_unit, xy_unit, z_unit), rel=1e-9)


@pytest.mark.parametrize(
    "name", ["pdal_autzen-thin-srs.las", "pdal_autzen.las", "pdal_autzen-dd.las"]
)
def test_one_real_site_in_four_crss_is_one_place(data, name):
    _, frame, points, _ = load(data / "formats/pdal_autzen-utm.las")
    other = read_cloud(data / "formats" / name).points(frame)
    assert np.abs(other.xyz.min(axis=0) - points.xyz.min(axis=0)).max() < 25


@pytest.mark.parametrize(
    "keys",
    [
        {3072: 32632},
        {2048: 4326, 3072: 32767, 3074: 16032},
        {2050: 6326, 3072: 32767, 3075: 1, 3080: 9.0, 3082: 500_000.0, 3092: 0.9996},
        {2057: 6378137.0, 2059: 298.257223563, 3075: 1, 3088: 9.0, 3082: 500_000.0, 3092: 0.9996},
    ],
)
def test_geokeys_define_the_crs(tmp_path, keys):
    crs = read_cloud(make_las(tmp_path / "a.las", crs=None, vlrs=geokeys(keys))).georeference.crs
    xy = Transformer.from_crs(crs, UTM, always_xy=True).transform(6e5, 5e6)
    assert xy == pytest.approx((6e5, 5e6), abs=0.01)


@pytest.mark.parametrize("keys", [{4099: 9003}, {4096: 6360}, {4096: 5703, 4099: 9003}])
@pytest.mark.parametrize("result", ["b.laz", "b.copc.laz"])
def test_heights_in_feet_stay_in_feet(tmp_path, keys, result):
    path = make_las(tmp_path / "a.las", crs=None, vlrs=geokeys({3072: 32632, **keys}))
    write_cloud(read_cloud(path), tmp_path / result)
    for each in (path, tmp_path / result):
        assert read_cloud(each).georeference.units == pytest.approx((1, 1, US_FOOT))


@pytest.mark.parametrize("result", ["b.las", "b.copc.laz"])
def test_the_layers_crs_wins_and_goes_into_the_result(tmp_path, result):
    cloud = read_cloud(CloudSource(make_las(tmp_path / "a.las"), CRS("EPSG:2263").to_wkt()))
    assert cloud.georeference.units == pytest.approx((US_FOOT,) * 3)
    write_cloud(cloud, tmp_path / result)
    assert laspy.read(tmp_path / result).header.parse_crs().to_epsg() == 2263


def test_guesses_are_announced(tmp_path):
    assert load(make_las(tmp_path / "a.las"))[3] == ""
    assert "guess: metres" in load(make_las(tmp_path / "a.las", crs=None))[3]
    broken = [laspy.VLR("LASF_Projection", 2112, "", b"PROJCS[oops\0")]
    assert "cannot be understood" in load(make_las(tmp_path / "a.las", crs=None, vlrs=broken))[3]
    assert "unit of its heights" in load(make_las(tmp_path / "a.las", crs="EPSG:2263"))[3]

    _, _, points, warnings = load(make_las(tmp_path / "a.las", crs="EPSG:4326"))
    assert "which it is not" in warnings and np.ptp(points.xyz[:, 0]) == pytest.approx(100, abs=1)
    degrees = field() / 1e5
    _, _, points, warnings = load(
        make_las(tmp_path / "a.las", degrees, 1, None, (1e-7, 1e-7, 0.01))
    )
    assert "EPSG:4326" in warnings and np.ptp(points.xyz[:, 1]) == pytest.approx(111, abs=2)


def test_differing_vertical_datums_are_announced(tmp_path):
    a, b = (
        read_cloud(make_las(tmp_path / f"{v}.las", None, 6, f"{UTM}+{v}")) for v in (5783, 7837)
    )
    progress = Progress()
    frame = Frame.around(a, progress)
    a.points(frame)
    assert not progress.warnings
    b.points(frame)
    assert "vertical datums differ" in progress.warnings[0]


@pytest.mark.parametrize("first", [0, 1])
def test_a_cloud_with_no_crs_takes_the_others(tmp_path, first):
    clouds = [read_cloud(make_las(tmp_path / f"{bool(c)}.las", crs=c)) for c in (None, "EPSG:2263")]
    progress = Progress()
    frame = Frame.around(clouds[first], progress, others=[clouds[1 - first]])
    assert np.array_equal(*(cloud.points(frame).xyz for cloud in clouds))
    assert frame.georeference.xy_unit == pytest.approx(US_FOOT)
    assert any("False.las has no CRS" in warning for warning in progress.warnings)


def test_crss_that_cannot_be_worked_in_are_refused(tmp_path):
    path = make_las(tmp_path / "a.las")
    with pytest.raises(InputError, match="earth-centred"):
        load(CloudSource(path, "EPSG:4978"))
    with pytest.raises(InputError, match="degrees"):
        load(CloudSource(path, "EPSG:4326"))
