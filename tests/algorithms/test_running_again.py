"""Each tool that finds something, run again onto its reviewed file, and stopped while writing."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import shapely
from osgeo import ogr

import lidarchange
from lidarchange.core.cli import main
from lidarchange.core.io import database
from lidarchange.core.io.vector import FeatureLayer, read_layer
from lidarchange.core.io.writers.geojson import write_geojson


def tool_inputs(tool, town, folder):
    """The tool's inputs, its output of findings, and settings that find something else."""
    pair = {"BEFORE": town.before, "AFTER": town.after}
    if tool == "detectchanges":
        return pair, "OUTPUT_OBJECTS", {"MIN_AREA": 30, "ALIGN": False}
    if tool == "heightdifference":
        return pair, "OUTPUT_REGIONS", {"THRESHOLD": 4, "CELL_SIZE": 1}
    if tool == "detecttiles":
        tiles = {f"{name}_FOLDER": path for name, path in pair.items()}
        return {**tiles, "OUTPUT_FOLDER": folder / "tiles"}, "OUTPUT_OBJECTS", {"MIN_AREA": 30}
    roofs = lidarchange.compare_footprints(town.before, _one_square(town)).buildings
    write_geojson(folder / "map.geojson", roofs[::2], roofs.crs_wkt)
    inputs = {"INPUT": town.after, "FOOTPRINTS": folder / "map.geojson"}
    return inputs, "OUTPUT_CHANGES", {"TOLERANCE": 7}


def _one_square(town):
    square = town.frame.geometry_to_world(shapely.box(0, 0, 1, 1))
    return FeatureLayer([(square, {})], town.frame.crs_wkt)


def review(path):
    file = ogr.Open(str(path), 1)
    table = file[0]
    table.CreateField(ogr.FieldDefn("ticket"))
    rows = list(table)
    for row in rows:
        row["review"], row["note"], row["ticket"] = "confirmed", f"n{row['id']}", f"t{row['id']}"
        table.SetFeature(row)
    if path.suffix == ".gpkg":
        parcels = file.CreateLayer("parcels", geom_type=ogr.wkbPoint)
        parcels.CreateFeature(ogr.Feature(parcels.GetLayerDefn()))
    return {("confirmed", f"n{row['id']}", f"t{row['id']}") for row in rows}


def entries(path):
    """The reviewed rows that are current, and those that are retired."""
    files = [ogr.Open(str(each)) for each in sorted(path.parent.glob(f"found*{path.suffix}"))]
    tables = {table.GetName(): table for file in files for table in file}
    assert path.suffix != ".gpkg" or tables["parcels"].GetFeatureCount() == 1
    return [
        [(r["review"], r["note"], r["ticket"]) for r in tables.get(name, ()) if r["review"]]
        for name in ("found", "found_retired")
    ]


@pytest.mark.parametrize(
    ("tool", "suffix"),
    [
        ("detectchanges", ".gpkg"),
        ("detecttiles", ".gpkg"),
        ("comparefootprints", ".gpkg"),
        ("heightdifference", ".gpkg"),
        ("heightdifference", ".geojson"),
    ],
)
def test_no_verdict_or_table_is_lost_at_any_moment(run, town, tmp_path, monkeypatch, tool, suffix):
    inputs, output, changed = tool_inputs(tool, town, tmp_path)
    path = tmp_path / "out" / f"found{suffix}"
    inputs = {**inputs, output: path, "OUTPUT_REPORT": path.with_name("report.html")}
    run(tool, **inputs)
    given = review(path)

    run(tool, **inputs)
    current, retired = entries(path)
    assert sorted(current) == sorted(given) and not retired

    moments, rename = [], Path.replace

    def copy_and_rename(file, target):
        """A kill leaves the files as they are at this moment."""
        moments.append(tmp_path / f"moment {len(moments)}")
        shutil.copytree(path.parent, moments[-1], ignore=shutil.ignore_patterns(".*"))
        return rename(file, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_and_rename)
        run(tool, **inputs, **changed)

    current, retired = entries(path)
    assert current and retired and sorted(current + retired) == sorted(given)
    assert moments
    for moment in moments:
        current, retired = entries(moment / path.name)
        assert set(current + retired) == given


def test_a_geopackage_is_whole_after_a_kill_in_its_transaction(run, town, tmp_path):
    path = tmp_path / "found.gpkg"
    run("heightdifference", BEFORE=town.before, AFTER=town.after, OUTPUT_REGIONS=path)
    fresh = shutil.copy(path, tmp_path / "fresh.gpkg")
    given = review(path)
    script = f"""
import os, pathlib, sys
from {database.__name__} import replacing_tables
with replacing_tables(pathlib.Path(sys.argv[1]), {{"found": sys.argv[2]}}):
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script, path, fresh], check=False).returncode == 9
    assert set(entries(path)[0]) == given


def test_the_command_and_the_api_keep_verdicts(town, tmp_path, capsys):
    result, path = (
        lidarchange.height_difference(town.before, town.after),
        tmp_path / "regions.geojson",
    )
    result.write(tmp_path)
    layer = read_layer(path)
    for each in (layer[0], layer[-1]):
        each.properties.update(review="rejected", mine={"a": [1]})
    write_geojson(path, layer, layer.crs_wkt)

    result.write(tmp_path)
    assert list(read_layer(path))[:: len(layer) - 1] == [layer[0], layer[-1]]

    words = ["heightdifference", str(town.before), str(town.after), str(tmp_path)]
    assert main([*words, "--min-area", "30"]) == 0
    assert "carried over: 1. No longer found: 1" in capsys.readouterr().err
    assert read_layer(path)[0].mine == {"a": [1]}
    assert read_layer(tmp_path / "regions_retired.geojson").column("review") == ["rejected"]

    path.write_text(path.read_text()[:-9])
    assert main(words) == 1 and "could not be kept" in capsys.readouterr().err
