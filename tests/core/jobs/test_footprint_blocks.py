"""A map compared in blocks gets exactly the result of the survey in memory."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
import shapely
from shapely import affinity, box

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.benchmarks.footprint_scenes import survey
from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.footprints.model import Settings
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.source import CloudSource, Extent
from lidarchange.core.io.vector import FeatureLayer, read_layer
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs import footprint_sheets
from lidarchange.core.jobs.footprints import MapLayers, run_map_comparison
from lidarchange.core.jobs.runner.tool import AUTOMATIC, BlockOptions
from lidarchange.core.progress import Progress
from lidarchange.tests.core.blocks.dask_cluster import local_cluster

X, Y = 500_000, 5_400_000
FRAME = Frame((X, Y, 0), Georeference.of("EPSG:32632"))
SMALL = BlockOptions(block_metres=96)
#: Each hall is wider than a block with both its margins. Sheets meet at x and y of about -128.
HALL, NEW_HALL = box(-240, -240, -5, -10), box(5, 10, 240, 240)
GONE = box(20, -150, 230, -110)
TERRACE = [box(x, 40, x + 6, 50) for x in range(-200, -20, 6)]
HOUSES = [box(x, y, x + 10, y + 8) for x in range(-230, -20, 35) for y in (90, 124, 190)]
WING, SHED = box(-125, 132, -119, 138), box(-157, 100, -153, 104)
LONELY = box(200, -230, 212, -220)


def layer(shapes):
    return FeatureLayer([(affinity.translate(each, X, Y), {}) for each in shapes], FRAME.crs_wkt)


def compare(cloud, layers, options=AUTOMATIC, progress=None, **settings):
    """The three layers' rows."""
    source, progress = CloudSource.of(cloud), progress or Progress()
    found = run_map_comparison(source, layers, Settings(**settings), None, progress, options)
    rows = {
        name: [(each.geometry.wkb, each.properties) for each in found[name]]
        for name in ("changes", "buildings")
    }
    return {**rows, "footprints": found["footprints"].rows}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    points = survey(
        [HALL, NEW_HALL, *TERRACE, *HOUSES, (WING, 3), (SHED, 2.6), LONELY],
        crowns=[shapely.Point(-128, 160).buffer(9)],
        crown_class=6,
        gaps=[box(60, -100, 200, 0)],
        spacing=1.0,
        side=500,
    )
    points.xyz[::20_000, 2] += 90  # noise
    write_cloud(Cloud.from_points(points, FRAME), folder / "survey.laz")
    drawn = [HALL, GONE, *TERRACE[:11], *TERRACE[12:], *HOUSES[1:], box(100, -60, 110, -50)]
    layers = MapLayers(
        layer([affinity.translate(each, -2, 1) for each in drawn]),
        layer([shapely.LineString([(-250, 80), (0, 80)])]),
        layer([box(-250, -250, 250, 250)]),
    )
    tiles = cut_into_tiles(folder / "survey.laz", folder / "tiles", 170)
    whole = compare(folder / "survey.laz", layers)
    return SimpleNamespace(cloud=folder / "survey.laz", tiles=tiles, layers=layers, whole=whole)


def test_the_site_has_changes_of_any_size(site):
    work = [(row["change"], row["area_m2"]) for _, row in site.whole["changes"] if row["to_map"]]
    assert work[:2] == [
        ("new", pytest.approx(NEW_HALL.area, rel=0.02)),
        ("demolished", pytest.approx(GONE.area)),
    ]
    assert sorted(change for change, _ in work[2:]) == ["extension", "new", "new", "new"]
    statuses = [row["status"] for row in site.whole["footprints"]]
    assert statuses[:2] == ["unchanged", "demolished"] and statuses[-1] == "unobserved"
    assert site.whole["changes"][0][1]["height_m"] == pytest.approx(6, abs=0.2)


def test_small_blocks_and_sheets(site, monkeypatch):
    monkeypatch.setattr(footprint_sheets, "SHEET_TILES", 1)
    assert compare(site.cloud, site.layers, SMALL) == site.whole


def test_roofs_that_are_classified_here(site):
    found = compare(site.cloud, site.layers, SMALL, use_classes=False)
    assert found == compare(site.cloud, site.layers, use_classes=False)
    assert found["footprints"][0]["status"] == "unchanged"


@pytest.mark.parametrize(
    "part", [{"extent": Extent((X - 190, Y + 20, X - 30, Y + 150))}, {"filter": f"X < {X - 101}"}]
)
def test_a_part_of_the_survey(site, part):
    source = CloudSource(site.cloud, **part)
    found = compare(source, site.layers, SMALL)
    assert found["changes"] and found == compare(source, site.layers)


@pytest.mark.parametrize("use_classes", [True, False])
def test_a_real_town(data, use_classes):
    cloud, plan = (data / "map/delft" / n for n in ("cloud.laz", "footprints_displaced.geojson"))
    layers, options = MapLayers(read_layer(plan)), BlockOptions(block_metres=64)
    found = compare(cloud, layers, options, use_classes=use_classes)
    assert found == compare(cloud, layers, use_classes=use_classes)


def results_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob(".*/blocks/*.npz")}


def test_a_job_resumes_and_after_an_edit_of_the_map_reads_no_point(site, tmp_path):
    options = BlockOptions(tmp_path)
    for fraction in (0.35, 0.65):
        with pytest.raises(Cancelled):
            compare(
                site.tiles, site.layers, options, Progress(lambda e, f=fraction: e.fraction > f)
            )
    kept = results_in(tmp_path)
    assert compare(site.tiles, site.layers, options) == site.whole
    done = results_in(tmp_path)
    assert kept and kept.items() < done.items()

    edited = replace(
        site.layers, footprints=FeatureLayer(site.layers.footprints[1:], FRAME.crs_wkt)
    )
    points_read = []
    watch = Progress(lambda _: points_read.extend(tmp_path.glob(".*/pieces/*")))
    assert compare(site.tiles, edited, options, watch) == compare(site.cloud, edited)
    assert not points_read and results_in(tmp_path) != done


def test_a_tile_that_is_damaged_is_unobserved_until_it_is_mended(site, tmp_path):
    tiles = shutil.copytree(site.tiles, tmp_path / "tiles")
    tile, options, progress = tiles / "survey_0_2.laz", BlockOptions(tmp_path / "work"), Progress()
    tile.write_bytes(tile.read_bytes()[:3000])
    found = compare(tiles, site.layers, options, progress)
    assert any(tile.name in warning for warning in progress.warnings)
    statuses = [row["status"] for row in found["footprints"]]
    assert statuses.count("unobserved") > 5 and statuses.count("demolished") == 1

    shutil.copy(site.tiles / tile.name, tile)
    mended = compare(tiles, site.layers, options)["footprints"]
    assert [row["status"] for row in mended] == [row["status"] for row in site.whole["footprints"]]


def test_a_cluster(site, tmp_path):
    with local_cluster(tmp_path, workers=2) as cluster:
        options = BlockOptions(tmp_path / "work", cluster.address)
        assert compare(site.tiles, site.layers, options) == site.whole


def test_a_map_of_another_place_is_refused_before_a_point_is_read(site, tmp_path):
    elsewhere = MapLayers(layer([box(9000, 0, 9010, 10)]))
    with pytest.raises(InputError, match="do not overlap"):
        compare(site.tiles, elsewhere, BlockOptions(tmp_path))
    assert not list(tmp_path.glob(".*/pieces/*"))
