import laspy
import numpy as np
import pyproj
import pytest
import shapely

from lidarchange.benchmarks.street_cases import write_street
from lidarchange.core.assessment import score
from lidarchange.core.codes import CHANGE_LEGEND, FIRST_FLAGGED, Change, Truth
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import SimulationSettings, TownPlan
from lidarchange.core.simulation.street import Scans, simulate_street
from lidarchange.core.simulation.street_scanners import Profiler, Tripod
from lidarchange.scripts.headless import TEMPORARY, Job

ORIGIN = np.array([500_000, 5_400_000, 0])


def written(folder, scans):
    simulation = simulate_street(SimulationSettings(2, TownPlan(size=(48, 48))), Progress(), scans)
    return simulation, write_street(simulation, folder)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Its lines do not beat with the railings' bars, which are 0.13 m apart: see docs/street.md."""
    scans = Scans(Profiler(0.8, speed=10), Profiler(0.8, speed=-10, lane=1.3))
    return written(tmp_path_factory.mktemp("street"), scans)


def f1_of(run, folder, inputs):
    paths = {"OUTPUT_BEFORE": folder / "b.laz", "OUTPUT_AFTER": folder / "a.laz"}
    run("streetchanges", **inputs, **paths)
    clouds = [laspy.read(path) for path in paths.values()]
    flagged = np.concatenate([cloud.change >= FIRST_FLAGGED for cloud in clouds])
    return score(flagged, np.concatenate([cloud.truth for cloud in clouds])).f1


def test_the_map_shows_each_change_in_its_colour_and_place(run, draw, street, tmp_path):
    simulation, inputs = street
    outputs = dict.fromkeys(("OUTPUT_BEFORE", "OUTPUT_AFTER", "OUTPUT_OBJECTS"), TEMPORARY)

    outcome = run(
        "streetchanges", show=True, **inputs, **outputs, OUTPUT_REPORT=tmp_path / "r.html"
    )

    assert outcome.results["OBJECT_COUNT"] == pytest.approx(len(simulation.changes), abs=3)
    assert "profile scanner, pulses 0.8° and lines 0.1 m apart" in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    assert outcome.log.percents == sorted(outcome.log.percents) and not outcome.log.warnings
    picture = draw([outcome.layers[name] for name in outputs])
    for change, code in (("appeared", Change.APPEARED), ("disappeared", Change.DISAPPEARED)):
        pixels = shapely.points(picture.where(CHANGE_LEGEND[code][1]) - ORIGIN[:2])
        true = shapely.union_all([c.outline for c in simulation.changes if c.change == change])
        assert len(pixels) > 50 and shapely.dwithin(true, pixels, 0.7).mean() > 0.99


def test_an_extent_keeps_the_verdicts_of_its_points(run, street, tmp_path):
    inputs, middle = street[1], float(np.median(laspy.read(street[1]["AFTER"]).x)) + 0.0005
    run("streetchanges", **inputs, OUTPUT_AFTER=tmp_path / "whole.laz")
    outputs = {"OUTPUT_AFTER": tmp_path / "part.laz", "OUTPUT_CLEAN": tmp_path / "clean.laz"}

    run("streetchanges", **inputs, **outputs, EXTENT=f"499000,{middle},5399000,5401000")

    whole, part, clean = (laspy.read(tmp_path / f"{n}.laz") for n in ("whole", "part", "clean"))
    assert np.array_equal(part.change, whole.change[np.asarray(whole.x) < middle])
    assert np.max(clean.x) < middle


