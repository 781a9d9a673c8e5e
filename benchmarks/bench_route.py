"""streetchanges on one dense street, and on routes of that street repeated end to end."""

from __future__ import annotations

import tempfile
from pathlib import Path

import laspy
import numpy as np

from ..core.assessment import Score, score
from ..core.codes import FIRST_FLAGGED
from ..core.progress import Progress
from ..core.simulation import SimulationSettings, TownPlan
from ..core.simulation.street import simulate_street
from .bench_street import LARGE, LARGE_METRES
from .data import CHECKOUT
from .harness import process_cost, table
from .street_cases import NAMES, real_street, write_street

#: The first is held in memory, and the others are worked in blocks.
COPIES = (1, 3, 10)
#: Seconds between the copies, which makes each a strip of its own.
PAUSE = 100.0


def speed() -> None:
    plan = TownPlan(size=(LARGE_METRES, LARGE_METRES))
    step = LARGE_METRES * np.array([1, 0, plan.slope])
    real_street("traffic").detect()  # compiles
    with tempfile.TemporaryDirectory() as name:
        write_street(simulate_street(SimulationSettings(1, plan), Progress(), LARGE), Path(name))
        table(
            "streetchanges in qgis_process along a route, LAZ to LAZ",
            ["Metres", "Million points", "Seconds", "CPU", "Peak memory (GB)", "Objects", "F1"],
            (_row(Path(name), copies, step) for copies in COPIES),
        )


def _row(street: Path, copies: int, step: np.ndarray) -> list[object]:
    with tempfile.TemporaryDirectory() as name:
        folder, values = Path(name), {"OUTPUT_OBJECTS": f"{name}/objects.gpkg"}
        for scan in NAMES:
            values.update(_write_route(street, scan, copies, step, folder))
            values[f"OUTPUT_{scan.upper()}"] = f"{name}/{scan}-result.laz"
        command = [str(CHECKOUT / "scripts" / "process"), "run", "lidarchange:streetchanges", "--"]
        cost = process_cost(*command, *(f"{key}={value}" for key, value in values.items()))
        points, objects, found = 0, set(), Score()
        for scan in NAMES:
            with laspy.open(folder / f"{scan}-result.laz") as result:
                for part in result.chunk_iterator(1_000_000):
                    points += len(part)
                    objects.update(np.unique(part.object_id).tolist())
                    found += score(np.array(part.change) >= FIRST_FLAGGED, np.array(part.truth))
    figures = (f"{each:.1f}" for each in (points / 1e6, cost.seconds, cost.cpu_seconds))
    memory = f"{cost.gigabytes:.2f}"
    return [round(copies * LARGE_METRES), *figures, memory, len(objects - {0}), found.f1]


def _write_route(
    street: Path, scan: str, copies: int, step: np.ndarray, folder: Path
) -> dict[str, str]:
    """Returns the scan and its trajectory as the algorithm's parameters."""
    cloud, track = folder / f"{scan}.laz", folder / f"{scan}_trajectory.csv"
    own = laspy.read(street / cloud.name)
    with laspy.open(cloud, "w", header=own.header) as writer:
        for _ in range(copies):
            writer.write_points(own.points)
            for axis, units in zip("XYZ", np.round(step / own.header.scales)):
                own.points.array[axis] += int(units)
            own.points.array["gps_time"] += PAUSE
    rows = np.loadtxt(street / track.name, delimiter=",", skiprows=1)
    rows = np.vstack([rows + k * np.r_[PAUSE, step] for k in range(copies)])
    np.savetxt(track, rows, "%.15g", ",", header="time,x,y,z", comments="")
    return {scan.upper(): str(cloud), f"{scan.upper()}_TRAJECTORY": str(track)}
