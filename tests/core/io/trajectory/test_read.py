import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.geokeys import US_FOOT
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.text.table import TrajectoryTable
from lidarchange.core.io.trajectory.read import read_trajectory
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import find_rays
from lidarchange.tests.core.io.support import UTM, cancelling, load

WEEK = 604_800
#: Far from the zone's meridian, where grid north is 1.5 degrees from true north.
FRAME = Frame((650_000.0, 5_400_000.0, 0.0), Georeference.of(UTM))
SECONDS = np.arange(0, 60.01, 0.25)
START = 400_000.0
ADJUSTED = 2200 * WEEK - 1e9


def path_at(seconds, height=600.0):
    return np.column_stack([50 * seconds - 1500, 20 * np.sin(seconds / 10), height + seconds / 20])


def survey(start=START, returns=2, height=600.0):
    """Pulses from `path_at`, swept 20 degrees to each side, whose first returns are 8 m up."""
    seconds, angle = np.linspace(22, 38, 800), 20 * np.sin(np.arange(800.0))
    sensor = path_at(seconds, height)
    down = np.column_stack([0 * angle, -np.tan(np.radians(angle)), 0 * angle - 1])
    ends = [sensor + down * (sensor[:, 2:] - z) for z in (8, 0)[-returns:]]
    return Points.from_xyz(
        np.round(np.stack(ends, axis=1).reshape(-1, 3), 2),
        "a.laz",
        time=np.repeat(start + seconds, returns),
        scan_angle=np.repeat(np.rint(angle), returns).astype(np.float32),
        return_number=np.tile(np.arange(1, returns + 1, dtype=np.uint8), 800),
        return_count=np.full(800 * returns, returns, np.uint8),
    )


POINTS = survey()
T = START + SECONDS
X, Y, Z = FRAME.to_world(path_at(SECONDS)).T
LON, LAT = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(X, Y)
ROLL, PITCH, HEADING = 0 * T + 1, 0 * T + 2, 0 * T + 90


def text(heading, *columns, separator=",", digits=10):
    rows = (separator.join(f"{value:.{digits}f}" for value in row) for row in zip(*columns))
    return heading + "\n".join(rows) + "\n"


def dms(angle):
    return angle // 1, angle * 60 // 1 % 60, angle * 3600 % 60


def read(tmp_path, content, points=POINTS, frame=FRAME, name="path.txt", **options):
    """The trajectory in a file with that content, and the warnings."""
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    progress = Progress()
    trajectory = read_trajectory([tmp_path / name], frame, points, progress, **options)
    return trajectory, " ".join(progress.warnings)


