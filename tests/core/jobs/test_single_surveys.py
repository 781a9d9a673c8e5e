"""classify, movingvehicles and align give in blocks what they give in memory."""

from dataclasses import replace
from types import SimpleNamespace

import laspy
import numpy as np
import pytest
import shapely

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.core.alignment.register import Method
from lidarchange.core.blocks import pieces, sampler
from lidarchange.core.codes import Asprs
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import Cloud, read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.vector import FeatureLayer
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs.align import run_alignment
from lidarchange.core.jobs.classify import run_classification
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.runner import opening
from lidarchange.core.jobs.runner.terrain import spacing_of, survey_terrain
from lidarchange.core.jobs.runner.tool import AUTOMATIC, BlockOptions, Tool
from lidarchange.core.jobs.vehicles import run_vehicle_detection
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.surfaces import classify as classifying
from lidarchange.core.surfaces.spacing import pulse_spacing
from lidarchange.core.surfaces.terrain import find_terrain
from lidarchange.core.vehicles import find
from lidarchange.core.vehicles.strips import VehicleSettings

SMALL = BlockOptions(block_metres=64)
FRAME = Frame((500_000.0, 5_400_000.0, 0.0), Georeference.of("EPSG:32632"))
SHIFT = (0.6, -0.4, 0.2)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A street that is longer than a tile of the terrain model, with noise and withheld points."""
    folder, flight = tmp_path_factory.mktemp("street"), Flight(4, passes=1, speed=30)
    later = replace(flight, strip_offsets=(SHIFT,) * 16)
    town = TownPlan((560, 50), driving=8)
    simulation = simulate(SimulationSettings(2, town, flight, later, classified=True), Progress())
    for name in ("before", "after"):
        points = getattr(simulation, name).points
        points.classification[::501], points.usable[250::501] = Asprs.LOW_NOISE, False
        write_cloud(Cloud.from_points(points, FRAME), folder / f"{name}.laz")
    roads = FeatureLayer(
        ((FRAME.geometry_to_world(r), {}) for r in simulation.roads), FRAME.crs_wkt
    )
    return SimpleNamespace(before=folder / "before.laz", after=folder / "after.laz", roads=roads)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_POINTS", 30_000)
    monkeypatch.setattr(classifying, "PATCH_PULSES", 130)


def blocks_in(events):
    stages = [each.text.split() for each in events if each.kind == "stage"]
    return max(
        (int(words[-2]) for words in stages if words[-1] == "blocks" and words[-2].isdigit()),
        default=0,
    )


def classified(survey, path, options=AUTOMATIC, training=None):
    events = []
    run_classification(survey, training, path, Progress(events.append), options)
    counts = [each.text for each in events if each.text.endswith(" points")]
    return read_cloud(path).records, counts, blocks_in(events)


def vehicles(survey, options=AUTOMATIC, roads=None, **settings):
    events = []
    files, progress = SurveyFiles(survey), Progress(events.append)
    found = run_vehicle_detection(files, roads, VehicleSettings(**settings), progress, options)
    rows = list(found["vehicles"])
    return rows, found.get("roads"), blocks_in(events)


def assert_same_vehicles(ours, theirs):
    assert [values for _, values in ours] == [values for _, values in theirs]
    assert all(a.equals_exact(b, 0.001) for (a, _), (b, _) in zip(ours, theirs))


def test_the_terrain_of_blocks_is_that_of_the_whole(site):
    files, quiet = [SurveyFiles(site.before)], Progress()
    with opening.open_runner(files, Tool("test", 1), SMALL, quiet) as runner:
        runner.prepare(lambda _: ({}, 0), quiet)
        spacing = spacing_of(runner.points(0, quiet))
        terrain = survey_terrain(runner, 0, spacing, quiet).load()
    points = read_cloud(site.before).points(runner.frame)

    whole = find_terrain(points, pulse_spacing(points), quiet)

    assert spacing == pulse_spacing(points) and len(whole.tiles) == 3
    assert np.array_equal(terrain.height_at(points.xyz), whole.height_at(points.xyz))


def test_a_damaged_tile_of_the_terrain_is_made_again(town, tmp_path):
    files, options, quiet = [SurveyFiles(town.before)], BlockOptions(tmp_path), Progress()
    heights = []
    for _ in range(2):
        with opening.open_runner(files, Tool("test", 1), options, quiet) as runner:
            runner.prepare(lambda _: ({}, 0), quiet)
            terrain = survey_terrain(runner, 0, 0.5, quiet)
            heights.append(terrain.load().height_at(np.zeros((1, 3), np.float32)))
        runner.store.block(terrain.keys[0]).write_bytes(b"")

    assert np.isfinite(heights).all() and heights[0] == heights[1]


@pytest.mark.parametrize("trained", [False, True])
def test_classes_are_the_same_in_blocks(site, tmp_path, trained):
    training = site.after if trained else None
    whole, counts, none = classified(site.before, tmp_path / "a.laz", training=training)

    records, same_counts, blocks = classified(site.before, tmp_path / "b.laz", SMALL, training)

    assert none == 0 and blocks > 8
    assert records.tobytes() == whole.tobytes() and same_counts == counts
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.laz", "b.laz"]


def test_a_real_folder_is_classified_in_blocks_as_one_file_is(data, tmp_path):
    write_cloud(read_cloud(data / "tiles"), tmp_path / "one.las")
    whole = classified(tmp_path / "one.las", tmp_path / "a.las")[0]

    records, _, blocks = classified(data / "tiles", tmp_path / "b.las", SMALL)

    assert blocks and records.tobytes() == whole.tobytes()


def test_tiles_without_colour_or_times_leave_no_seam(site, tmp_path):
    points = read_cloud(site.before).points(FRAME)
    coloured = replace(points, colour=np.tile(np.uint8([60, 130, 50]), (len(points), 1)))
    west = points.xyz[:, 0] < 10
    write_cloud(Cloud.from_points(coloured.take(west), FRAME), tmp_path / "tiles" / "a.laz")
    plain = replace(points.take(~west), time=None)
    write_cloud(Cloud.from_points(plain, FRAME), tmp_path / "tiles" / "b.laz")
    one = tmp_path / "one.laz"
    write_cloud(read_cloud(tmp_path / "tiles"), one)

    records = classified(tmp_path / "tiles", tmp_path / "b.laz", SMALL, one)[0]

    assert records.tobytes() == classified(one, tmp_path / "a.laz", training=one)[0].tobytes()


def test_a_folder_that_fits_is_held_whole_and_its_stray_is_noise(town, tmp_path):
    points = read_cloud(town.before).points(FRAME)
    points.xyz[0, 0] += 3000
    write_cloud(Cloud.from_points(points.take(slice(5000)), FRAME), tmp_path / "tiles" / "a.laz")
    write_cloud(Cloud.from_points(points.take(slice(5000, None)), FRAME), tmp_path / "tiles/b.laz")
    progress = Progress()

    run_classification(tmp_path / "tiles", None, tmp_path / "out.laz", progress)

    assert laspy.read(tmp_path / "out.laz").classification[0] == Asprs.LOW_NOISE
    assert any("1 stray point" in each for each in progress.warnings)


@pytest.mark.parametrize("most_bytes", [0, opening.MOST_BYTES])
def test_a_bad_tile_is_an_error_and_not_a_gap(site, tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr(opening, "MOST_BYTES", most_bytes)
    tiles = cut_into_tiles(site.before, tmp_path / "tiles", 300)
    bad = sorted(tiles.glob("*.laz"))[-1]
    bad.write_bytes(bad.read_bytes()[:5000])

    with pytest.raises(InputError, match=bad.name):
        run_classification(tiles, None, tmp_path / "out.laz", Progress())
    with pytest.raises(InputError, match=bad.name):
        run_alignment(tiles, site.after, Method.PLANES, tmp_path / "out.laz", None, Progress())
    with pytest.raises(InputError, match=bad.name):
        vehicles(tiles)
    assert [path.name for path in tmp_path.iterdir()] == ["tiles"]


def test_too_large_a_survey_goes_into_blocks_by_itself(town, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MOST_BYTES", 1e6)

    assert classified(town.before, tmp_path / "a.laz")[2] and vehicles(town.before)[2]


@pytest.mark.parametrize("crowded", [0.25, 1.0])
def test_vehicles_are_the_same_in_blocks(site, monkeypatch, crowded):
    monkeypatch.setattr(find, "CROWDED", crowded)
    whole, traffic, none = vehicles(site.before, roads=site.roads)

    rows, same_traffic, blocks = vehicles(site.before, SMALL, site.roads)

    assert none == 0 and blocks >= 5 and len(whole) > 30
    assert_same_vehicles(rows, whole)
    assert same_traffic.rows == traffic.rows


def test_a_vehicle_on_a_blocks_edge_is_listed_once(town, tmp_path):
    outline, values = max(vehicles(town.before)[0], key=lambda row: row[1]["points"])
    # Two lone points put the frame's origin, and so a corner of the blocks, on that vehicle.
    points, middle = (
        read_cloud(town.before).points(FRAME),
        FRAME.geometry_to_local(outline.centroid),
    )
    lone = points.take(np.arange(2))
    lone.xyz[:, :2] = np.add(middle.coords[0], find.PATCH / 2) + np.array([[-150], [150]])
    write_cloud(Cloud.from_points(points.concatenate([points, lone]), FRAME), tmp_path / "a.laz")

    rows = vehicles(tmp_path / "a.laz", SMALL)[0]

    (same,) = [
        own
        for shape, own in rows
        if shape.contains(outline.centroid) and own["strip"] == values["strip"]
    ]
    assert same["points"] == pytest.approx(values["points"], rel=0.1)
    assert_same_vehicles(rows, vehicles(tmp_path / "a.laz")[0])


def test_a_steady_flight_is_the_same_in_every_block(site, tmp_path):
    points = replace(read_cloud(site.before).points(FRAME), time=None)
    write_cloud(Cloud.from_points(points, FRAME), tmp_path / "a.laz")

    whole, rows = (vehicles(tmp_path / "a.laz", o, flight_speed=30)[0] for o in (AUTOMATIC, SMALL))

    assert len(whole) > 30
    assert_same_vehicles(rows, whole)


def test_roads_elsewhere_are_refused_before_the_survey_is_read(site):
    far = FeatureLayer([(shapely.LineString([(0, 0), (9, 9)]), {})], FRAME.crs_wkt, name="far")
    events = []
    with pytest.raises(InputError, match="No road of far"):
        files, progress = SurveyFiles(site.before), Progress(events.append)
        run_vehicle_detection(files, far, VehicleSettings(), progress, SMALL)
    assert not any("Sorting" in each.text for each in events)


def aligned(site, path, options):
    report = path.with_suffix(".html")
    found = run_alignment(
        site.after, site.before, Method.PLANES, path, report, Progress(), None, options
    )
    assert "What the alignment took as stable" in report.read_text("utf-8")
    return found, laspy.read(path)


def test_alignment_is_the_same_in_blocks(site, tmp_path):
    found, whole = aligned(site, tmp_path / "a.laz", AUTOMATIC)

    same, moved = aligned(site, tmp_path / "b.laz", SMALL)

    assert found.applied and same.summary == found.summary
    assert moved.points.array.tobytes() == whole.points.array.tobytes()


def test_a_survey_too_large_for_one_sample_gets_the_planted_shift_back(site, tmp_path, monkeypatch):
    monkeypatch.setattr(sampler, "WHOLE_POINTS", 1000)
    monkeypatch.setattr(sampler, "SAMPLE_POINTS", 50_000)
    monkeypatch.setattr("lidarchange.core.blocks.census.SQUARES", 3)

    moved, given = aligned(site, tmp_path / "a.laz", SMALL)[1], laspy.read(site.after)

    assert np.abs(given.xyz - moved.xyz - SHIFT).max() < 0.05
    assert np.array_equal(moved.gps_time, given.gps_time)
