"""Recovery of planted misalignments and boresight errors, and what alignment costs."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ..core.alignment.calibrate import ANGLES, calibrate_strips
from ..core.alignment.register import Method, register
from ..core.alignment.rigid import Rigid
from ..core.arrays import Array
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.points import Points
from ..core.progress import Progress
from ..core.simulation import Flight, SimulationSettings, TownPlan, simulate
from ..core.spatial.pca import planes_of_neighbours
from .cases import Case, real_case
from .data import DATA, PLANTED_SITES
from .harness import process_cost, table, timed
from .load import write_load

MOVES = 6
_MAIN_JOB = "import sys; from lidarchange.core.cli import main; sys.exit(main(sys.argv[1:]))"


def misplacements(points: Points, count: int, metres: float = 3.0) -> Iterator[Rigid]:
    """Moves by `metres` in any direction, 1 m in height and 0.3 degrees about any axis."""
    random = np.random.default_rng(7)
    for k in range(count):
        bearing, axis = random.uniform(0, 2 * np.pi), random.normal(size=3)
        axis = np.array([0, 0, 1.0]) if k == 0 else axis / np.linalg.norm(axis)
        shift = np.array([metres * np.sin(bearing), metres * np.cos(bearing), (-1) ** k])
        yield Rigid.about(points.xyz.mean(axis=0, dtype=float), shift, np.radians(0.3) * axis)


def rms_between(one: Rigid, other: Rigid, points: Points) -> float:
    xyz = points.xyz[::20].astype(float)
    return float(np.sqrt(((one.apply(xyz) - other.apply(xyz)) ** 2).sum(axis=1).mean()))


def worst_recovery(case: Case, moves: int = MOVES, method: Method = Method.PLANES) -> float:
    """Metres RMS between the results for the moved and the unmoved later survey."""
    target, moving = case.points
    unmoved = register(moving, target, Progress(), method=method).transform
    errors = []
    for move in misplacements(moving, moves):
        found = register(move.move_points(moving), target, Progress(), method=method).transform
        errors.append(rms_between(found.after(move), unmoved, moving))
    return max(errors)


def changed_town(density: float = 10.0, size: float = 120.0, seed: int = 1) -> Case:
    plan = TownPlan(size=(size, size), changed_buildings=0.3, in_leaf=(True, False))
    return Case.simulated(simulate(SimulationSettings(seed, plan, Flight(density)), Progress()))


def flat_field() -> Case:
    plan = TownPlan(empty=True, slope=0)
    return Case.simulated(simulate(SimulationSettings(1, plan, Flight(4)), Progress()))


def boresight_errors(flight: Flight, size: float = 100.0) -> Array:
    """Degrees by which the roll, pitch and yaw that are found miss the flight's."""
    plan = TownPlan(size=(size, size))
    epoch = simulate(SimulationSettings(1, plan, flight, Flight(0.1)), Progress()).before
    found = calibrate_strips(epoch.points, epoch.trajectory, Progress()).boresight
    return np.subtract([found[name][0] for name in ANGLES], flight.boresight)


def strip_discrepancy(xyz: Array, strip: Array) -> float:
    """Metres RMS from one strip's points to the other's local planes, without the tool's ties."""
    ours, theirs = xyz[strip == strip.min()][::5], xyz[strip != strip.min()]
    distance, neighbours = cKDTree(theirs).query(ours, 10)
    planes = planes_of_neighbours(theirs, neighbours)
    flat = (distance[:, -1] < 1) & (planes.spread[:, 0] < 0.03) & (planes.spread[:, 1] > 0.08)
    gaps = np.einsum("ij,ij->i", ours - planes.centre, planes.normal)[flat]
    return float(np.sqrt(np.mean(np.minimum(gaps**2, 0.15**2))))


def tile_discrepancies(path: Path) -> tuple[float, float]:
    cloud = read_cloud(path)
    points = cloud.points(Frame.around(cloud))
    corrected = calibrate_strips(points, None, Progress()).xyz.astype(np.float32)
    strip = points.source_id
    return strip_discrepancy(points.xyz, strip), strip_discrepancy(corrected, strip)


