from dataclasses import replace

import numpy as np
import pytest
import shapely

from lidarchange.benchmarks import bench_heights
from lidarchange.benchmarks.data import PLANTED_SITES
from lidarchange.core.errors import InputError
from lidarchange.core.heights.difference import height_changes
from lidarchange.core.heights.grid import NO_DATA, Grid, grid_surface
from lidarchange.core.heights.layout import TooManyCells
from lidarchange.core.heights.mask import Reason
from lidarchange.core.heights.settings import HeightSettings, Statistic
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import find_rays
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate
from lidarchange.core.survey import Survey


def survey(seed, height=lambda x, y: 0 * x, west=-30.0, noise=0.02):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 60, 36_000) + west, rng.uniform(-30, 30, 36_000)
    xyz = np.column_stack([x, y, height(x, y) + rng.normal(0, noise, len(x))])
    points = Points.from_xyz(xyz, f"{seed}.laz")
    return Survey(points, find_rays(points, None, Progress()))


def box(x, y):
    return 4.0 * ((abs(x - 10.2) < 5) & (abs(y - 5.1) < 4))


def compare(before, after, progress=None, **settings):
    chosen = HeightSettings(**{"align": False, **settings})
    return height_changes(before, after, chosen, progress or Progress())


@pytest.mark.parametrize("site", PLANTED_SITES)
def test_planted_buildings(data, site):
    result = bench_heights.measure(*bench_heights.load(site), HeightSettings())

    assert result.found == result.buildings >= 5
    assert result.false_share < 0.01
    assert len(result.volume_errors) >= (0 if site == "amsterdam-ahn4" else 3)
    assert np.abs(result.volume_errors).max(initial=0) < 0.07


@pytest.mark.parametrize("flights", bench_heights.UNCHANGED_TOWNS)
def test_an_unchanged_town_is_quiet_only_with_shadows_and_crowns_set_apart(flights):
    assert bench_heights.unchanged_town(flights, HeightSettings(), 100) < 0.0005
    assert bench_heights.unchanged_town(flights, HeightSettings(set_apart=False), 100) > 0.01


@pytest.mark.parametrize("set_apart", [True, False])
@pytest.mark.parametrize("statistic", Statistic)
def test_a_box_and_a_pit(statistic, set_apart):
    later = survey(2, lambda x, y: box(x, y) - 1.0 * (np.hypot(x + 15, y) < 6))

    changes = compare(survey(1), later, statistic=statistic, set_apart=set_apart)

    built, dug = changes.regions
    assert (built.change, dug.change) == ("higher", "lower")
    assert built.kind == dug.kind == ("solid" if set_apart else None)
    assert built.volume == pytest.approx(320, rel=0.05)
    assert dug.volume == pytest.approx(36 * np.pi, rel=0.1)
    assert built.height == pytest.approx(4, abs=0.15)
    assert built.outline.is_valid and built.outline.area == pytest.approx(built.area)
    assert built.outline.centroid.distance(shapely.Point(10.2, 5.1)) < 0.2
    assert changes.count("mask", 1) * changes.grid.cell**2 == built.area


def test_the_spatial_context_ignores_a_tilt():
    pair = survey(1), survey(2, lambda x, y: box(x, y) + 0.02 * x)
    paper = {"set_apart": False, "threshold": 0.3}

    assert sum(region.area for region in compare(*pair, **paper).regions) > 1000
    (region,) = compare(*pair, statistic=Statistic.CONTEXT, **paper).regions
    assert region.area == pytest.approx(85, rel=0.1)


@pytest.mark.parametrize("noise", [0.0, 0.02, 0.3])
def test_noise_is_no_change_even_for_the_papers_method(noise):
    assert not compare(survey(1, noise=noise), survey(2, noise=noise), set_apart=False).regions


def test_a_change_over_most_of_the_area():
    changes = compare(survey(1), survey(2, lambda x, y: 2.0 * (x > -20)))

    assert changes.volume("higher") == pytest.approx(2 * 50 * 60, rel=0.05)


