"""Awkward files and other CRSs through the main job, and reading and writing beside laspy."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import laspy
import numpy as np
from pyproj import CRS, Transformer

from ..core.arrays import Array
from ..core.assessment import Score, score
from ..core.change.settings import Settings
from ..core.codes import FIRST_FLAGGED
from ..core.errors import InputError
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.io.crs.geokeys import US_FOOT
from ..core.io.las.layout import take_records
from ..core.io.writers.cloud import write_cloud
from ..core.jobs.detect import Outcome, Outputs, run_detection
from ..core.jobs.inputs import SurveyFiles
from ..core.progress import Progress
from .data import DATA, PLANTED_SITES
from .harness import table, timed

#: How the earlier and the later epoch are saved.
SPELLINGS = {
    "as delivered": ("own", "own"),
    "US feet": ("feet", "feet"),
    "degrees": ("degrees", "degrees"),
    "height in feet": ("height in feet", "height in feet"),
    "two CRSs": ("own", "utm"),
    "degrees and feet": ("degrees", "feet"),
}


@dataclass(frozen=True)
class Run:
    f1: float
    objects: int
    area_m2: float


def compare(before: Path, after: Path, folder: Path) -> tuple[Outcome, list[laspy.LasData]]:
    """The main job with defaults, and its two clouds as laspy reads them."""
    paths = folder / "result-before.copc.laz", folder / "result-after.copc.laz"
    files = SurveyFiles(before), SurveyFiles(after)
    outcome = run_detection(*files, Outputs(*paths), Settings(), Progress())
    return outcome, [laspy.read(path) for path in paths]


def against_itself(path: Path, folder: Path) -> tuple[list[int], int]:
    """The points in each result, and how many of them all are flagged."""
    results = compare(path, path, folder)[1]
    flagged = sum(int(np.sum(las.change >= FIRST_FLAGGED)) for las in results)
    return [len(las) for las in results], flagged


def respelled(source: Path, spelling: str, target: Path) -> Path:
    """`source`, which is in metres, saved by laspy in another CRS or unit."""
    if spelling == "own":
        return source
    las = laspy.read(source)
    own = las.header.parse_crs()
    in_feet = own.to_json_dict()
    del in_feet["id"]
    for axis in in_feet["coordinate_system"]["axis"]:
        axis["unit"] = {
            "type": "LinearUnit",
            "name": "US survey foot",
            "conversion_factor": US_FOOT,
        }
    crs, z_unit = {
        "feet": (CRS.from_json_dict(in_feet), US_FOOT),
        "degrees": (CRS("EPSG:4326"), 1),
        "height in feet": (CRS(f"EPSG:{own.to_epsg()}+6360"), US_FOOT),
        "utm": (CRS("EPSG:32631"), 1),
    }[spelling]
    x, y = Transformer.from_crs(own, crs, always_xy=True).transform(*las.xyz[:, :2].T)
    z = np.array(las.z) / z_unit
    out = laspy.convert(las, point_format_id=6)
    out.scan_angle = np.rint(las.scan_angle_rank / 0.006)
    out.header.vlrs = [vlr for vlr in out.header.vlrs if vlr.user_id != "LASF_Projection"]
    out.header.add_crs(crs)
    step = 1e-9 if crs.is_geographic else 0.001
    out.header.scales = out.points.scales = np.array([step, step, 0.001])
    out.header.offsets = out.points.offsets = np.round([x[0], y[0], 0])
    out.x, out.y, out.z = x, y, z
    out.write(target)
    return target


def run_respelled(before: Path, after: Path, case: str, folder: Path) -> Run:
    paths = [
        respelled(source, spelling, folder / f"{index}.las")
        for index, (source, spelling) in enumerate(zip((before, after), SPELLINGS[case]))
    ]
    outcome, results = compare(paths[0], paths[1], folder)
    total = sum((score(las.change >= FIRST_FLAGGED, las.truth) for las in results), Score())
    area = sum(each.properties()["area_m2"] for each in outcome.objects)
    return Run(total.f1, len(outcome.objects), area)


def accuracy() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), []
        for path in [*sorted((DATA / "formats").glob("*.la?")), DATA / "formats/ept/ept.json"]:
            try:
                counts, flagged = against_itself(path, folder)
                rows.append((path.name, f"{min(counts):,}", str(flagged)))
            except InputError as error:
                rows.append((path.name, "refused", str(error)))
        table("Each awkward file against itself", ("File", "Points returned", "Flagged"), rows)

        runs = {
            (site, case): run_respelled(*_epochs(site), case, folder)
            for site in PLANTED_SITES
            for case in SPELLINGS
        }
        table(
            "Planted changes in other CRSs and units",
            ("Site", "Saved in", "F1", "Objects", "Their area, m²"),
            [(*key, run.f1, run.objects, f"{run.area_m2:,.1f}") for key, run in runs.items()],
        )


def _epochs(site: str) -> tuple[Path, Path]:
    return DATA / "planted" / site / "before.laz", DATA / "planted" / site / "after.laz"


def speed(side: int = 4) -> None:
    """One site, repeated `side` by `side`, with the five attributes of a result."""
    one = read_cloud(_epochs("ign-77050")[0])
    records = take_records(one.records, np.tile(np.arange(len(one)), side**2))
    for name, place in zip("XY", np.divmod(np.arange(len(records)) // len(one), side)):
        records[name] += (place * np.ptp(one.records[name])).astype(np.int32)
    random = np.random.default_rng(0).random(len(records), np.float32)
    added: dict[str, Array] = {
        name: (random * 2).astype(np.uint16) for name in ("change", "surface")
    }
    added.update(conflict=random, support=1 - random, object_id=np.zeros(len(records), np.uint32))

    def write_with_laspy(las: laspy.LasData, path: Path) -> None:
        las.add_extra_dims([laspy.ExtraBytesParams(name, a.dtype) for name, a in added.items()])
        for name, values in added.items():
            las[name] = values
        las.write(path)

    with tempfile.TemporaryDirectory() as scratch:
        source, laz, copc = (Path(scratch, name) for name in ("a.laz", "b.laz", "b.copc.laz"))
        write_cloud(replace(one, records=records), source)
        write_cloud(one, copc)  # compiles the octree's kernel
        las, peer_read = timed(lambda: laspy.read(source))
        cloud, read = timed(lambda: read_cloud(source))
        peer_write = timed(lambda: write_with_laspy(las, laz))[1]
        steps = {
            "Read LAZ": (read, peer_read),
            "Decode to local metres": (
                timed(lambda: cloud.points(Frame.around(cloud)))[1],
                peer_read,
            ),
            "Write LAZ": (timed(lambda: write_cloud(cloud, laz, added))[1], peer_write),
            "Write COPC": (timed(lambda: write_cloud(cloud, copc, added))[1], peer_write),
        }
    table(
        f"Reading and writing {len(records):,} points",
        ("Step", "Seconds", "laspy reading or writing LAZ", "Ratio"),
        [(step, ours, peer, ours / peer) for step, (ours, peer) in steps.items()],
    )
