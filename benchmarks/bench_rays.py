"""How well rays are found without a trajectory, and at what cost."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.io.crs.georeference import Georeference
from ..core.io.source import CloudSource
from ..core.io.trajectory.read import read_trajectory
from ..core.points import Points
from ..core.progress import Progress
from ..core.rays.find import find_rays
from ..core.simulation import Flight, SimulationSettings, simulate
from ..core.survey import Rays
from .cases import real_case
from .data import DATA, PLANTED_SITES
from .harness import table, timed
from .load import write_load


def degrees_between(rays: Rays, direction: Array) -> Array:
    chord = np.linalg.norm(rays.direction.astype(float) - direction, axis=1)
    return np.degrees(2 * np.arcsin(chord / 2))


def single_returns(points: Points) -> Points:
    """With no pulses to recover, so that the scan angles have to serve."""
    ones = np.ones(len(points), np.uint8)
    return replace(points, return_number=ones, return_count=ones)


def measured(name: str) -> tuple[Points, Rays]:
    """The real strip "sbet" or "measured", and its rays from its trajectory."""
    folder = DATA / "trajectory" / name
    crs = Georeference.of("EPSG:32611").crs_wkt if name == "sbet" else None
    cloud = read_cloud(CloudSource(next(folder.glob("points.*")), crs))
    frame = Frame.around(cloud)
    points = cloud.points(frame)
    path = folder / ("sbet.out" if name == "sbet" else "trajectory.csv")
    trajectory = read_trajectory(path, frame, points, Progress(), cloud.georeference)
    return points, find_rays(points, trajectory, Progress())


def winding_strip(
    seconds: float, height: float, speed: float, radius: float, cone: float = 0.0
) -> tuple[Points, Array]:
    """Two-return pulses from a flight of bends of `radius` metres, and their true directions.

    The scanner sweeps 25 degrees to each side, or round a cone of `cone` degrees.
    """
    random = np.random.default_rng(0)
    time = np.linspace(0, seconds, 40_000)
    heading = np.sin(speed * time / radius)
    forward = np.column_stack([np.sin(heading), np.cos(heading), 0 * time])
    right = np.cross(forward, [0, 0, 1])
    sensor = np.cumsum(forward, axis=0) * speed * time[1]
    sensor[:, 2] = height * (1 + 0.01 * np.sin(time / 7))
    phase = random.uniform(0, 2 * np.pi, len(time))
    across = np.tan(np.radians(cone or 25)) * np.sin(phase)
    along = np.tan(np.radians(cone)) * np.cos(phase)
    ray = across[:, None] * right + along[:, None] * forward - [0, 0, 1]
    levels = np.column_stack([random.uniform(2, 20, len(time)), 0 * time])
    xyz = sensor[:, None] + ray[:, None] * (sensor[:, 2:] - levels)[:, :, None]
    points = Points.from_xyz(
        np.round(xyz.reshape(-1, 3) - sensor.mean(axis=0) * [1, 1, 0], 2),
        return_number=np.tile(np.array([1, 2], np.uint8), len(time)),
        return_count=np.full(2 * len(time), 2, np.uint8),
        time=np.repeat(time + 3e8, 2),
        scan_angle=np.repeat(np.round(np.degrees(np.arctan(across))), 2).astype(np.float32),
    )
    return points, np.repeat(ray / np.linalg.norm(ray, axis=1, keepdims=True), 2, axis=0)


def accuracy() -> None:
    known: dict[str, tuple[Points, Array]] = {}
    for name, flight in (("looking down", Flight()), ("45° forward", Flight.helicopter())):
        epoch = simulate(SimulationSettings(flight=flight), Progress()).before
        known[f"Simulated town, {name}"] = epoch.points, epoch.rays.direction
    known["Simulated 5-minute winding strip"] = winding_strip(300, 1200, 65, 3000)
    known["The same, conical scanner"] = winding_strip(300, 1200, 65, 3000, cone=18)
    known["Simulated drone, bends of 30 m"] = winding_strip(200, 70, 8, 30)
    for name in ("measured", "sbet"):
        points, rays = measured(name)
        known[f"Real, trajectory/{name}"] = points, rays.direction
    for site in PLANTED_SITES:
        points = real_case(f"planted/{site}").points[1]
        rays = find_rays(points, None, Progress())
        known[f"Real, {site}, against its multi-return rays"] = points, rays.direction

    variants: list[Callable[[Points], Points]] = [
        lambda points: points,
        single_returns,
        lambda points: replace(single_returns(points), time=None),
    ]
    table(
        "Rays without the trajectory: median error in degrees, and the source chosen",
        ["Survey", "As recorded", "Single returns only", "And no times"],
        [
            (name, *(_error(variant(points), direction) for variant in variants))
            for name, (points, direction) in known.items()
        ],
    )


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = write_load(Path(folder), 6, 12)[1]
        cloud, reading = timed(lambda: read_cloud(path))
    points = cloud.points(Frame.around(cloud)).take(slice(6_000_000))
    shuffled = points.take(np.random.default_rng(0).permutation(len(points)))
    reading *= len(points) / len(cloud)
    rows = []
    for order, each in (("as recorded", points), ("shuffled", shuffled)):
        rays, seconds = timed(lambda each=each: find_rays(each, None, Progress()), 2)  # type: ignore[misc]
        rows.append((order, f"{len(each):,}", len(rays.strips), seconds, seconds / reading))
    columns = ["Order", "Points", "Strips", "Seconds", "Against reading the LAZ"]
    table("Finding rays", columns, rows)


def _error(points: Points, direction: Array) -> str:
    rays = find_rays(points, None, Progress())
    sources = " and ".join(sorted({strip.source.value for strip in rays.strips.values()}))
    return f"{np.median(degrees_between(rays, direction)):.3f}, {sources}"
