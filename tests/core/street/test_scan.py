"""What is measured of a scan: its pattern, its shapes, and its misfit to another."""

import math
from dataclasses import replace

import numpy as np
import pytest

from lidarchange.benchmarks.street_cases import simulated_street
from lidarchange.core.codes import Surface
from lidarchange.core.evidence.beams import Reach
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.simulation.street import Scans
from lidarchange.core.simulation.street_scanners import Profiler, Spinner, Tripod
from lidarchange.core.street.misfit import measure_misfit
from lidarchange.core.street.passing import passing_rays
from lidarchange.core.street.pattern import Scanner, measure_prisms
from lidarchange.core.street.scan import prepare
from lidarchange.core.street.shapes import find_shapes
from lidarchange.core.survey import Survey
from lidarchange.tests.core.street import twins


def fired(scanner):
    """A scanner's rays, ending at random ranges and in random order."""
    random = np.random.default_rng(0)
    pulses = scanner.fire(random.permutation(scanner.count(10)), 10)
    ranges = random.uniform(3, 30, (len(pulses.time), 1))
    return twins.survey_of(pulses.origin, pulses.origin + ranges * pulses.direction)


@pytest.fixture(scope="module")
def sweep():
    return simulated_street(Scans(Spinner(0.4), Spinner(0.4)), 48).surveys[0]


@pytest.mark.parametrize(
    ("scanner", "kind", "step", "gap"),
    [
        (Profiler(1.0, speed=12), Scanner.PROFILE, 1.0, (0.12, 0)),
        (Profiler(0.5, speed=-10, yaw=45), Scanner.PROFILE, 0.5, (0.0707, 0)),
        (Spinner(0.4, 16, (-15, 15), sweeps=4), Scanner.SPINNING, 0.4, (0, 2.0)),
        (Spinner(0.3, 32, (-30, 1), speed=0), Scanner.SPINNING, 0.3, (0, 1.0)),
        (Tripod(1.0, ((0, 0),), (-40, 40)), Scanner.TRIPOD, 1.0, (0, 1.0)),
    ],
)
def test_the_pattern_is_measured_without_times_or_order(scanner, kind, step, gap):
    survey = fired(scanner)

    (pattern,) = measure_prisms(survey, np.arange(len(survey)), Progress())[1].values()

    assert pattern.scanner is kind
    assert (pattern.step[0], math.degrees(pattern.step[1])) == pytest.approx((0, step), rel=0.1)
    assert (pattern.gap[0], math.degrees(pattern.gap[1])) == pytest.approx(gap, rel=0.1)


def test_two_crossed_scanners_are_told_apart_by_their_channel():
    left, right = (fired(Profiler(1.0, yaw=yaw)) for yaw in (40, -40))
    right = Survey(replace(right.points, channel=right.points.channel + 1), right.rays)
    both = Survey(
        *(p.concatenate([p, q]) for p, q in zip(vars(left).values(), vars(right).values()))
    )

    prisms, patterns = measure_prisms(both, np.arange(len(both)), Progress())

    assert [each.scanner for each in patterns.values()] == [Scanner.PROFILE] * 2
    yaw = np.degrees(np.arctan(prisms.across[:, 1] / prisms.across[:, 0]))
    assert np.median(yaw.reshape(2, -1), axis=1) == pytest.approx([40, -40], abs=0.1)


def test_a_scrap_of_another_channel_does_not_widen_the_rays():
    survey = fired(Profiler(1.0))
    survey.points.channel[:100] = 1

    prisms, patterns = measure_prisms(survey, np.arange(len(survey)), Progress())

    assert len(patterns) == 1 and (prisms.sizes == prisms.sizes[-1]).all()


def test_the_neighbourhood_fits_a_sparse_wall_a_small_sign_and_a_crown():
    random = np.random.default_rng(0)
    wall = [[x, 0, z] for x in np.arange(0, 8, 0.6) for z in np.arange(0, 5, 0.1)]
    sign = [[4, 2 + y, 2 + z] for y in np.arange(0, 0.6, 0.1) for z in np.arange(0, 0.6, 0.1)]
    crown = random.uniform(0, 3, (2500, 3)) + np.array([12, 0, 0])
    points = Points.from_xyz(np.vstack([wall, sign, crown]))
    spacing = np.repeat([0.6, 0.1, 0.1], [len(wall), len(sign), len(crown)])

    shapes = find_shapes(points, points.usable, spacing, Progress())

    on_wall, on_sign, _ = np.split(np.abs(shapes.normal), [len(wall), len(wall) + len(sign)])
    assert np.mean(on_wall[:, 1] > 0.99) > 0.85 and np.mean(on_sign[:, 0] > 0.99) > 0.9
    assert np.mean(shapes.surface[-len(crown) :] == Surface.VEGETATION) > 0.9


def test_mirrored_returns_dig_no_pit(sweep):
    ends, rays = sweep.points.xyz.copy(), sweep.rays
    puddle = np.flatnonzero(np.hypot(ends[:, 0] - 6, ends[:, 1]) < 1.5)[::3]
    origins = ends - rays.length[:, None] * rays.direction
    ends[puddle] += 15 * rays.direction[puddle]

    scan = prepare(twins.survey_of(origins, ends), Progress())

    assert np.abs(scan.terrain.height_at(ends[puddle]) - 0.03 * ends[puddle, 0]).max() < 0.3


def test_a_sideways_error_is_measured_though_the_road_hides_it(sweep):
    moved = Survey(
        replace(sweep.points, xyz=sweep.points.xyz + np.float32([0, 0.3, 0])), sweep.rays
    )
    earlier = prepare(sweep, Progress())

    same, apart = (measure_misfit(earlier, each) for each in (earlier, prepare(moved, Progress())))

    assert same.worst == 0.02 and same.uncertainty.ranging == pytest.approx(0.015, abs=0.006)
    assert apart.at(np.zeros((1, 3), np.float32))[0] == pytest.approx(0.3, abs=0.03)


def test_the_passing_ray_is_the_nearest_that_got_beyond_the_point(sweep):
    scan = prepare(sweep, Progress())
    rays, rows = scan.sample.rays, np.arange(0, len(scan.sample), 400)
    places = (
        scan.xyz[rows] - 0.3 * rays.length[rows, None] * rays.direction[rows] + np.float32(0.03)
    )

    found = passing_rays(places, scan, Reach(0.3, 0.0), Progress())

    for place, direction in zip(places, found.direction):
        beyond = np.sum((scan.xyz - place) * rays.direction, axis=1)
        aside = np.linalg.norm(np.cross(scan.xyz - place, rays.direction), axis=1)
        nearest = np.where((beyond > 0) & (beyond < rays.length), aside, np.inf).argmin()
        assert (direction == rays.direction[nearest]).all()