def assert_true_path(trajectory, points=POINTS, tolerance=0.02, height=600.0):
    found = np.column_stack([np.interp(points.time, trajectory.time, a) for a in trajectory.xyz.T])
    seconds = np.repeat(np.linspace(22, 38, 800), len(points) // 800)
    assert np.abs(found - path_at(seconds, height)).max() < tolerance


CLEAN = text("time,x,y,z\n", T, X, Y, Z)
SBET = np.zeros((len(T), 17))
SBET[:, :4] = np.column_stack([T, np.radians(LAT), np.radians(LON), Z])
SBET[:, 7:11] = np.radians([1, 2, 95, 5])
TRJ = struct.pack("<8s4i100xi1248x", b"TSCANTRJ", 20010715, 1376, len(T), 64, 12)
TRJ += np.column_stack([T, X, Y, Z, HEADING, ROLL, PITCH, 0 * T]).tobytes()
SPELLINGS = {
    "dji terra": text(
        " %  Time  Latitude  Longitude  Altitude  Vel-Xb  Roll  Pitch  Yaw\n"
        " %  (SOW)  (radians)  (radians)  (meters)  (m/s)  (radians)  (radians)  (radians)\n",
        *(T, np.radians(LAT), np.radians(LON), Z, 0 * T, *np.radians([ROLL, PITCH, HEADING])),
        separator="   ",
    ),
    "pospac": text(
        "*****\n POS Export Utility\n Mission Start Time:\n  Start Time: 06:38:26\n"
        " false easting = 500000.0 m; false northing = 0.0 m;\n"
        " Lever arm values: lx = 0.0 m, ly = 0.0 m, lz = 0.0 m.\n"
        " TIME, DISTANCE, EASTING, NORTHING, ELLIPSOID HEIGHT, LATITUDE, LONGITUDE, "
        "ELLIPSOID HEIGHT, ROLL, PITCH, HEADING, EAST VELOCITY, HEIGHT SD\n\n"
        "  (time in Sec, distance in Meters, position in Meters, lat, long in Degrees)  \n\n",
        *(T, T, X, Y, Z, LAT, LON, Z, ROLL, PITCH, HEADING, T, 0 * T),
        separator="  ",
    ),
    "inertial explorer": text(
        "Project:     Flight 2\nProgram:     Inertial Explorer Version 8.90\n"
        "Master 1:    Position 48 44 01.5, 11 02 10.1, 412.009 m (WGS84, Ellipsoidal hgt)\n\n"
        "   UTCTime  Week  GPSTime  Latitude  Longitude  H-Ell  Roll  Pitch  Heading Q\n"
        "     (sec) (weeks)  (sec) (+/-D M S) (+/-D M S)   (m)  (deg) (deg)  (deg)\n",
        *(T - 18, 0 * T + 2200, T, *dms(LAT), *dms(LON), Z, ROLL, PITCH, HEADING, 0 * T),
        separator=" ",
    ),
    "riegl": text(
        '"Time[s]","Roll[deg]","Pitch[deg]","Yaw[deg]","Easting[m]","Northing[m]","Height[m]"\n',
        *(T, ROLL, PITCH, HEADING, X, Y, Z),
    ),
    "sbet": SBET.tobytes(),
    "trj": TRJ,
    "unstated radians": text(
        "t,x,y,z,roll,pitch,yaw\n", T, X, Y, Z, *np.radians([ROLL, PITCH, HEADING])
    ),
    "spreadsheet": "sep=;\r\nFlight 2;;;;\r\n;;;;\r\n"
    + text("Z;NORTHING;Easting;GPS Time\n", Z, Y, X, T, separator=";")
    .replace(".", ",")
    .replace("\n", ";\r\n;;;;\r\n"),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{field}"'.replace(".", ",") for field in line.split(","))
        for line in CLEAN.split()
    ),
    "thousands": "time\tx\ty\tz\n"
    + "".join(f"{t:,.2f}\t{x:,.3f}\t{y:,.3f}\t{z:.3f}\n" for t, x, y, z in zip(T, X, Y, Z)),
    "a text column and a footer": CLEAN.replace("\n", ",ok\n") + "End of file\n",
    "backwards": text("time,x,y,z\n", T[::-1], X[::-1], Y[::-1], Z[::-1]),
    "no heading": text("", T, X, Y, Z, separator=" "),
    "no heading, time last": text("", X, Y, Z, T),
    "no heading, degrees": text("", T, LAT, LON, Z),
    "northing as x": text("time,x,y,z\n", T, Y, X, Z),
    "degrees as x and y": text("time,x,y,z\n", T, LON, LAT, Z),
    "lat and lon in radians": text("time,lon,lat,h\n", T, np.radians(LON), np.radians(LAT), Z),
    "height in feet": text("time,x,y,z\ns,m,m,US ft\n", T, X, Y, Z / US_FOOT),
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("time,x,y,z", "Zeit,Rechtswert,Hochwert,Höhe").encode("cp1252"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_rays(tmp_path, spelling):
    trajectory = read(tmp_path, SPELLINGS[spelling])[0]
    assert len(trajectory) == len(T)
    assert_true_path(trajectory)
    rays, clean = (find_rays(POINTS, t, Progress()) for t in (trajectory, read(tmp_path, CLEAN)[0]))
    assert np.abs(rays.direction - clean.direction).max() < 1e-5


@pytest.mark.parametrize("spelling", list(SPELLINGS)[:7])
def test_attitude_is_in_radians_from_grid_north(tmp_path, spelling):
    attitude = np.degrees(read(tmp_path, SPELLINGS[spelling])[0].attitude[len(T) // 2])
    from_true_north = spelling in ("dji terra", "inertial explorer", "sbet")
    assert attitude == pytest.approx((1, 2, 88.47 if from_true_north else 90), abs=0.01)


@pytest.mark.parametrize(
    "in_file, in_points",
    [
        (T, ADJUSTED + START),
        (T, 1500 * WEEK - 1e9 + START),
        (T + ADJUSTED, START),
        (T + ADJUSTED + 1e9, ADJUSTED + START),
        (T + ADJUSTED + 1e9 + 315_964_800 - 18, ADJUSTED + START),
        (T % 86_400, ADJUSTED + START),
        (T - 18, START),
        ((SECONDS - 30) % WEEK, ADJUSTED - 30),
    ],
)
def test_time_bases_are_reconciled(tmp_path, in_file, in_points):
    points = survey(in_points)
    assert_true_path(read(tmp_path, text("time,x,y,z\n", in_file, X, Y, Z), points)[0], points)


@pytest.mark.parametrize(
    "in_file", [(SECONDS - 30) % WEEK, SECONDS - 30 + WEEK, SECONDS - 30 + ADJUSTED]
)
def test_points_whose_week_rolls_over(tmp_path, in_file):
    points = survey(WEEK - 30)
    points = replace(points, time=points.time % WEEK)
    assert_true_path(read(tmp_path, text("time,x,y,z\n", in_file, X, Y, Z), points)[0], points)


@pytest.mark.parametrize("geoid", [47.0, -31.0])
def test_pulses_reveal_the_height_datum(tmp_path, geoid):
    trajectory, warnings = read(tmp_path, text("time,x,y,z\n", T, X, Y, Z + geoid))
    assert_true_path(trajectory, tolerance=0.3)
    assert "height datum" in warnings and read(tmp_path, CLEAN)[1] == ""


def test_scan_angles_reveal_it_for_a_low_flight(tmp_path):
    points = survey(returns=1, height=80)
    trajectory = read(tmp_path, text("time,x,y,z\n", T, X, Y, Z - 520 + 47), points)[0]
    assert_true_path(trajectory, points, 2, height=80)


def test_scan_angles_betray_a_misplaced_trajectory(tmp_path):
    points = survey(returns=1)
    assert read(tmp_path, CLEAN, points)[1] == ""
    assert "scan angles" in read(tmp_path, text("time,x,y,z\n", T, X, Y + 300, Z), points)[1]


def test_with_no_evidence_a_stated_datum_decides_or_the_doubt_is_announced(tmp_path):
    points = replace(survey(returns=1), scan_angle=None)
    content = text("time,lat,lon,H-Ell\n", T, LAT, LON, Z + 47)
    trajectory, warnings = read(tmp_path, content, points)
    assert "used as they are" in warnings and trajectory.xyz[0, 2] == pytest.approx(647)
    trajectory, warnings = read(
        tmp_path, content, points, georeference=Georeference.of(f"{UTM}+7837")
    )
    if "EGM96" not in warnings:
        pytest.skip("PROJ has no geoid grid here")
    assert_true_path(trajectory, points, 1.5)


def test_a_car_is_put_back_on_the_road(tmp_path):
    points = survey(returns=1, height=1)
    content = text("time,x,y,z\n", T, X, Y, Z - 599 + 47)
    assert_true_path(read(tmp_path, content, points, ground_based=True)[0], points, 1, height=1)


def test_a_cloud_with_no_crs_is_tried_in_utm(tmp_path):
    trajectory, warnings = read(tmp_path, SPELLINGS["sbet"], frame=Frame(FRAME.origin))
    assert_true_path(trajectory)
    assert "UTM zone 32N" in warnings


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "is empty"),
        ("Dear colleague,\nhere is the trajectory.", "no table of numbers"),
        (b"PK\3\4" + bytes(range(200)), "not a trajectory"),
        (text("time,x,y,speed\n", T, X, Y, Z), "heights"),
        (text("x,y,z\n", X, Y, Z), "no column of times"),
        (text("time,x,y,z\n", T + 5000, X, Y, Z), "misses the times of a.laz.*405,000"),
        (text("time,x,y,z\n", T, X + 40_000, Y, Z), "40.0 km from a.laz"),
        (text("time,x,y,z\n", T, X, Y + 300, Z), "miss path.txt by"),
        (text("time,x,y,z\n", T, X, Y, Z / US_FOOT), "feet"),
        (SBET.tobytes()[:-8], "not a whole number of SBET records"),
        (TRJ[:-8], "cut short"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_the_message_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(tmp_path, content)
    assert "path.txt" in str(error.value)


def test_broken_rows_are_left_out_and_announced(tmp_path):
    lines = CLEAN.split()
    lines[2] = lines[2].replace(".", "．")
    lines[1], lines[-1] = lines[1].rsplit(",", 1)[0] + ",#N/A", lines[-1][:30]
    trajectory, warnings = read(tmp_path, "\n".join(lines))
    assert len(trajectory) == len(T) - 2 and warnings.count("left out") == 2


def test_a_folder_of_lines_some_of_other_flights(tmp_path):
    for name, rows in (("1.csv", slice(130)), ("2.csv", slice(110, None))):
        (tmp_path / name).write_text(text("time,x,y,z\n", T[rows], X[rows], Y[rows], Z[rows]))
    (tmp_path / "3.csv").write_text(text("time,x,y,z\n", T + 900, X, Y, Z))
    (tmp_path / "readme.txt").write_text("Three lines.")
    progress = Progress()
    trajectory = read_trajectory(tmp_path, FRAME, POINTS, progress)
    assert_true_path(trajectory)
    assert np.array_equal(trajectory.time, T)
    assert len(progress.warnings) == 1 and "readme.txt" in progress.warnings[0]


def test_a_point_layer_in_another_crs():
    columns = {"fid": T, "time": T, "strip": 0 * T + 7, "x": LON, "y": LAT, "z": Z}
    layer = TrajectoryTable("lines", columns, Georeference.of("EPSG:4326").wkt)
    trajectory = read_trajectory([layer], FRAME, POINTS, Progress())
    assert_true_path(trajectory)
    assert (trajectory.strip == 7).all()


def test_scanners_on_tripods(tmp_path):
    points = replace(POINTS, time=None, source_id=np.repeat(np.uint16([4, 9]), 800))
    single = read(tmp_path, "650001 5400002 1.5", points)[0]
    assert single.time is None and single.strip is None and single.xyz.tolist() == [[1, 2, 1.5]]
    table = "station,x,y,z\n4,650001,5400002,1.5\n9,650050,5400000,2\n"
    stations = read(tmp_path, table, points)[0]
    assert stations.strip.tolist() == [4, 9] and stations.xyz[1].tolist() == [50, 0, 2]
    with pytest.raises(InputError, match="station numbers"):
        read(tmp_path, table)
    with pytest.raises(InputError, match="no GPS times"):
        read(tmp_path, CLEAN, points)


def test_a_trajectory_cut_to_one_row_is_announced(tmp_path):
    assert "one row only" in read(tmp_path, "\n".join(CLEAN.split()[:2]), None)[1]


def test_reading_can_be_cancelled(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    with pytest.raises(Cancelled):
        read_trajectory(tmp_path / "a.csv", FRAME, POINTS, cancelling())


def test_any_dialect_gives_the_true_path(tmp_path):
    @given(
        st.permutations(range(4)),
        st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
        st.sampled_from([str.lower, str.upper, str.title]),
        st.booleans(),
        st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        st.sampled_from(["", "# Flight 3 of 12 May 2021\n", "Time, place and crew\n\n"]),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    )
    def check(order, separator, case, comma, newline, preamble, encoding):
        heading = separator.join(case(("time", "easting", "northing", "z")[i]) for i in order)
        table = text(
            heading + "\n", *((T, X, Y, Z)[i] for i in order), separator=separator, digits=3
        )
        table = table.replace(".", ",") if comma and "," not in separator else table
        assert_true_path(
            read(tmp_path, (preamble + table).replace("\n", newline).encode(encoding))[0]
        )

    check()


@pytest.mark.parametrize("spelling", ["riegl", "inertial explorer", "sbet", "trj"])
def test_any_damage_gives_a_usable_trajectory_or_a_message(tmp_path, spelling):
    whole = SPELLINGS[spelling]
    whole = whole.encode() if isinstance(whole, str) else whole
    place = st.integers(0, 400) | st.integers(0, len(whole))

    @given(place, st.integers(0, 16) | place, st.binary(max_size=16))
    def check(start, length, junk):
        try:
            trajectory = read(tmp_path, whole[:start] + junk + whole[start + length :])[0]
        except InputError as error:
            assert "path.txt" in str(error)
        else:
            assert len(trajectory) and np.isfinite(trajectory.xyz).all()
            assert trajectory.time is None or (np.diff(trajectory.time) >= 0).all()

    check()


def test_a_real_sbet(data):
    cloud, frame, points, _ = load(data / "trajectory/sbet/points.las")
    assert cloud.georeference.crs.utm_zone == "11N"
    trajectory = read_trajectory(data / "trajectory/sbet/sbet.out", frame, points, Progress())
    rays = find_rays(points, trajectory, Progress())
    assert (rays.length.min(), rays.length.max()) == pytest.approx((4453, 5344), abs=1)
    off_nadir = np.degrees(np.arccos(-rays.direction[:, 2]))
    assert np.median(np.abs(off_nadir - np.abs(points.scan_angle))) < 0.5


def test_a_real_dji_export_and_a_real_cut_sbet(data):
    frame = Frame((633_000.0, 5_332_000.0, 0.0), Georeference.of("EPSG:32633"))
    trajectory = read_trajectory(data / "trajectory/dji_l1_sbet.txt", frame, None, Progress())
    lon, lat, height = frame.to_world(trajectory.xyz[0], Georeference.of("EPSG:4326"))
    assert len(trajectory) == 997
    assert (round(lat, 6), round(lon, 6), round(height, 3)) == (48.132424, 16.791349, 275.216)
    with pytest.raises(InputError, match="not a whole number of SBET records"):
        read_trajectory(data / "trajectory/cut_short.sbet", frame, None, Progress())


@pytest.mark.parametrize(("week", "leap"), [(1500, 14), (1800, 16), (2200, 18)])
def test_a_utc_column_gets_the_leap_seconds_of_the_surveys_date(tmp_path, week, leap):
    points = survey(week * WEEK - 1e9 + START, returns=1)
    trajectory, _ = read(tmp_path, text("UTCTime,x,y,z\n", T - leap, X, Y, Z), points)
    assert_true_path(trajectory, points)
