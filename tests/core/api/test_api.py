import gc
import json
import pickle
import shutil
import signal
import typing
from pathlib import Path

import laspy
import numpy as np
import pytest
import shapely

import lidarchange
from lidarchange.core.api.tool import TOOLS
from lidarchange.core.cli import OUTPUTS, main
from lidarchange.core.errors import Cancelled
from lidarchange.core.streaming.comparator import Comparator
from lidarchange.scripts.package import metadata

ATTRIBUTES = ("change", "conflict", "support", "surface", "object_id")


@pytest.fixture(scope="module")
def result(town):
    return lidarchange.compare(town.before, town.after)


def shuffled(path):
    las = laspy.read(path)
    order = np.random.default_rng(0).permutation(len(las))
    las.points = las.points[order]
    return las, order


def test_arrays_are_in_the_files_order_and_objects_in_its_crs(result, town):
    las = laspy.read(town.after)
    assert np.array_equal(result.after.xyz, las.xyz)
    assert all(getattr(result.after, name).shape == (len(las),) for name in ATTRIBUTES)
    assert result.crs.to_epsg() == 32632
    new = next(each for each in result.objects if each.change == "appeared")
    own = result.after.xyz[result.after.object_id == new.id]
    assert len(own) == new.points
    assert shapely.contains_xy(new.geometry.buffer(1), *own[:, :2].T).all()
    assert shapely.geometry.shape(new.__geo_interface__["geometry"]).equals(new.geometry)
    assert not hasattr(result.after, "no_such_attribute")


@pytest.mark.parametrize("in_blocks", [False, True])
def test_lasdata_keeps_its_order_in_memory_and_in_blocks(result, town, monkeypatch, in_blocks):
    if in_blocks:
        monkeypatch.setattr("lidarchange.core.jobs.runner.opening.MOST_BYTES", 0)
    (las, order), said = shuffled(town.after), []
    with lidarchange.options(progress=lambda event: said.append(event.text)):
        found = lidarchange.compare(laspy.read(town.before), las)
    assert any("in blocks" in text for text in said) == in_blocks
    assert np.array_equal(found.after.xyz, las.xyz)
    assert np.mean(found.after.change == result.after.change[order]) > 0.999


def test_a_stream_keeps_the_order_too(town):
    reference, (las, _) = lidarchange.build_reference(town.before).reference, shuffled(town.after)
    found = lidarchange.compare_on_the_fly(reference, las)
    assert np.array_equal(found.after.xyz, las.xyz)
    assert np.array_equal(found.before.xyz, laspy.read(town.before).xyz)
    assert lidarchange.compare(reference, las).object_count > 0


