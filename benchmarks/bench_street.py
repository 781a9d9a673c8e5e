"""Street changes beside DUFOMap and M3C2, on real sweeps and on simulated streets."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.assessment import Score, best_threshold
from ..core.progress import Progress
from ..core.simulation import SimulationSettings, TownPlan
from ..core.simulation.street import Scans, simulate_street
from ..core.simulation.street_scanners import Profiler, Spinner, Tripod
from ..core.spatial.keys import rows_by_label, unique_voxels
from ..core.street.detect import detect_street_changes
from ..core.street.settings import METHOD_NAMES, Settings
from ..core.survey import Survey
from ..tests.core.street import twins
from . import peers
from .data import CHECKOUT
from .harness import process_cost, table, timed
from .street_cases import StreetCase, flagged_by, real_street, simulated_street, write_street

#: M3C2's cylinder radius, normal radius and depth in metres, for single sweeps and dense scans.
SPARSE_M3C2, DENSE_M3C2 = (0.3, 0.6, 5.0), (0.1, 0.25, 2.0)
#: DUFOMap's voxel sizes in metres, and its margins of unknown voxels. It gets the best of them.
DUFOMAP_SETTINGS = tuple(product((0.1, 0.15, 0.2), (1, 2)))
#: It takes frames from one position each, so a drive is cut into frames this many metres long.
FRAME_METRES = 2.0
#: The paper's scanner: lines 0.1 m apart.
PAPER = Scans(Profiler(0.3, speed=10), Profiler(0.3, speed=9, lane=-0.9))
SIXTEEN = Spinner(0.4, 16, (-15, 15), sweeps=40, start=-15)
SCANNERS = {
    "Profile, the other way and lane": Scans(Profiler(0.4), Profiler(0.4, speed=-8, lane=1.3)),
    "Profile, turned 40° left and right": Scans(Profiler(0.4, yaw=40), Profiler(0.4, yaw=-40)),
    "64 beams, single sweeps 6 m apart": Scans(Spinner(), Spinner(start=6)),
    "16 beams, driving": Scans(SIXTEEN, replace(SIXTEEN, start=-13)),
    "Two tripod stations": Scans(Tripod(0.3), Tripod(0.3, ((-9, 0), (14, -1)))),
    "Tripod, then profile": Scans(Tripod(0.3), Profiler(0.4)),
}
#: Three million points in each scan of `LARGE_METRES`.
LARGE = Scans(Profiler(0.12, speed=5), Profiler(0.12, speed=-5, lane=1.3))
LARGE_METRES = 69.5


def accuracy() -> None:
    _real_table()
    _variants_table()
    _methods_table()
    _objects_table()
    _twins_table()


def speed() -> None:
    settings = SimulationSettings(1, TownPlan(size=(LARGE_METRES, LARGE_METRES)))
    simulation = simulate_street(settings, Progress(), LARGE)
    surveys = simulation.before.survey, simulation.after.survey
    real_street("traffic").detect()  # compiles
    _, ours = timed(lambda: detect_street_changes(*surveys, Settings(), Progress()))
    first, second = (s.take(abs(s.points.xyz[:, 0]) < LARGE_METRES / 10) for s in surveys)
    _, fifth = timed(lambda: _m3c2((first, second), DENSE_M3C2))
    peer = fifth * (len(surveys[0]) + len(surveys[1])) / (len(first) + len(second))
    with tempfile.TemporaryDirectory() as scratch:
        values = write_street(simulation, Path(scratch))
        for name, file in (("BEFORE", "b.copc.laz"), ("AFTER", "a.copc.laz"), ("REPORT", "r.html")):
            values[f"OUTPUT_{name}"] = str(Path(scratch) / file)
        values["OUTPUT_OBJECTS"] = str(Path(scratch) / "objects.gpkg")
        command = [str(CHECKOUT / "scripts" / "process"), "run", "lidarchange:streetchanges", "--"]
        job = process_cost(*command, *(f"{name}={value}" for name, value in values.items()))
    table(
        f"Street scans of {len(surveys[0]):,} and {len(surveys[1]):,} points",
        ["Run", "Seconds", "Share of M3C2's time", "Peak memory (GB)"],
        [
            ["M3C2, comparing a fifth of the street", fifth, fifth / peer, ""],
            ["M3C2, scaled to the whole street", peer, 1.0, ""],
            ["streetchanges, comparing alone", ours, ours / peer, ""],
            [
                "streetchanges in qgis_process, LAZ to COPC",
                job.seconds,
                job.seconds / peer,
                job.gigabytes,
            ],
        ],
    )


def _real_table() -> None:
    """The peers get the settings that are best on `traffic`, and keep them for `revisit`."""
    traffic, revisit = real_street("traffic"), real_street("revisit")
    rows = []
    for method, name in METHOD_NAMES.items():
        scores = (case.score(flagged_by(case.detect(method))) for case in (traffic, revisit))
        rows.append(_real_row(f"{method:d} {name}", *scores))
    setting, found = _best_dufomap(traffic)
    rows.append(
        _real_row("DUFOMap", traffic.score(found), revisit.score(_dufomap(revisit, *setting)))
    )
    threshold, score = best_threshold(_m3c2(traffic.surveys, SPARSE_M3C2), traffic.truth)
    rows.append(
        _real_row("M3C2", score, revisit.score(_m3c2(revisit.surveys, SPARSE_M3C2) >= threshold))
    )
    columns = ["Method", "Recall", "Precision", "F1 on traffic", "False alarms on revisit"]
    table("Street changes between real sweeps", columns, rows)


def _real_row(name: str, traffic: Score, revisit: Score) -> list[object]:
    return [name, traffic.recall, traffic.precision, traffic.f1, f"{revisit.false_alarms:.3%}"]


def _variants_table() -> None:
    def scores(case: StreetCase) -> Iterator[Score]:
        yield case.score(flagged_by(case.detect(align=False)))
        for variant in (case.swapped(), case.thinned(1 / 2), case.thinned(1 / 4)):
            yield variant.score(flagged_by(variant.detect()))

    names = ("ALIGN off", "Time reversed", "Half of the points", "A quarter of the points")
    rows = map(_real_row, names, scores(real_street("traffic")), scores(real_street("revisit")))
    columns = ["Variant", "Recall", "Precision", "F1 on traffic", "False alarms on revisit"]
    table("The recommended street method on altered real sweeps", columns, rows)


def _methods_table() -> None:
    case = simulated_street(PAPER, 100)
    results = {
        f"{method:d} {name}": flagged_by(case.detect(method, align=False))
        for method, name in METHOD_NAMES.items()
    }
    results["DUFOMap, best setting"] = _best_dufomap(case)[1]
    distances = _m3c2(case.surveys, DENSE_M3C2)
    results["M3C2, best threshold"] = distances >= best_threshold(distances, case.truth)[0]
    rows = []
    for name, flagged in results.items():
        score, (found, objects) = case.score(flagged), case.objects_found(flagged)
        shadows = f"{case.in_shadows(flagged).false_alarms:.3%}"
        measures = score.recall, score.precision, score.jaccard, score.f1
        rows.append([name, *measures, f"{found} of {objects}", shadows])
    table(
        "Xiao's table 2 on a simulated street of 100 m, 0.1 m out of register, ALIGN off",
        ["Method", "Recall", "Precision", "Jaccard", "F1", "Objects", "False alarms in shadows"],
        rows,
    )


def _objects_table() -> None:
    """Enough streets for a share of 99% to mean something, and then every other scanner."""
    rows = [
        _streets_row(f"Profile, 4 streets of 200 m, ALIGN {word}", PAPER, 200, range(101, 105), on)
        for word, on in (("on", True), ("off", False))
    ]
    rows += [
        _streets_row(name, scans, 60, range(101, 103), True) for name, scans in SCANNERS.items()
    ]
    columns = ["Scans", "F1", "Objects found", "False alarms", "False alarms in shadows"]
    table(
        "The recommended street method on simulated streets, 0.1 m out of register", columns, rows
    )


def _streets_row(name: str, scans: Scans, length: float, seeds: range, align: bool) -> list[object]:
    score, shadows, objects = Score(), Score(), np.zeros(2, int)
    for seed in seeds:
        case = simulated_street(scans, length, seed)
        flagged = flagged_by(case.detect(align=align))
        score, shadows = score + case.score(flagged), shadows + case.in_shadows(flagged)
        objects += case.objects_found(flagged)
    found = f"{objects[0]} of {objects[1]} ({objects[0] / objects[1]:.1%})"
    return [name, score.f1, found, f"{score.false_alarms:.3%}", f"{shadows.false_alarms:.3%}"]


def _twins_table() -> None:
    rows = [
        ["Masses and their fusion (eq. 2 to 8)", f"{twins.mass_difference(seed=1):.1e}"],
        ["Point-to-triangle distance (m)", f"{twins.triangle_difference(seed=1):.1e}"],
    ]
    table("Street kernels against plain twins", ["Kernel", "Largest difference"], rows)


def _m3c2(surveys: tuple[Survey, Survey], sizes: tuple[float, float, float]) -> Array:
    """A cylinder in which the other scan has no point gives NaN, which is never flagged."""
    return np.concatenate(
        peers.m3c2_distances(surveys[0].points.xyz, surveys[1].points.xyz, *sizes)
    )


def _best_dufomap(case: StreetCase) -> tuple[tuple[float, int], Array]:
    results = ((setting, _dufomap(case, *setting)) for setting in DUFOMAP_SETTINGS)
    return max(results, key=lambda result: np.nan_to_num(case.score(result[1]).f1))


def _dufomap(case: StreetCase, voxel: float, margin: int) -> Array:
    """The points that DUFOMap calls dynamic, once it has seen both scans."""
    os.environ.setdefault("GLOG_minloglevel", "2")
    from dufomap import dufomap

    xyz = np.vstack([survey.points.xyz for survey in case.surveys])
    rays = np.vstack([s.rays.length[:, None] * s.rays.direction for s in case.surveys])
    origin, is_later = xyz - rays, np.arange(len(xyz)) >= len(case.surveys[0])
    first = np.where(is_later, origin[-1, 0], origin[0, 0])
    _, frame = unique_voxels(
        np.column_stack([(origin[:, 0] - first) / FRAME_METRES + 0.5, is_later]), 1
    )
    frames = [
        (rows, [*origin[rows].mean(axis=0).tolist(), 1, 0, 0, 0]) for rows in rows_by_label(frame)
    ]

    space = dufomap(voxel, 0.2, margin)
    for rows, pose in frames:
        space.run(xyz[rows], pose, cloud_transform=False)
    space.oncePropagateCluster(if_propagate=True)
    flagged = np.zeros(len(xyz), bool)
    for rows, pose in frames:
        flagged[rows] = space.segment(xyz[rows], pose, cloud_transform=False)
    return flagged
