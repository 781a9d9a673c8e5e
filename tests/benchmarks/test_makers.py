"""The case makers, on a small scan of flat ground with one house and one tree."""

import json

import laspy
import numpy as np
import pytest
import shapely

from lidarchange.benchmarks.makers.__main__ import main
from lidarchange.benchmarks.makers.pulses import scanner_positions, unit
from lidarchange.benchmarks.makers.strips import read_strips

SIDE, PULSES = 50, 20_000
HOUSE, ROOF = shapely.box(5, 5, 15, 13), 6.0
TREE, CROWN_RADIUS, CROWN_TOP = (38, 10), 4.0, 12.0


def scanner(time, strip):
    return np.c_[60 * (time - 10 * strip), 25 + 30 * (-1) ** strip, np.full(len(time), 600)]


@pytest.fixture(scope="module")
def strips(tmp_path_factory):
    rng, strip = np.random.default_rng(0), np.repeat([1, 2], PULSES)
    xy = rng.uniform(0, SIDE, (2 * PULSES, 2))
    time, on_roof = 10 * strip + xy[:, 0] / 60, shapely.contains_xy(HOUSE, *xy.T)
    last = np.c_[xy, ROOF * on_roof]
    away = np.linalg.norm(xy - TREE, axis=1)
    split = np.flatnonzero(away < CROWN_RADIUS)
    up = (scanner(time, strip) - last)[split]
    first = last[split] + up * ((CROWN_TOP - away[split]) / up[:, 2])[:, None]

    header = laspy.LasHeader(point_format=1)
    header.scales = np.full(3, 0.001)
    cloud, rows = laspy.LasData(header), np.r_[np.arange(len(last)), split]
    cloud.x, cloud.y, cloud.z = np.r_[last, first].T
    cloud.gps_time, cloud.point_source_id = time[rows], strip[rows]
    cloud.classification = np.r_[np.where(on_roof, 6, 2), np.full(len(split), 5)]
    cloud.number_of_returns = 1 + (away < CROWN_RADIUS)[rows]
    cloud.return_number = np.r_[1 + (away < CROWN_RADIUS), np.ones(len(split), int)]
    path = tmp_path_factory.mktemp("strips") / "strips.laz"
    cloud.write(path)
    return path


def make(recipe, folder, files, *options, strips=("1", "2"), epsg="2154"):
    pair = ["--before", strips[0], "--after", strips[1], "--epsg", epsg]
    main([recipe, str(folder), *map(str, files), *pair, *options])
    clouds = [laspy.read(folder / f"{name}.laz") for name in ("before", "after")]
    return clouds, json.loads((folder / "planted.geojson").read_text())["features"]


def test_one_tree_gives_the_rays_of_a_whole_strip(strips):
    cloud = read_strips([strips], 2154)
    true = scanner(cloud.gps_time, cloud.point_source_id.astype(int))
    error = unit(scanner_positions(cloud) - cloud.xyz) - unit(true - cloud.xyz)
    assert np.degrees(np.linalg.norm(error, axis=1)).max() < 0.25  # they lean up to 5°


def test_planted_things_stop_the_pulses_of_one_survey(strips, tmp_path):
    clouds, features = make("plant", tmp_path, [strips], "--house=1", "--storey=0", "--tree=1")
    assert {"house", "tree", "car"} <= {each["properties"]["shape"] for each in features}
    explained = [np.zeros(len(cloud), bool) for cloud in clouds]
    for each in features:
        epoch = each["properties"]["change"] == "appeared"
        outline, cloud = shapely.geometry.shape(each["geometry"]), clouds[epoch]
        explained[epoch] |= shapely.contains_xy(outline.buffer(0.1), cloud.x, cloud.y)
        if each["properties"]["shape"] == "house":
            own, other = (
                c.xyz[shapely.contains_xy(outline.buffer(-0.1), c.x, c.y), 2]
                for c in (cloud, clouds[not epoch])
            )
            assert own.min() > 4 and own.max() == pytest.approx(7.5, abs=0.1)
            assert other.max() == 0
    for cloud, inside in zip(clouds, explained):
        assert inside[cloud.truth == 1].all()
        assert len(np.unique(cloud.gps_time)) == PULSES


def test_a_demolished_house_and_a_felled_tree_leave_ground(strips, tmp_path):
    (before, after), features = make("rework", tmp_path, [strips], "--dug=0")
    made = [(each["properties"]["edit"], each["properties"]["change"]) for each in features]
    assert made == [("demolished", "disappeared"), ("felled", "appeared")]
    assert np.array_equal(before.edit == 1, before.classification == 6)
    assert np.array_equal(after.edit == 2, after.classification == 5)
    assert np.array_equal(after.truth == 1, after.edit > 0)
    assert np.abs(after.xyz[after.edit == 0, 2]).max() < 0.1
    assert len(before) == PULSES and np.all(before.number_of_returns == 1)


def test_ageing_thins_the_earlier_survey_and_lowers_its_trees(strips, tmp_path):
    (before, after), _ = make("age", tmp_path, [strips], "--felled=0", "--growth=0.2")
    assert len(np.unique(before.gps_time)) / SIDE**2 == pytest.approx(1.5, rel=0.2)
    assert len(np.unique(after.gps_time)) == PULSES
    assert before.xyz[:, 2].max() == pytest.approx(0.8 * CROWN_TOP, abs=0.8)
    leaves = [np.mean(cloud.classification == 5) for cloud in (before, after)]
    assert leaves[0] / leaves[1] == pytest.approx(0.35, abs=0.15)


def test_a_missing_strip_and_an_existing_case_are_refused(strips, tmp_path, capsys):
    with pytest.raises(SystemExit):
        make("plant", tmp_path, [strips], strips=("1", "3"))
    assert "no strip 3. Choose from [1, 2]" in capsys.readouterr().err
    (tmp_path / "after.laz").write_text("kept")
    with pytest.raises(SystemExit):
        make("plant", tmp_path, [strips])
    assert (tmp_path / "after.laz").read_text() == "kept"
