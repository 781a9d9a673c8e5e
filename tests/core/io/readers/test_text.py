"""Clouds in text: which columns are read, and that no row is lost or misread unannounced."""

import numpy as np
import pytest

from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.progress import Progress
from lidarchange.tests.core.io.support import CORNER, field

ON_MAP = np.round(field(200), 3)
LOCAL = np.round(field(200) - CORNER, 3)
WORDS = ["road edge", "gnd", "gnd", "", "top of the kerb by the gate", "gnd", "tree 12", "a, b"]


def read(tmp_path, heading, row, xyz=ON_MAP, edit=str):
    """The cloud, all messages and the warnings, for rows in the format `row`."""
    values = (
        {"n": n, "x": x, "y": y, "z": z, "t": 4e5 + n / 7, "w": WORDS[n % 8], "i": n * 37 % 11}
        for n, (x, y, z) in enumerate(xyz, 1)
    )
    lines = [heading, *(edit(row.format(**each)) for each in values)]
    (tmp_path / "a.txt").write_text("\n".join(lines) + "\n", "utf-8")
    log = []
    progress = Progress(lambda event: log.append(event.text))
    return read_cloud(tmp_path / "a.txt", progress), " ".join(log), " ".join(progress.warnings)


@pytest.mark.parametrize("xyz", [ON_MAP, LOCAL], ids=["on a map", "local"])
@pytest.mark.parametrize(
    "heading, row, chosen, is_guess",
    [
        ("OBJECTID,POINT_X,POINT_Y,POINT_Z", "{n},{x},{y},{z}", "POINT_X", False),
        ("fid,Z_coord,Y_coord,X_coord", "{n},{z},{y},{x}", "X_coord", False),
        ("Nr;Nord;Ost;Höhe", "{n};{y};{x};{z}", "Ost", False),
        ("N,Este,Norte,Cota", "{n},{x},{y},{z}", "Este", False),
        ("№;Х;У;Высота", "{n};{x};{y};{z}", "Х", False),
        ("sorszám,kelet,észak,magasság", "{n},{x},{y},{z}", "kelet", True),
        ("Sıra,X,Y,Yükseklik", "{n},{x},{y},{z}", "X", True),
        ('"","X","Y","Z"', '"{n}",{x},{y},{z}', "X", False),
        ('"X" "Y" "Z"', '"{n}" {x} {y} {z}', "X", False),
        ("X,Y,Z,Intensity", "{n},{x},{y},{z},{i}", "X", False),
        ("X\tY\tZ", "p{n}\t{x}\t{y}\t{z}", "X", False),
        ("Intensity,X,Y,Z,note", "{n},{i},{x},{y},{z},a", "X", False),
        ("sorszám,X,Y,Z", "{n},{x},{y},{z},", "X", False),
        ("X,x,y,z", "{n},{x},{y},{z}", "x", False),
        ("Point ID X Y Z I", "{n} {x} {y} {z} {i}", "2", True),
        ("y x z what it is", "{y} {x} {z} kerb", "x", False),
        ("x,y,z", "{x},{y},{z},{n}", "x", False),
        ("", "{n} {x} {y} {z}", "2", True),
        ("", "{n}0 {x} {y} {z} {i}", "2", True),
        ("", "{i} {x} {y} {z}", "2", True),
        ("", "{t:.6f} {x} {y} {z} {i}", "2", True),
        ("", "{x} {y} {z} {t:.3f} {i} 0.5", "1", False),
        ("E N Elevation sensor_x sensor_y sensor_z", "{x} {y} {z} {y} {x} {t}", "E", False),
        ("POINT_X POINT_Y POINT_Z sensor_x", "{x} {y} {z} {t}", "POINT_X", False),
    ],
)
def test_coordinates_are_found_and_the_choice_is_logged(
    tmp_path, heading, row, chosen, is_guess, xyz
):
    cloud, log, warnings = read(tmp_path, heading, row, xyz)
    assert np.allclose(cloud.xyz(), xyz, rtol=0, atol=1e-6)
    assert f"x from column {chosen}," in log and bool(warnings) == is_guess


@pytest.mark.parametrize(
    "heading, row, xyz, is_guess",
    [
        ("", "{x} {y} {z} 4000{i:02}.123456 57139 2", ON_MAP, False),
        ("", "{x} {y} {z} {x}1 {y}1 90{i}.5", ON_MAP, True),
        ("", "{x} {y} {z} 0.{i}25", LOCAL[np.argsort(LOCAL[:, 0])], True),
        ("x y z", "{x} {y} {z}", np.c_[np.arange(200), LOCAL[:, 1:]], True),
    ],
    ids=["time and strip", "sensor", "sorted, with intensity", "profile"],
)
def test_the_first_three_columns_are_not_refused_for_a_weak_doubt(
    tmp_path, heading, row, xyz, is_guess
):
    cloud, _, warnings = read(tmp_path, heading, row, xyz)
    assert np.allclose(cloud.xyz(), xyz, rtol=0, atol=1e-6) and bool(warnings) == is_guess