def test_the_clean_street_lacks_what_came_and_has_what_it_hid(run, street, tmp_path):
    """The earlier scan is in another point format and another CRS."""
    simulation, inputs = street
    earlier = laspy.convert(laspy.read(inputs["BEFORE"]), point_format_id=7)
    x, y = pyproj.Transformer.from_crs(32632, 32633).transform(*earlier.xyz.T[:2])
    earlier.header.offsets = earlier.points.offsets = np.round([x[0], y[0], 0])
    earlier.x, earlier.y = x, y
    earlier.header.add_crs(pyproj.CRS(32633))
    earlier.write(tmp_path / "zone33.laz")
    track = np.loadtxt(inputs["BEFORE_TRAJECTORY"], delimiter=",", skiprows=1)
    track[:, 1], track[:, 2] = pyproj.Transformer.from_crs(32632, 32633).transform(*track.T[1:3])
    np.savetxt(tmp_path / "zone33.csv", track, delimiter=",", header="time,x,y,z", comments="")
    moved = {"BEFORE": tmp_path / "zone33.laz", "BEFORE_TRAJECTORY": tmp_path / "zone33.csv"}

    run("streetchanges", **{**inputs, **moved}, OUTPUT_CLEAN=tmp_path / "clean.laz")

    clean = laspy.read(tmp_path / "clean.laz")
    epoch, truth, later = np.array(clean.epoch), np.array(clean.truth), simulation.after
    passing = np.array([each.kind != "tree" for each in simulation.things] + [False])[later.thing]
    left = np.isin(later.points.time, clean.gps_time[(epoch == 2) & (truth == Truth.CHANGED)])
    assert left[passing & (later.truth == Truth.CHANGED)].mean() < 0.03
    assert np.sum((epoch == 2) & (truth == 0)) > 0.9995 * np.sum(later.truth == 0)
    cars = [c.outline for c in simulation.changes if (c.kind, c.change) == ("vehicle", "appeared")]
    filled = (clean.xyz - ORIGIN)[epoch == 1]
    under = filled[shapely.contains_xy(shapely.union_all(cars), *filled.T[:2])]
    assert len(under) > 100 and np.median(under[:, 2] - 0.03 * under[:, 0]) == pytest.approx(
        0.048, abs=0.01
    )


def test_tripod_stations_come_from_a_table(run, tmp_path):
    _, inputs = written(tmp_path, Scans(Tripod(0.8), Tripod(0.8, ((-9, 0), (14, -1)))))

    f1 = f1_of(run, tmp_path, {**inputs, "OUTPUT_REPORT": tmp_path / "r.html"})

    assert f1 > 0.9 and "tripod station" in (tmp_path / "r.html").read_text("utf-8")


def test_one_position_is_enough_for_one_station(run, tmp_path):
    _, inputs = written(tmp_path, Scans(Tripod(0.8, ((0, 0),)), Tripod(0.8, ((2, 0),))))
    for name in ("before", "after"):
        table = tmp_path / f"{name}_trajectory.csv"
        table.write_text("x,y,z\n" + table.read_text().splitlines()[1].partition(",")[2])

    assert f1_of(run, tmp_path, inputs) > 0.9


def test_real_sweeps(run, data, tmp_path):
    inputs = {}
    for name in ("before", "after"):
        inputs[name.upper()] = data / "street" / "traffic" / f"{name}.laz"
        inputs[f"{name.upper()}_TRAJECTORY"] = (
            data / "street" / "traffic" / f"{name}_trajectory.csv"
        )

    assert f1_of(run, tmp_path, inputs) >= 0.85
    assert 0.7 < f1_of(run, tmp_path, {**inputs, "METHOD": 4}) < 0.85


def test_a_scan_without_positions_is_refused_with_the_remedy(refusal, data):
    folder = data / "street" / "traffic"
    clouds = {"BEFORE": folder / "before.laz", "AFTER": folder / "after.laz"}

    assert "Give its trajectory or scanner positions" in refusal("streetchanges", **clouds)
    assert "streetchanges" in refusal("detectchanges", **clouds)


def test_the_clean_street_may_not_replace_an_input(refusal, street):
    _, inputs = street

    assert "after.laz" in refusal("streetchanges", **inputs, OUTPUT_CLEAN=inputs["AFTER"])


def test_cancel_leaves_no_output(project, street, tmp_path):
    outputs = {"OUTPUT_AFTER": tmp_path / "a.laz", "OUTPUT_CLEAN": tmp_path / "c.laz"}
    job = Job("streetchanges", {**street[1], **outputs})
    job.cancel_at(30)

    assert job.wait().error == "Cancelled." and not list(tmp_path.iterdir())