def test_a_changing_town_with_an_offset():
    plan = TownPlan(size=(150, 150), changed_buildings=0.3, building_changes=("new", "demolished"))
    moved = Flight(heading=0, strip_offsets=((0.8, -0.5, 0.6),) * 2)
    town = simulate(SimulationSettings(2, plan, Flight(), moved), Progress())

    changes = compare(town.before.survey, town.after.survey, align=True)

    def found(known):
        change = "higher" if known.change == "appeared" else "lower"
        kind = "vegetation" if known.kind == "vegetation" else "solid"
        same = [r.outline for r in changes.regions if (r.change, r.kind) == (change, kind)]
        return shapely.union_all(same).intersection(known.outline).area > 0.4 * known.outline.area

    for kind, least in (("building", 1), ("vegetation", 0.7), ("terrain", 1), ("vehicle", 0.8)):
        assert np.mean([found(known) for known in town.changes if known.kind == kind]) >= least
    real = shapely.union_all([known.outline for known in town.changes]).buffer(1.5)
    assert bench_heights.flagged_share(changes, real) < 0.001
    assert {Reason.SHADOW, Reason.CROWN} < set(np.ravel(changes.raster("reason")))


def test_no_overlap_is_no_data():
    later = survey(2, west=0)
    later = later.take(np.hypot(later.points.xyz[:, 0] - 15, later.points.xyz[:, 1]) > 8)

    changes = compare(survey(1), later)

    mask = np.asarray(changes.raster("mask"))
    x, y = changes.grid.centres(np.arange(mask.size)).T
    assert x.min() > -1 and x.max() < 31
    assert (mask.ravel()[np.hypot(x - 15, y) < 7] == NO_DATA).all()
    assert np.mean(mask.ravel()[np.hypot(x - 15, y) > 9] == 0) > 0.98
    assert np.array_equal(np.isnan(changes.raster("difference")), mask == NO_DATA)


def test_surveys_with_nothing_in_common_are_refused():
    with pytest.raises(InputError, match=r"1\.laz and 2\.laz do not overlap"):
        compare(survey(1), survey(2, west=500))
    whole = survey(1)
    inner = np.abs(whole.points.xyz[:, :2]).max(axis=1)
    with pytest.raises(InputError, match="no cell in common"):
        compare(whole.take(inner < 10), whole.take(inner > 20))


@pytest.mark.parametrize("cell", [0.1, 0.2, 0.3])
def test_cells_finer_than_the_pulses_give_the_same_volume(cell):
    (region,) = compare(survey(1), survey(2, box), cell=cell).regions
    assert region.volume == pytest.approx(10 * 8 * 4, rel=0.05)


def test_cell_sizes_that_do_not_suit(monkeypatch):
    pair, progress = (survey(1), survey(2)), Progress()
    compare(*pair, progress, cell=0.25)
    assert "smaller than" in progress.warnings[0]

    monkeypatch.setattr("lidarchange.core.heights.layout.MOST_CELLS", 1)
    with pytest.raises(InputError, match=r"Choose cells of 0\.25 m or more"):
        compare(*pair, cell=0.05)
    for each in pair:
        each.points.xyz[0] = 200, 200, 0
    with pytest.raises(TooManyCells):
        compare(*pair)


def test_gridding_takes_the_highest_usable_return_and_fills_with_the_median():
    points = survey(1, box).points
    points = replace(points, usable=np.arange(len(points)) % 3 > 0)
    grid = Grid(-20.0, 20.0, 0.5, (70, 80))
    expected = np.full(grid.shape, np.nan, np.float32)
    for x, y, z in points.xyz[points.usable].astype(float):
        i, j = int((20 - y) // 0.5), int((x + 20) // 0.5)
        if 0 <= i < 70 and 0 <= j < 80:
            expected[i, j] = np.fmax(expected[i, j], z)

    surface = grid_surface(points, grid, 0.4, Progress())

    known = ~np.isnan(expected)
    assert np.array_equal(surface.top[known], expected[known])
    assert np.array_equal(
        points.xyz[surface.row, 2][surface.row >= 0], surface.top[surface.row >= 0]
    )
    for i, j in np.argwhere(~known[1:-1, 1:-1]):
        around = np.sort(expected[i : i + 3, j : j + 3][known[i : i + 3, j : j + 3]])
        if len(around) >= 4:
            assert surface.top[i + 1, j + 1] == around[(len(around) - 1) // 2]