def test_a_time_is_no_easting_and_a_code_is_no_certain_height(tmp_path):
    near_the_origin = np.round(ON_MAP - (0, 539e4, 0), 3)
    cloud = read(tmp_path, "", "{t:.6f} {x} {y} {z}", near_the_origin)[0]
    assert np.allclose(cloud.xyz(), near_the_origin, rtol=0, atol=1e-6)
    assert "a guess" in read(tmp_path, "", "{x} {y} {i} {z}")[2]


@pytest.mark.parametrize(
    "heading, row, xyz, cause",
    [
        ("", "{t:.3f} {x} {y} {z}", LOCAL, "1, 2, 3 or 2, 3, 4"),
        ("", "{i} {i} {x} {y} {z}", LOCAL, "1, 2, 3 or 3, 4, 5"),
        ("", "{n} {x} {y}", LOCAL, "lacks a column"),
        ("", "{z} {x} {y}", ON_MAP, "lacks a column"),
        ("x,y,intensity", "{x},{y},{i}", ON_MAP, "lacks a column"),
        ("POINT_X,X_UTM,y,z", "{x},{t},{y},{z}", ON_MAP, "POINT_X and X_UTM"),
    ],
)
def test_columns_that_leave_a_doubt_are_refused(tmp_path, heading, row, xyz, cause):
    with pytest.raises(InputError, match=rf"a\.txt.*{cause}"):
        read(tmp_path, heading, row, xyz)


@pytest.mark.parametrize(
    "heading, row",
    [
        ("", "{x} {y} {z} {w}"),
        ("x y z description", "{x} {y} {z} {w}"),
        ("", "{x} {y} {z} by the {w} of a long road"),
        ("", '{x} {y} {z} "{w}"'),
        ("", "{x},{y},{z},{w}"),
        ("", "old {w:.4s} wall {x} {y} {z}"),
        ("name x y z", '"{w}" {x} {y} {z}'),
        ("x,y,z,note,intensity", "{x},{y},{z},{w},{i}"),
    ],
)
def test_a_description_loses_no_row(tmp_path, heading, row):
    cloud, _, warnings = read(tmp_path, heading, row)
    assert np.allclose(cloud.xyz(), ON_MAP, rtol=0, atol=1e-6) and "left out" not in warnings


@pytest.mark.parametrize(
    "row", ["{x:,};{y:,};{z:,};1,186", "{x};{y};{z};1,186", "{x} {y} {z} 1,186"]
)
def test_with_decimal_commas_a_point_parts_thousands(tmp_path, row):
    xyz = ON_MAP + np.array([0, 0, 1080])
    xyz[::3] = np.round(xyz[::3])

    def in_german(line):
        line = (line + ";").replace(".0;", ";")[:-1]
        return line.translate(str.maketrans(",.", ".,"))

    cloud, _, warnings = read(tmp_path, "", row, xyz, in_german)
    assert "column 4 of a.txt, the point is taken to part thousands" in warnings
    assert np.allclose(cloud.xyz(), xyz, rtol=0, atol=1e-6)
    assert (cloud.attribute("column4") == 1186).all()


@pytest.mark.parametrize("row", ["({x}),{y},{z}", "{x}-,{y},{z}", "\u2212{x},{y},{z}"])
def test_negative_numbers_as_spreadsheets_write_them(tmp_path, row):
    cloud = read(tmp_path, "x,y,z", row)[0]
    assert np.allclose(cloud.xyz(), ON_MAP * (-1, 1, 1), rtol=0, atol=1e-6)


def test_one_odd_value_does_not_change_a_columns_decimal_mark(tmp_path):
    def in_german(line):
        return line.replace(".", ",").replace("100,410", "100.41")

    cloud = read(tmp_path, "", "{x:.3f};{y:.3f};{z:.3f}", edit=in_german)[0]
    assert np.allclose(cloud.xyz()[1:], ON_MAP[1:], rtol=0, atol=1e-6)


def test_a_column_keeps_its_own_decimal_mark(tmp_path):
    cloud = read(tmp_path, "", "{x};{y};{z}", edit=lambda line: line.replace(".", ",", 2))[0]
    assert np.allclose(cloud.xyz(), ON_MAP, rtol=0, atol=1e-6)