def test_write_makes_what_the_command_makes(result, town, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    assert [path.name for path in result.write(ours)] == list(OUTPUTS)
    assert main([str(town.before), str(town.after), str(theirs)]) == 0
    assert (ours / "objects.geojson").read_text() == (theirs / "objects.geojson").read_text()
    one, other = (laspy.read(folder / "after.copc.laz") for folder in (ours, theirs))
    assert one.header.parse_crs() == other.header.parse_crs()
    assert np.array_equal(np.sort(one.points.array), np.sort(other.points.array))


def test_write_spares_the_inputs(result, tmp_path):
    result.write(tmp_path)
    with pytest.raises(lidarchange.LidarChangeError, match="also an input"):
        lidarchange.worklist(tmp_path / "objects.geojson").write(tmp_path)


def test_temporary_files_last_as_long_as_any_output(town):
    points = lidarchange.classify(town.after).points
    gc.collect()
    path = Path(points)
    assert (points.classification == 2).any()
    del points
    gc.collect()
    assert not path.parent.exists()


def test_a_listener_cancels(town):
    with pytest.raises(Cancelled), lidarchange.options(progress=lambda event: True):
        lidarchange.classify(town.after)


@pytest.mark.parametrize(
    "wrong",
    [{"size": value} for value in (5, np.nan, "60", None)] + [{"seed": 1.5}, {"platform": "boat"}],
)
def test_a_wrong_keyword_is_named(wrong):
    with pytest.raises(lidarchange.LidarChangeError, match=f"{next(iter(wrong))} must be"):
        lidarchange.simulate(**wrong)


def test_an_input_of_the_wrong_type_is_named(result, town, tmp_path):
    with pytest.raises(lidarchange.LidarChangeError, match="before must be a path, not a LasData"):
        lidarchange.compare_tiles(laspy.read(town.before), town.after, tmp_path)
    with pytest.raises(lidarchange.LidarChangeError, match="A list is not a layer"):
        lidarchange.worklist(result.objects[:1])


def test_a_worklist_keeps_verdicts(result, tmp_path):
    layer = result.objects.__geo_interface__
    layer["features"][0]["properties"]["review"] = "confirmed"
    (tmp_path / "a.geojson").write_text(json.dumps(layer))
    kept = lidarchange.worklist(tmp_path / "a.geojson", kinds="all", min_area=0).objects
    assert [each.review for each in kept] == ["confirmed"] + [None] * (len(result.objects) - 1)


def test_a_folder_named_like_a_tool_is_still_a_survey(town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("align").mkdir()
    shutil.copy(town.before, "align")
    assert main(["align", str(town.after), "out", "--thr", "1"]) == 0
    assert Path("out/objects.geojson").exists()


@pytest.mark.parametrize("on_terminal", [False, True])
def test_the_bar_is_drawn_on_a_terminal_alone(town, tmp_path, capsys, monkeypatch, on_terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: on_terminal)
    assert main(["recover-trajectory", str(town.after), str(tmp_path)]) == 0
    assert ("\r[###" in capsys.readouterr().err) == on_terminal


def test_the_version_is_the_plugins(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"lidarchange {metadata()['version']}\n"


def test_every_algorithm_has_a_function_with_its_defaults_and_limits(project):
    from qgis.core import QgsApplication

    provider = QgsApplication.processingRegistry().providerById("lidarchange")
    algorithms = {each.name(): each for each in provider.algorithms() if hasattr(each, "ID")}
    assert set(algorithms) == set(TOOLS)
    for name, tool in TOOLS.items():
        assert tool.work.__name__ in lidarchange.__all__
        for keyword, ours in tool.signature.parameters.items():
            theirs = algorithms[name].parameterDefinition(keyword.upper())
            kind, arguments = theirs and theirs.type(), typing.get_args(ours.annotation)
            if kind in ("number", "boolean"):
                assert ours.default == theirs.defaultValue(), (name, keyword)
            if kind == "number" and arguments:
                assert arguments[1:] == (theirs.minimum(), theirs.maximum()), (name, keyword)
            if kind == "enum":
                assert len(arguments) == len(theirs.options()), (name, keyword)
                assert ours.default == arguments[theirs.defaultValue()], (name, keyword)


def test_ctrl_c_ends_following_and_keeps_the_results(town, tmp_path, monkeypatch, capsys):
    las = laspy.read(town.after)
    las.points = las.points[np.argsort(las.gps_time, kind="stable")]
    las.write(tmp_path / "growing.las")
    reference, feed = lidarchange.build_reference(town.before).reference, Comparator.feed

    def interrupted(*arguments):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return feed(*arguments)

    monkeypatch.setattr(Comparator, "feed", interrupted)
    paths = [str(path) for path in (reference.path, tmp_path / "growing.las", tmp_path / "out")]
    assert main(["compareonthefly", *paths, "--follow", "--idle", "0"]) == 0
    assert "was stopped" in capsys.readouterr().err
    assert len(laspy.read(tmp_path / "out" / "after.copc.laz")) > 0


def test_a_result_is_not_pickled_away_from_its_files(result):
    assert str(result.after) == str(result.after.path)
    with pytest.raises(TypeError, match="`write`"):
        pickle.dumps(result.after)


def test_an_input_that_names_its_layer_is_not_overwritten(result, tmp_path, capsys):
    result.write(tmp_path)
    assert main(["worklist", f"{tmp_path}/objects.geojson|layername=objects", str(tmp_path)]) == 1
    assert "input" in capsys.readouterr().err


def test_an_optional_file_of_an_earlier_run_is_named(town, tmp_path, capsys):
    (tmp_path / "zones.geojson").write_text("{}")
    assert main(["heightdifference", str(town.before), str(town.after), str(tmp_path)]) == 0
    assert "zones.geojson is not a result of this run" in capsys.readouterr().err


def test_no_threshold_is_refused_before_the_work(town):
    with pytest.raises(lidarchange.LidarChangeError, match="threshold must be a number"):
        lidarchange.compare(town.before, town.after, threshold=None)
