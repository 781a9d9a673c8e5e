"""Pairs that tempt an alignment: wide fills, noise, woods, small cuts and warped regions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.alignment.rigid import Rigid
from ..core.arrays import Array
from ..core.assessment import score
from ..core.change.settings import Settings
from ..core.codes import FIRST_FLAGGED, is_ground
from ..core.io.cloud import Cloud, read_cloud
from ..core.io.crs.frame import Frame
from ..core.io.crs.georeference import Georeference
from ..core.io.writers.cloud import write_cloud
from ..core.jobs.inputs import SurveyFiles
from ..core.jobs.tiles.job import EPOCHS, TileOutputs, run_tiles
from ..core.points import Points
from ..core.progress import Progress
from ..core.simulation import Flight, SimulationSettings, TownPlan, simulate
from ..core.spatial.keys import cell_keys
from .cases import Case, real_case
from .data import DATA

Pair = tuple[Points, Points]


def shifted(points: Points, *shift: float) -> Points:
    return Rigid(translation=np.array(shift, float)).move_points(points)


def raised(points: Points, metres: Array) -> Points:
    return replace(points, xyz=(points.xyz + np.outer(metres, [0, 0, 1])).astype(np.float32))


def filled(points: Points, share: float, depth: float, degrees: float = 0.0) -> Points:
    """`share` of the points raised by `depth`, on the side that is `degrees` from the west."""
    along = points.xyz[:, :2] @ [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
    return raised(points, depth * (along < np.quantile(along, share)))


def filled_in_the_middle(points: Points, share: float, depth: float) -> Points:
    off = np.abs(points.xyz[:, 0] - np.median(points.xyz[:, 0]))
    return raised(points, depth * (off < np.quantile(off, share)))


def rolling_ground() -> Pair:
    """A real pair's ground points, bent into hills of 3 m."""
    ground = (p.take(is_ground(p.classification)) for p in real_case("planted/ign-77050").points)
    one, other = (
        raised(p, 3 * np.sin(p.xyz[:, 0] / 14) * np.cos(p.xyz[:, 1] / 11)) for p in ground
    )
    return one, other


def wooded_hills(bare: bool) -> Pair:
    """Alternate pulses of one real survey: 0.5 points/m² each, a ninth of them ground."""
    cloud = read_cloud(DATA / "formats/lidr_Topography.laz")
    points = cloud.points(Frame.around(cloud))
    if bare:
        points = points.take(is_ground(points.classification))
    even = np.unique(np.asarray(points.time), return_inverse=True)[1] % 2 == 0
    return points.take(even), points.take(~even)


def with_air_noise(case: Case, share: float) -> Case:
    """The later survey with unclassed points 30 to 200 m up, and then 1.2 m out of place."""
    after, random = case.points[1], np.random.default_rng(1)
    rows = random.integers(0, len(after), int(share * len(after)))
    noise = raised(after.take(rows), random.uniform(30, 200, len(rows)))
    one = np.ones(len(rows), np.uint8)
    noise = replace(noise, classification=one, return_number=one, return_count=one, time=None)
    if after.time is not None:
        noise = replace(noise, time=after.time[rows] + 4e-7)
    noisy = shifted(Points.concatenate([after, noise]), 1.0, 0.0, 0.6)
    truth = case.truth[0], np.r_[case.truth[1], np.zeros(len(rows), case.truth[1].dtype)]
    return replace(case, points=(case.points[0], noisy), truth=truth)


def cuts(pair: Pair, side: float = 50.0) -> Iterator[Pair]:
    """Squares that overlap by half, where each survey covers a quarter of them or more."""
    low, high = pair[1].xyz.min(axis=0), pair[1].xyz.max(axis=0)
    for x in np.arange(low[0], high[0] - 0.9 * side, side / 2):
        for y in np.arange(low[1], high[1] - 0.9 * side, side / 2):
            middle = np.array([x, y], np.float32) + side / 2
            one, other = (p.take((abs(p.xyz[:, :2] - middle) < side / 2).all(axis=1)) for p in pair)
            shared = np.intersect1d(cell_keys(one.xyz, 2), cell_keys(other.xyz, 2))
            if 4 * len(shared) > side**2 / 4:
                yield one, other


def ground_gap(one: Array, other: Array, cell: float = 2.0) -> float:
    """The median height of `other`'s lowest points over `one`'s, in cells where both are near."""
    lowest = []
    for xyz in (one, other):
        xyz = xyz[np.argsort(xyz[:, 2])]
        keys, first = np.unique(cell_keys(xyz, cell), return_index=True)
        lowest.append((keys, xyz[first, 2]))
    _, ours, theirs = np.intersect1d(lowest[0][0], lowest[1][0], return_indices=True)
    gaps = lowest[1][1][theirs] - lowest[0][1][ours]
    return float(np.median(gaps[np.abs(gaps) < 1.5]))


def long_town(length: float = 2000.0, width: float = 80.0, density: float = 4.0) -> Case:
    plan = TownPlan((length, width), changed_buildings=0.2)
    return Case.simulated(simulate(SimulationSettings(3, plan, Flight(density)), Progress()))


def wave(metres: tuple[float, float, float], length: float = 2000.0) -> Callable[[Array], Array]:
    """A warp of these amplitudes in x, y and height, each in its own phase along x."""
    return lambda xyz: np.sin(2 * np.pi * xyz[:, :1] / length + np.array([1.0, 2.5, 0.3])) * metres


def tile_job_f1(
    case: Case, warp: Callable[[Array], Array], folder: Path, progress: Progress
) -> float:
    """Of the job on tiles of 500 m, with the later survey displaced by `warp`."""
    frame = Frame((500_000.0, 5_400_000.0, 0.0), Georeference.of("EPSG:32632"))
    before, after = case.points
    after = replace(after, xyz=(after.xyz + warp(after.xyz)).astype(np.float32))
    for name, points, truth in zip(EPOCHS, (before, after), case.truth):
        tile = (points.xyz[:, 0] // 500).astype(np.int64)
        for k in np.unique(tile):
            cloud = Cloud.from_points(points.take(tile == k), frame)
            write_cloud(cloud, folder / name / f"{k}.las", {"truth": truth[tile == k]})
    files = SurveyFiles(folder / EPOCHS[0]), SurveyFiles(folder / EPOCHS[1])
    run_tiles(*files, TileOutputs(folder / "result"), Settings(), progress)
    clouds = [read_cloud(folder / "result" / f"{name}.vpc") for name in EPOCHS]
    change, truth = (
        np.concatenate([np.asarray(cloud.attribute(name)) for cloud in clouds])
        for name in ("change", "truth")
    )
    return score(change >= FIRST_FLAGGED, truth).f1