def accuracy() -> None:
    cases = {site: real_case(f"planted/{site}") for site in PLANTED_SITES}
    cases["Simulated, 30% of buildings changed"] = changed_town()
    cases["The same at 1 pulse/m²"] = changed_town(1.0, 200.0)
    scores = ["F1 unmoved", "F1 moved", "F1 of the surface difference, unmoved"]
    table(
        f"Later survey moved by 3 m, 1 m in height and 0.3°: the worst of {MOVES} moves",
        ["Site", "RMS to the unmoved result (m)", "Yao's method (m)", *scores],
        [
            (name, worst_recovery(case), worst_recovery(case, 2, Method.YAO), *_f1(case))
            for name, case in cases.items()
        ],
    )
    _flat_field()
    _too_far(cases)
    flights = {
        "45° forward, cross": Flight.helicopter(density=12),
        "Looking down, cross": Flight(12, 4, cross=True),
    }
    table(
        "Boresight angles: found less simulated, degrees",
        ["Flight", "Simulated", *ANGLES],
        [
            (name, angles, *(f"{e:+.4f}" for e in boresight_errors(replace(f, boresight=angles))))
            for name, f in flights.items()
            for angles in ((0.1, -0.1, 0.1), (-0.5, 0.3, 0.5))
        ],
    )
    table(
        "Discrepancy between the strips of the real tiles, metres RMS",
        ["Tile", "As delivered", "After calibratestrips"],
        [
            (path.name[:12], *(f"{gap:.4f}" for gap in tile_discrepancies(path)))
            for path in sorted((DATA / "tiles").glob("*.laz"))
        ],
    )


def speed() -> None:
    """The alignment's own time, against the whole job's without it. A difference would be noise."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        pairs = {
            site: [DATA / "planted" / site / f"{name}.laz" for name in ("before", "after")]
            for site in PLANTED_SITES
        }
        pairs["ign-77050, 6 x 6 copies"] = list(write_load(folder, 6, 6)[:2])
        for name, paths in pairs.items():
            command = [sys.executable, "-c", _MAIN_JOB, *map(str, paths), str(folder / "out")]
            count, own = _own_seconds(paths)
            job, aligned = (process_cost(*command, *flag).seconds for flag in (["--no-align"], []))
            rows.append((name, f"{count:,}", job, aligned, own, f"{own / job:.1%}"))
    columns = ["Load", "Points", "Job, no alignment (s)", "Job (s)", "Alignment alone (s)", "Adds"]
    table("Cost of alignment", columns, rows)


def _own_seconds(paths: list[Path]) -> tuple[int, float]:
    clouds = [read_cloud(path) for path in paths]
    frame = Frame.around(clouds[0])
    target, moving = (cloud.points(frame) for cloud in clouds)

    def align() -> None:
        transform = register(moving, target, Progress()).transform
        for _ in ("points", "rays"):
            transform.apply(moving.xyz)

    return len(target) + len(moving), timed(align, 2)[1]


def _f1(case: Case) -> tuple[float, float, float]:
    before, after = case.points
    moved = [replace(case, points=(before, m.move_points(after))) for m in misplacements(after, 2)]
    worst = min(each.score(each.detect()).f1 for each in moved)
    return case.score(case.detect()).f1, worst, case.surface_difference().score.f1


def _flat_field() -> None:
    target, moving = flat_field().points
    move = list(misplacements(moving, 2))[1]
    moved = move.move_points(moving)
    found = register(moved, target, Progress())
    sideways = np.hypot(*found.transform.shift_at(found.centre)[:2])
    height = (found.transform.apply(moved.xyz) - moving.xyz)[:, 2]
    table(
        "A flat field, moved likewise",
        ["Height error left (m RMS)", "Moved sideways (m)", "Left alone"],
        [(float(np.sqrt(np.mean(height**2))), float(sideways), ", ".join(found.left_alone))],
    )


def _too_far(cases: dict[str, Case]) -> None:
    verdicts = {"Refused": 0, "Aligned all the same": 0, "Warned of": 0, "Wrong": 0}
    for case in cases.values():
        target, moving = case.points
        for move in (m for metres in (12, 24, 40) for m in misplacements(moving, 3, metres)):
            progress = Progress()
            found = register(move.move_points(moving), target, progress)
            right = rms_between(found.transform.after(move), Rigid(), moving) < 0.3
            doubted = bool(found.left_alone and progress.warnings)
            verdict = "Aligned all the same" if right else "Warned of" if doubted else "Wrong"
            verdicts[verdict if found.reliable else "Refused"] += 1
    table("The same sites moved by 12 to 40 m", list(verdicts), [list(verdicts.values())])