@pytest.mark.parametrize("at", [0, 100, 199])
@pytest.mark.parametrize("broken", ["500001.5 5400001.5", "500001.5 5400001.5 101.5 7 8"])
def test_a_row_that_is_left_out_is_announced(tmp_path, at, broken):
    lost = " ".join(map(str, ON_MAP[at]))
    cloud, _, warnings = read(
        tmp_path, "", "{x} {y} {z}", edit=lambda line: line.replace(lost, broken)
    )
    assert len(cloud) == 199 and "1 row(s)" in warnings


def assert_read(found, xyz, warning=""):
    cloud, _, warnings = found
    assert np.allclose(cloud.xyz(), xyz, rtol=0, atol=1e-6)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize("xyz", [ON_MAP, LOCAL, ON_MAP[:8]], ids=["on a map", "local", "few"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("copies", [False, True])
def test_row_names_of_a_sampled_frame_are_no_coordinates(tmp_path, xyz, quote, separator, copies):
    def named(line):
        n, _, rest = line.partition(separator)
        n = int(n) - 1
        name = f"{n // 2 * 7919 % 10007 + 1}{'.1' * (n % 2)}" if copies else n * 7919 % 10007 + 1
        return f"{quote}{name}{quote}{separator}{rest}"

    heading, row = (text.replace(" ", separator) for text in ('"X" "Y" "Z"', "{n} {x} {y} {z}"))
    assert_read(read(tmp_path, heading, row, xyz, named), xyz, "" if quote else "first column")


def test_headings_that_may_stand_over_other_columns_are_doubted(tmp_path):
    with pytest.raises(InputError, match="no heights in column z"):
        read(tmp_path, "x,y,z,i", "{i},{x},{y},{z}")
    assert "fewer headings" in read(tmp_path, "id,x,y,z", "{n},{i},{x},{y},{z}", LOCAL)[2]
    assert "fewer headings" in read(tmp_path, "name,x,y,z", "pole,{i},{x},{y},{z}", LOCAL)[2]


@pytest.mark.parametrize("xyz", [ON_MAP, LOCAL], ids=["on a map", "local"])
@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize(
    "heading, plain, odd",
    [
        ("id desc x y z code", "{n} gnd {x} {y} {z} A", "{n} pole 12 {x} {y} {z} A"),
        ("id desc x y z code", "{n} gnd {x} {y} {z} A", "{n} pole 12 {x} {y} {z}"),
        ("id desc x y z code", "{n} gnd {x} {y} {z} A", "{n} gnd {x} {y} {z} 12 A"),
        ("id desc x y z code", "{n} gnd {x} {y} {z} A", "{n} 3 of 12 {x} {y} {z} 5 B"),
        ("id desc x y z code", "{n} gnd {x} {y} {z} A", "{n} 12 {x} {y} {z} 7"),
        ("id desc x y z", "{n} gnd {x} {y} {z}", "{n} pole 12 {x} {y} {z}"),
        ("name x y z", "gnd {x} {y} {z}", "pole 12 {x} {y} {z}"),
    ],
)
def test_a_number_in_a_description_displaces_nothing(tmp_path, heading, plain, odd, separator, xyz):
    def chosen(line):
        n, *rows = line.split("|")
        return rows[int(n) % 5 == 1].replace(" ", separator)

    heading = heading.replace(" ", separator)
    assert_read(read(tmp_path, heading, f"{{n}}|{plain}|{odd}", xyz, chosen), xyz)


def test_rows_that_line_up_in_two_ways_are_left_out_and_counted(tmp_path):
    def edit(line):
        return line.replace("gnd", "pole 4") if int(line.split()[0]) % 5 == 1 else line

    cloud, _, warnings = read(tmp_path, "id desc x y z code", "{n} gnd {i} {i} {i} A", edit=edit)
    assert len(cloud) == 160 and "40 row(s)" in warnings


@pytest.mark.parametrize(
    "row",
    [
        "{t:.3f} 5{i:05}.125 {y} {z}",
        "4{i:05}.125 5{n:05}.375 {y} {z}",
        "{i} {x:.0f} {y:.0f} {z}",
        "{i} {x} {y:.2f} {z}",
        "{i} {x} {y} {z:.0f}",
        "{i} {x:.0f} {y:.0f} {z:.0f}",
    ],
)
def test_a_first_column_that_may_be_a_time_or_a_code_is_announced(tmp_path, row):
    assert "a guess" in read(tmp_path, "", row, LOCAL)[2]


@pytest.mark.parametrize(
    "rest, warning",
    [("4{i:02}00 5{i:02}00 {i}", ""), ("4000{i:02} 57139 2", "a guess")],
    ids=["bright colours", "time and strip"],
)
def test_large_attributes_do_not_displace_local_coordinates(tmp_path, rest, warning):
    assert_read(read(tmp_path, "", "{x} {y} {z} " + rest, LOCAL), LOCAL, warning)


@pytest.mark.parametrize(
    "heading, row, chosen, is_guess",
    [
        ("lon,lat,z,e,n", "9.{n:07},48.{n:07},{z},0.0{i},0.0{i}", "lon", True),
        ("lon,lat,h,N,E", "9.{n:07},48.{n:07},{z},{i},{i}", "lon", True),
        ("lon,lat,h,N,E", "9.{n:07},48.{n:07},{z},{y},{x}", "E", False),
        ("POINT_X,POINT_Y,z,e (m),n (m)", "{x},{y},{z},0.0{i},0.0{i}", "POINT_X", False),
        ("X,Y,Easting,Northing,z", "0.{i},0.{n},{x},{y},{z}", "X", True),
    ],
)
def test_of_two_named_positions_the_doubtful_one_is_not_taken_unannounced(
    tmp_path, heading, row, chosen, is_guess
):
    _, log, warnings = read(tmp_path, heading, row)
    assert f"x from column {chosen}," in log and ("a guess" in warnings) == is_guess


@pytest.mark.parametrize(
    "heading, factors", [("x,y,z (cm)", (1, 1, 100)), ("x_mm,y_mm,z_mm", 1000)]
)
def test_centimetres_and_millimetres_become_metres(tmp_path, heading, factors):
    assert_read(read(tmp_path, heading, "{x},{y},{z}", ON_MAP * factors), ON_MAP)


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_spreadsheets_last_row_of_totals_is_no_point(tmp_path, summary):
    xyz = np.vstack([ON_MAP, summary(ON_MAP, axis=0)])
    found = read(tmp_path, "name,x,y,z", "a,{x:.3f},{y:.3f},{z:.3f}", xyz)
    assert_read(found, ON_MAP, "totals or means")


@pytest.mark.parametrize(
    "heading, row",
    [
        ("id,desc,x,y,z", '{n},"kerb\n\nby the gate",{x},{y},{z}'),
        ("x,y,z,desc", '{x},{y},{z},"kerb\n12"'),
        ("x,y,z,desc", '{x},{y},{z},"'),
        ("x,y,z,desc", '{x},{y},{z},"kerb'),
        ("x,y,z,desc", '{x},{y},{z},12" pipe'),
    ],
)
def test_line_breaks_in_quotes_and_lone_quotes_lose_no_row(tmp_path, heading, row):
    assert_read(read(tmp_path, heading, row), ON_MAP)


def rows_read(folder, heading, rows):
    (folder / "a.csv").write_text("\n".join([heading, *rows]))
    return read_cloud(folder / "a.csv", progress := Progress()).xyz(), " ".join(progress.warnings)


def scattered(count):
    return np.random.default_rng(0).uniform(0, 50, (count, 3)).round(2) + np.array([5e5, 54e5, 100])


def test_no_data_is_recognised_in_a_grid_of_millimetres(tmp_path):
    rows = [f"{x},{y},{50_000 + x * y if x else -9999}" for x, y in np.ndindex(20, 20)]
    xyz, warnings = rows_read(tmp_path, "x,y,z (mm)", rows)
    assert len(xyz) == 380 and xyz[:, 2].min() == pytest.approx(50) and "-9999" in warnings


def test_a_settlement_in_millimetres_is_not_the_height(tmp_path):
    rows = [f"{x:.2f},{y:.2f},{z:.2f},{k % 7}" for k, (x, y, z) in enumerate(scattered(50))]
    xyz, _ = rows_read(tmp_path, "Easting,Northing,Elevation,z_mm", rows)
    assert xyz == pytest.approx(scattered(50), abs=0.005)


def test_flags_that_are_seldom_set_do_not_make_the_last_point_a_mean(tmp_path):
    rows = [
        f"{x:.2f},{y:.2f},{z:.2f}" + f",{k == 5:d}" * 3
        for k, (x, y, z) in enumerate(scattered(5000))
    ]
    xyz, warnings = rows_read(tmp_path, "x,y,z,a,b,c", rows)
    assert len(xyz) == 5000 and not warnings


def test_ditto_marks_before_the_coordinates_lose_no_row_silently(tmp_path):
    texts = ["kerb"] * 20 + ['"'] * 2 + ["wall"] * 20
    rows = [
        f"{k},{t},{x:.2f},{y:.2f},{z:.2f}"
        for k, (t, (x, y, z)) in enumerate(zip(texts, scattered(42)))
    ]
    xyz, warnings = rows_read(tmp_path, "id,text,x,y,z", rows)
    assert len(xyz) == 42 or "2 row(s)" in warnings
