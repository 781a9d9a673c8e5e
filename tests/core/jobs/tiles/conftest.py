from dataclasses import dataclass
from pathlib import Path

import pytest

from lidarchange.benchmarks.bench_tiles import both_ways
from lidarchange.core.change.settings import Settings
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs.detect import Outcome
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.tiles.job import TileOutputs, run_tiles
from lidarchange.core.progress import Progress
from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate

BLOCK_METRES = 48


@dataclass
class Site:
    """A long town as two files and as two folders of tiles, and both jobs' results."""

    folder: Path
    agreement: float
    untiled: Outcome
    tiled: Outcome

    def run(self, output, progress=None, inputs=None, settings=None, **options):
        before, after = (
            SurveyFiles((inputs or self.folder) / f"{epoch} tiles") for epoch in ("before", "after")
        )
        return run_tiles(
            before,
            after,
            TileOutputs(output),
            settings or Settings(),
            progress or Progress(),
            block_metres=BLOCK_METRES,
            **options,
        )


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    folder, flight = tmp_path_factory.mktemp("site"), Flight(4)
    later = Flight(4, heading=0, strip_offsets=((0.6, -0.4, 0.2),) * 16)
    town = TownPlan((330, 60), changed_buildings=0.3)
    simulation = simulate(SimulationSettings(2, town, flight, later), Progress())
    frame = Frame((500_000.0, 5_400_000.0, 0.0), Georeference.of("EPSG:32632"))
    for name in ("before", "after"):
        cloud = Cloud.from_points(getattr(simulation, name).points, frame)
        write_cloud(cloud, folder / "whole" / f"{name}.laz")
    return Site(folder, *both_ways(folder / "whole", folder, BLOCK_METRES))
